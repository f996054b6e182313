"""Tables 1, 5, 6 and 7 of Drozdík 2015: DEMO, and the control of its parameters. 50 seeds."""

from functools import partial

import jax.numpy as jnp
import matplotlib.pyplot as plt
import moocore
import numpy as np
from study import Study
from suites import bundled

import jmoea
from jmoea import algorithms, problems
from jmoea.operators.control import CONTROLS
from jmoea.runner.scoring import volumes

TABLE_1 = {
    "zdt1": (33.5, 1.08),
    "zdt2": (72.4, 0.755),
    "zdt3": (114, 1.18),
    "zdt4": (513, 1.04),
    "zdt6": (297, 0.629),
}
# Thousandths, in the order of CONTROLS.
THESIS = {
    ("wfg4", 2): [998, 999, 997, 998, 998, 999, 999, 999],
    ("wfg6", 2): [820, 992, 975, 980, 991, 985, 980, 970],
    ("wfg7", 2): [999] * 8,
    ("wfg9", 2): [905, 996, 993, 993, 989, 996, 995, 996],
    ("q", 2): [128, 0, 0, 0, 999, 745, 994, 548],
    ("wfg4", 3): [978, 982, 968, 974, 972, 982, 983, 985],
    ("wfg6", 3): [807, 977, 971, 966, 979, 967, 968, 964],
    ("wfg7", 3): [986, 978, 977, 979, 975, 981, 977, 980],
    ("wfg9", 3): [892, 965, 961, 962, 959, 968, 963, 965],
    ("q", 3): [732, 175, 668, 0, 783, 433, 778, 640],
    ("q", 4): [653, 648, 654, 659, 652, 651, 638, 643],
}
USED = {"used": jmoea.on_state(lambda state: jnp.stack([state.F.mean(), state.CR.mean()]))}


def table_1(study) -> None:
    tasks = {name: problems.get(name) for name in TABLE_1}

    def distance(make, name):
        data = jmoea.sweep(make(bundled(tasks)[name]), evaluations=study.budget(25_000), seeds=10)
        return 1e3 * np.mean([moocore.igd(tasks[name].pareto_front(500), f) for f in data.f.values])

    makers = {
        "NSGA-II": algorithms.NSGA2,
        "DEMO": partial(algorithms.DEMO, pruning="crowding_once"),
    }
    rows = []
    for name in study.some(tasks):
        ours = [
            study.cell([label, name], partial(distance, makers[label], name))
            for label in study.some(makers)
        ]
        rows.append([name, *(f"{a:.3g} ({b})" for a, b in zip(ours, TABLE_1[name], strict=False))])
    study.table("demo", ["Problem", *makers], rows)


def measure(study, control, name, n_obj):
    task = shared = problems.get(name, n_obj=n_obj, n_var=10)
    if name != "q":
        shared = bundled(
            {f"wfg{i}": problems.get(f"wfg{i}", n_obj=n_obj, n_var=10) for i in (4, 6, 7, 9)}
        )[name]
    algo = algorithms.DEMO(shared, 500, control=control)
    data = jmoea.sweep(
        algo,
        evaluations=study.budget(250_000, 1_500),
        seeds=study.seeds,
        metrics=USED,
        records=50,
        keep_x=False,
    )
    ref = task.nadir + 1
    # For WFG the most that can be attained: the box less the ellipsoid.
    best = ref.prod() - (name != "q") * task.nadir.prod() * np.pi / {2: 4, 3: 6}.get(n_obj, 1)
    return {"hv": volumes(list(data.f.values), ref) / best, "used": data.used.mean("seed").values}


def mechanisms(study) -> None:
    figure, axes = plt.subplots(
        3, 4, figsize=(12, 8), sharex=True, sharey=True, layout="constrained"
    )
    rows = []
    for ((name, n_obj), thesis), ax in zip(study.some(THESIS.items()), axes.flat, strict=False):
        rows.append([name, n_obj])
        for i, (control, theirs) in enumerate(zip(study.some(CONTROLS), thesis, strict=False)):
            cell = study.cell([control, name, n_obj], partial(measure, study, control, name, n_obj))
            ours = f"{1e3 * np.mean(cell['hv']):.0f}" if cell else "–"
            rows[-1].append(
                f"**{ours}** ({theirs})"
                if cell and int(ours) < theirs - 10
                else f"{ours} ({theirs})"
            )
            if cell:
                ax.plot(*np.transpose(cell["used"]), f"C{i}-s", markevery=[-1], label=control)
        ax.set_title(f"{name}, {n_obj} objectives")
    axes[-1, -1].axis("off")
    axes[-1, -1].legend(*axes[0, 0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("mean F")
    figure.supylabel("mean CR")
    study.table("control", ["Problem", "m", *CONTROLS], rows)
    study.figure("control", figure)


def main() -> None:
    study = Study("control", __doc__, seeds=50)
    table_1(study)
    mechanisms(study)


if __name__ == "__main__":
    main()

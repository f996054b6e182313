"""Tables 1, 5, 6 and 7 of Drozdík 2015: DEMO, and the control of its parameters. 50 seeds."""

from functools import partial

import jax.numpy as jnp
import matplotlib.pyplot as plt
import moocore
import numpy as np

import jmoea
from experiments.study import Study, in_float64, run_counts, spread
from experiments.suites import bundled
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
# The thesis's tuned baselines, in the order of THESIS.
TUNED = [999, 999, 999, 996, 999, 987, 983, 988, 976, 783, 673]
# Its grid has 630 settings.
GRID = [(F, CR) for F in (0.2, 0.5, 0.8) for CR in (0.0, 0.3, 0.6, 0.9)]
_TUNING_SEEDS = 1000
USED = {"used": jmoea.on_state(lambda state: jnp.stack([state.F.mean(), state.CR.mean()]))}


def table_1(study) -> None:
    tasks = {name: problems.get(name) for name in TABLE_1}

    def distance(make, name, seeds):
        algo, front = make(bundled(tasks)[name]), tasks[name].pareto_front(500)
        data = jmoea.sweep(algo, evaluations=study.budget(25_000), seeds=seeds)
        return {"gd": [moocore.igd(front, f) for f in data.f.values]}

    demo = partial(algorithms.DEMO, pruning="crowding_once")
    makers = {"NSGA-II": algorithms.NSGA2, "DEMO": demo}
    makers["DEMO, unforced"] = partial(demo, crossover="unforced")
    rows = []
    for name in study.some(tasks):
        cells = [
            study.runs(
                "table-1", partial(distance, makers[label], name), algorithm=label, problem=name
            )
            for label in study.some(makers)
        ]
        pairs = zip(cells, [*TABLE_1[name], TABLE_1[name][1]], strict=False)
        beside = [f"{spread(runs and runs['gd'], 3, 1e3)} ({paper})" for runs, paper in pairs]
        rows.append([name, *beside, run_counts(cells)])
    study.table("demo", ["Problem", *makers, "Runs"], rows)


def q_instances(study) -> None:
    """The centres of Q are random, and they decide how much of the box the true front covers."""
    rows, published = [], dict(zip(THESIS, TUNED, strict=True))
    for n_obj in study.some([2, 3, 4]):

        def shares(seeds, n_obj=n_obj):
            fronts = [problems.get("q", n_obj=n_obj, seed=s).pareto_front(500) for s in seeds]
            boxes = [front.max(axis=0) + 1 for front in fronts]
            return {
                "share": [volumes([f], b)[0] / b.prod() for f, b in zip(fronts, boxes, strict=True)]
            }

        if runs := study.runs("q-instances", shares, m=n_obj):
            ours = [runs["share"][0], *np.percentile(runs["share"], [0, 50, 100])]
            rows.append(
                [
                    n_obj,
                    *(f"{v:.3f}" for v in ours),
                    published["q", n_obj] / 1e3,
                    run_counts([runs]),
                ]
            )
    header = ["m", "Our instance", "Least", "Median", "Greatest", "Thesis, tuned", "Instances"]
    study.table("q-instances", header, rows)


def measure(study, name, n_obj, seeds, *, generations=500, own_instances=False, **settings):
    """With `own_instances`, each run's seed also places the centres of its Q."""
    options = {"n_obj": n_obj, "n_var": 10}
    wfg = {f"wfg{i}": problems.get(f"wfg{i}", **options) for i in (4, 6, 7, 9)}
    work = {"evaluations": study.budget(500 * generations, 1_500), "metrics": USED, "records": 50}
    volume, used = [], []
    for seed in seeds:
        task = wfg.get(name) or problems.get(name, **options, seed=seed * own_instances)
        algo = algorithms.DEMO(bundled(wfg).get(name, task), 500, **settings)
        data, ref = jmoea.sweep(algo, seeds=[seed], keep_x=False, **work), task.nadir + 1
        # For WFG the most that can be attained: the box less the ellipsoid.
        best = ref.prod() - (name != "q") * task.nadir.prod() * np.pi / {2: 4, 3: 6}.get(n_obj, 1)
        volume.append(volumes(list(data.f.values), ref)[0] / best)
        used.append(data.used.values[0])
    return dict(zip(["F", "CR"], np.moveaxis(used, -1, 0), strict=True)) | {"hv": volume}


def cell(study, control, name, n_obj):
    work = partial(measure, study, name, n_obj, control=control)
    return study.runs("control", work, control=control, problem=name, m=n_obj)


def tuned(study) -> None:
    """§5.4.1. The best setting of a grid, by seeds of its own, beside the best control."""
    rows, search = [], study.limited_to(1)
    for (name, n_obj), theirs in study.some(zip(THESIS, TUNED, strict=True)):
        case, work = {"problem": name, "m": n_obj}, partial(measure, study, name, n_obj)

        def trial(F, CR, seeds, work=work):
            return {"hv": work([_TUNING_SEEDS + seed for seed in seeds], F=F, CR=CR)["hv"]}

        trials = {
            (F, CR): search.runs("tuning", partial(trial, F, CR), **case, F=F, CR=CR)
            for F, CR in study.some(GRID)
        }
        controls = {control: cell(study, control, name, n_obj) for control in study.some(CONTROLS)}
        if not all([*trials.values(), *controls.values()]):
            continue
        (F, CR), control = (
            max(each, key=lambda k: each[k]["hv"].mean()) for each in (trials, controls)
        )
        runs = study.runs("tuned", partial(work, F=F, CR=CR), **case, F=F, CR=CR)
        best = f"{spread(controls[control]['hv'], 3, 1e3)} ({max(THESIS[name, n_obj])})"
        ours = f"{spread(runs and runs['hv'], 3, 1e3)} ({theirs})"
        count = run_counts([runs, controls[control]])
        rows.append([name, n_obj, F, CR, ours, best, control, count])
    columns = ["Tuned F and CR", "Best control", "Name of our best control"]
    study.table("tuned", ["Problem", "m", "F", "CR", *columns, "Runs"], rows)


def mechanisms(study) -> None:
    figure, axes = plt.subplots(
        3, 4, figsize=(12, 8), sharex=True, sharey=True, layout="constrained"
    )
    rows, cells = [], []
    for ((name, n_obj), thesis), ax in zip(study.some(THESIS.items()), axes.flat, strict=False):
        rows.append([name, n_obj])
        for i, (control, theirs) in enumerate(zip(study.some(CONTROLS), thesis, strict=False)):
            cells.append(runs := cell(study, control, name, n_obj))
            ours = spread(runs and runs["hv"], 3, 1e3)
            short = runs and 1e3 * runs["hv"].mean() < theirs - 10
            rows[-1].append(f"**{ours}** ({theirs})" if short else f"{ours} ({theirs})")
            if runs:
                ax.plot(runs["F"], runs["CR"], f"C{i}-s", markevery=[-1], label=control)
        rows[-1].append(run_counts(cells[-len(CONTROLS) :]))
        ax.set_title(f"{name}, {n_obj} objectives")
    axes[-1, -1].axis("off")
    axes[-1, -1].legend(*axes[0, 0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("mean F")
    figure.supylabel("mean CR")
    if any(cells):
        study.table("control", ["Problem", "m", *CONTROLS, "Runs"], rows)
        study.figure("control", figure)


@in_float64
def main() -> None:
    parts = {"table-1": table_1, "mechanisms": mechanisms, "tuned": tuned, "q": q_instances}
    study = Study("control", __doc__, seeds=50, parts=list(parts), folder="differential_evolution")
    for part in study.parts:
        parts[part](study)


if __name__ == "__main__":
    main()

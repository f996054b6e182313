"""Table 1 and Figure 5 of Prieto and Gomez: MoHAEA and its rivals by IGD, 30 seeds."""

from functools import partial

import matplotlib.pyplot as plt
import moocore
import numpy as np
from study import Study
from suites import bundled

import jmoea
from jmoea import algorithms, problems

ENTRANTS = {
    "MoHAEA(SM)": algorithms.MoHAEA,
    "MoHAEA(PM)": partial(algorithms.MoHAEA, operators="pm"),
    "MOEA/D": algorithms.MOEAD,
    "paλ-MOEA/D": algorithms.PaLambdaMOEAD,
    "MOEA/D-AWA": algorithms.MOEADAWA,
    "NSGA-II": partial(algorithms.NSGA2, crossover_prob=1),
}
# 1,000 times the mean IGD. The paper's "DTLZ6" is today's DTLZ7.
PAPER = {
    "zdt1": [3.78, 3.83, 4.74, 3.67, 4.47, 4.70],
    "zdt2": [3.52, 3.66, 4.46, 3.90, 4.48, 4.72],
    "zdt3": [38.2, 36.0, 13.6, 9.74, 6.70, 5.28],
    "zdt4": [4.06, 11.0, 4.69, 5.17, 4.24, 4.88],
    "zdt6": [6.71, 42.1, 4.47, 3.60, 4.32, 4.26],
    "dtlz1": [11.1, 10.2, 16.1, 16.3, 12.4, 39.8],
    "dtlz2": [4.70, 5.28, 38.8, 32.3, 30.7, 47.0],
    "dtlz3": [104, 73.9, 39.2, 57.2, 32.0, 87.4],
    "dtlz4": [19.6, 18.7, 38.9, 34.4, 30.7, 39.5],
    "dtlz7": [18.1, 17.8, 87.8, 69.8, 36.1, 41.6],
}
RATES = {"rates": jmoea.on_state(lambda state: state.rates.mean(axis=0))}


def measure(study, make, task, shared):
    size, evaluations = (100, 50_000) if task.n_obj == 2 else (300, 75_000)
    algo = make(shared, pop_size=size)
    metrics = RATES if isinstance(algo, algorithms.MoHAEA) else {}
    work = {"evaluations": study.budget(evaluations), "seeds": study.seeds, "records": 50}
    data, front = jmoea.sweep(algo, metrics=metrics, **work), task.pareto_front(5_000)
    found = {"igd": [moocore.igd(f, front) for f in data.f.values]}
    return found | {name: data[name].mean("seed").values for name in metrics}


def batching(study) -> None:
    """MOEA/D with one child per step, as in the papers, beside a whole generation per step."""
    tasks = {
        name: problems.get(name, n_var=10, n_obj=2) for name in ("zdt1", "zdt4", "dtlz2", "lz09_f1")
    }
    shared, rows = bundled(tasks), []
    for kind in [] if study.quick else [algorithms.MOEAD, algorithms.MOEADDE]:
        for name, task in tasks.items():
            cells = [
                study.cell(
                    [kind.__name__, name, batch],
                    partial(measure, study, partial(kind, batch=batch), task, shared[name]),
                )
                for batch in (1, 100)
            ]
            rows.append([kind.__name__, name, *(f"{1e3 * np.median(c['igd']):.2f}" for c in cells)])
    study.table("batching", ["Algorithm", "Problem", "One child per step", "100 per step"], rows)


def main() -> None:
    study = Study("mohaea", __doc__, seeds=30)
    tasks = {
        name: problems.get(name, n_var=30 if name in ("zdt1", "zdt2", "zdt3") else 10)
        for name in PAPER
    }
    shared, rows = bundled(tasks), []
    figure, axes = plt.subplots(2, 5, figsize=(12, 4.6), sharey=True, layout="constrained")
    for name, ax in zip(study.some(tasks), axes.flat, strict=False):
        cells = [
            study.cell(
                [label, name], partial(measure, study, ENTRANTS[label], tasks[name], shared[name])
            )
            for label in study.some(ENTRANTS)
        ]
        pairs = zip(cells, PAPER[name], strict=False)
        rows.append(
            [name, *(f"{1e3 * np.mean(cell['igd']):.3g} ({paper})" for cell, paper in pairs)]
        )
        ax.plot(np.linspace(2, 100, 50), cells[0]["rates"], label=["SBX", "U&U", "shrink"])
        ax.set(title=name, ylim=(0, 1))
    study.table("mohaea", ["Problem", *study.some(ENTRANTS)], rows)
    axes[0, 0].legend()
    figure.supxlabel("budget used (%)")
    figure.supylabel("mean operator rate")
    study.figure("mohaea-rates", figure)
    batching(study)


if __name__ == "__main__":
    main()

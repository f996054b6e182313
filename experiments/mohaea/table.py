"""Table 1 and Figure 5 of Prieto and Gomez: MoHAEA and its rivals by IGD, 30 seeds."""

from functools import cache, partial

import matplotlib.pyplot as plt
import moocore
import numpy as np

import jmoea
from experiments.study import Study, in_float64, run_counts, spread
from experiments.suites import bundled
from jmoea import algorithms, problems
from jmoea.operators import spread_weights

ENTRANTS = {
    "MoHAEA(SM)": algorithms.MoHAEA,
    "MoHAEA(PM)": partial(algorithms.MoHAEA, operators="pm"),
    "MOEA/D": partial(algorithms.MOEAD, order="sequential"),
    "paλ-MOEA/D": partial(algorithms.PaLambdaMOEAD, order="sequential"),
    "MOEA/D-AWA": partial(algorithms.MOEADAWA, order="sequential"),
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
OPERATORS = ["SBX", "U&U", "shrink"]
RATES = {"rates": jmoea.on_state(lambda state: state.rates.mean(axis=0))}


def on_directions(front: np.ndarray, count: int) -> np.ndarray:
    """The points of a dense front that are nearest in angle to MoHAEA's own directions."""
    rays, seen = spread_weights(count, front.shape[1]), front - front.min(axis=0)
    return front[(rays @ (seen / np.linalg.norm(seen, axis=1, keepdims=True)).T).argmax(axis=1)]


@cache
def tasks() -> tuple[dict, dict]:
    sizes = {name: 30 if name in ("zdt1", "zdt2", "zdt3") else 10 for name in PAPER}
    found = {name: problems.get(name, n_var=n_var) for name, n_var in sizes.items()}
    return found, bundled(found)


def measure(study, label, name, seeds, **settings):
    task, shared = (group[name] for group in tasks())
    size, evaluations = (100, 50_000) if task.n_obj == 2 else (300, 75_000)
    metrics = RATES if label == "MoHAEA(SM)" else {}
    work = {"evaluations": study.budget(evaluations), "seeds": seeds, "records": 50}
    data = jmoea.sweep(ENTRANTS[label](shared, size, **settings), metrics=metrics, **work)
    fronts = {"igd": task.pareto_front(5_000)}
    fronts["igd_on_directions"] = on_directions(task.pareto_front(study.budget(20_000)), size)
    found = {name: [moocore.igd(f, front) for f in data.f.values] for name, front in fronts.items()}
    return found | {name: data.rates[..., k] for k, name in enumerate(OPERATORS) if metrics}


def cell(study, label, name):
    work = partial(measure, study, label, name)
    return study.runs("table-1", work, algorithm=label, problem=name)


def rate_plot(study, found) -> None:
    figure, axes = plt.subplots(2, 5, figsize=(12, 4.6), sharey=True, layout="constrained")
    for (name, row), ax in zip(found.items(), axes.flat, strict=False):
        for operator in OPERATORS if row[0] else []:
            ax.plot(np.linspace(2, 100, 50), row[0][operator], label=operator)
        ax.set(title=name, ylim=(0, 1))
    axes[0, 0].legend()
    figure.supxlabel("budget used (%)")
    figure.supylabel("mean operator rate")
    study.figure("mohaea-rates", figure)


@in_float64
def main() -> None:
    study = Study("mohaea", __doc__, seeds=30, folder="mohaea")
    labels = study.some(ENTRANTS)
    found = {name: [cell(study, label, name) for label in labels] for name in study.some(PAPER)}
    rows, sparse = [], []
    for name, row in found.items():
        pairs = zip(row, PAPER[name], strict=False)
        beside = [f"{spread(runs and runs['igd'], 3, 1e3)} ({paper})" for runs, paper in pairs]
        rows.append([name, *beside, run_counts(row)])
        if row[0]:
            ours = [spread(row[0][igd], 3, 1e3) for igd in ("igd", "igd_on_directions")]
            sparse.append([name, *ours, PAPER[name][0], PAPER[name][4]])
    study.table("mohaea", ["Problem", *labels, "Runs"], rows)
    header = ["Problem", "To 5,000 points", "To its own directions", "Paper", "Paper's MOEA/D-AWA"]
    study.table("mohaea-directions", header, sparse)
    rate_plot(study, found)


if __name__ == "__main__":
    main()

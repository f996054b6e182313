"""The race of Zăvoianu et al. 2015, §5: 5 algorithms, 20 problems, 50,000 evaluations, 50 seeds."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import xarray
from study import Study
from suites import bundled, racing_problems

import jmoea
from jmoea import algorithms, analysis
from jmoea.runner.scoring import volumes

ENTRANTS = {
    "SPEA2": partial(algorithms.SPEA2, pop_size=200),
    "GDE3": partial(algorithms.GDE3, pop_size=200),
    "MOEA/D-DE": partial(algorithms.MOEADDRA, pop_size=500),
    "DECMO": algorithms.DECMO,
    "DECMO2": algorithms.DECMO2,
}
# μ_F and μ_A of Table 2, and the problems on which the paper passes 99%.
PAPER = {
    "SPEA2": (3.65, 3.83, 3),
    "GDE3": (3.50, 3.75, 4),
    "MOEA/D-DE": (2.65, 3.48, 5),
    "DECMO": (2.90, 2.89, 5),
    "DECMO2": (2.15, 2.33, 7),
}
METRICS = {"points": lambda f: f}


def race_ratios(study, entrants) -> xarray.DataArray:
    """Hypervolume ratios every 1,000 evaluations, at the true front's nadir as in jMetal."""
    tasks, evaluations = racing_problems(), study.budget(50_000, 1_000)
    shared, marks = bundled(tasks), list(range(0, evaluations + 1, 1_000))

    def ratios(make, name):
        work = {"evaluations": evaluations, "seeds": study.seeds, "records": marks}
        points = jmoea.sweep(make(shared[name]), metrics=METRICS, **work).points.values
        front = tasks[name].pareto_front(5_000)
        best, *found = volumes([front, *np.concatenate(points)], front.max(axis=0))
        return np.reshape(found, points.shape[:2]) / best

    coords = {"algorithm": study.some(entrants), "problem": study.some(tasks)}
    values = [
        [
            study.cell([label, name], partial(ratios, entrants[label], name))
            for name in coords["problem"]
        ]
        for label in coords["algorithm"]
    ]
    coords["budget"] = ("record", marks)
    return xarray.DataArray(values, coords, analysis.racing.DIMS, "hv_ratio")


def main() -> None:
    study = Study("decmo2", __doc__, seeds=50)
    ratios = race_ratios(study, ENTRANTS)
    ranks, final = analysis.race(ratios, "pess-1"), ratios.isel(record=-1).mean("seed")
    rows = []
    for name in ratios.algorithm.values:
        own = ranks.sel(algorithm=name)
        ours = [f"{own.mu_F:.2f}", f"{own.mu_A:.2f}", int((own["rank"][:, -1] == 0).sum())]
        rows.append([name, *(f"{a} ({b})" for a, b in zip(ours, PAPER[name], strict=True))])
    study.table("race", ["Algorithm", "μ_F", "μ_A", "Problems above 99%"], rows)
    rows = [[row.problem.item(), *(f"{100 * v:.1f}" for v in row.values)] for row in final.T]
    study.table("race-final", ["Problem", *final.algorithm.values], rows)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    analysis.plots.convergence(ratios, ax=left)
    analysis.plots.racing(ranks, ax=right)
    study.figure("race", figure)


if __name__ == "__main__":
    main()

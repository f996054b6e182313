"""The rotation study of Drozdík 2015, ch. 4: F × CR × angle on four WFG problems, 10 seeds.

The thesis's grid has 478,800 runs. This one is coarser: "settings" varies F and CR at three angles,
and "angles" varies F and the angle at the two CR of Figures 26 and 27.
"""

import itertools
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import xarray
from matplotlib.colors import LogNorm
from scipy.stats import wilcoxon

import jmoea
from experiments.study import Study, in_float64
from jmoea import algorithms, indicators, problems
from jmoea.analysis import plots

NAMES = ["wfg4", "wfg9", "wfg7", "wfg6"]
F = [0.2, 0.5, 0.8, 1.1, 1.4]
# The values of CR, and the angles.
GRIDS = {
    "settings": ([0.1, 0.3, 0.5, 0.7, 0.9, 1.0], [0, 5, 45]),
    "angles": ([0.1, 1.0], [0, 5, 15, 30, 45, 60, 75, 90]),
}
BEST = 15 - 2 * np.pi  # the box below (3, 5), less a quarter of the ellipse
METRICS = {"hv": lambda f: indicators.hypervolume(f, [3.0, 5.0])}
_NEWTON_STEPS = 20


def squared_distances(f: np.ndarray) -> np.ndarray:
    """From points (..., 2) on or outside the front (f₁/2)² + (f₂/4)² = 1, to it."""
    squares, multiplier = np.array([4.0, 16.0]), np.zeros((*f.shape[:-1], 1))
    for _ in range(_NEWTON_STEPS):
        terms = squares * (f / (squares + multiplier)) ** 2
        slope = (2 * terms / (squares + multiplier)).sum(axis=-1, keepdims=True)
        multiplier += (terms.sum(axis=-1, keepdims=True) - 1) / slope
    return ((multiplier * f / (squares + multiplier)) ** 2).sum(axis=-1)


def measure(study, name, CR, angle, seeds):
    algo = algorithms.DEMO(problems.get(name, n_obj=2, n_var=10, angle=angle), CR=CR)
    evaluations = study.budget(25_000)
    work = {"evaluations": evaluations, "seeds": seeds, "records": [0, evaluations]}
    data = jmoea.sweep(algo, grid={"F": F}, metrics=METRICS, keep_x=False, **work)
    first, last = np.moveaxis(data.hv.values, -1, 0)
    found = {
        "RHV": (last - first) / (BEST - first),
        "GD": squared_distances(data.f.values).mean(-1),
    }
    return {f"{key} {scale}": rows[i] for key, rows in found.items() for i, scale in enumerate(F)}


def gathered(study, part, name) -> xarray.Dataset | None:
    """RHV and GD over CR, angle, F and seed, once every cell has runs."""
    rates, angles = GRIDS[part]
    cells = [
        study.runs(
            f"rotation-{name}",
            partial(measure, study, name, CR, angle),
            part in study.parts,
            CR=CR,
            angle=angle,
        )
        for CR, angle in itertools.product(rates, angles)
    ]
    if not all(cells):
        return None
    seeds = min(len(runs["seed"]) for runs in cells)
    coords = {"CR": rates, "angle": angles, "F": F, "seed": range(seeds)}

    def values(key):
        rows = [[runs[f"{key} {scale}"][:seeds] for scale in F] for runs in cells]
        return list(coords), np.reshape(rows, [len(axis) for axis in coords.values()])

    return xarray.Dataset({key: values(key) for key in ("RHV", "GD")}, coords)


def significant(change: xarray.DataArray) -> tuple[int, int]:
    """At how many settings the signed-rank test finds `change` below zero, and above."""
    test = wilcoxon(change, axis=-1, zero_method="zsplit", method="asymptotic")
    sides = np.sign(change.median("seed").values) * (test.pvalue < 0.05)
    return (sides < 0).sum(), (sides > 0).sum()


def by_setting(study, found) -> None:
    figure, axes = plt.subplots(
        3, len(found), figsize=(13, 7.5), layout="constrained", squeeze=False
    )
    rows = []
    for (name, data), panels in zip(found.items(), axes.T, strict=True):
        for angle, ax in zip(data.angle.values, panels, strict=True):
            plots.heat_map(data.RHV.sel(angle=angle), "F", "CR", ax=ax, vmin=0.4, vmax=1)
            ax.set_title(f"{name}, {angle}°")
        unrotated, *rotated = data.RHV.drop_sel(CR=1.0).transpose("angle", ...)
        counts = [count for each in rotated for count in significant(each - unrotated)]
        rows.append([name, unrotated.isel(seed=0).size, *counts, len(data.seed)])
    columns = [f"{side} at {angle}°" for angle in (5, 45) for side in ("Worse", "Better")]
    study.table("rotation", ["Problem", "Settings", *columns, "Runs"], rows)
    study.figure("rotation", figure)


def by_angle(study, found) -> None:
    figure, axes = plt.subplots(2, len(found), figsize=(13, 5), layout="constrained", squeeze=False)
    styles = {"RHV": ("RdBu", 2), "GD": ("RdBu_r", 100)}
    rows = []
    for (name, data), panels in zip(found.items(), axes.T, strict=True):
        low, high = data.sel(CR=0.1), data.sel(CR=1.0)
        for (key, (colours, most)), ax in zip(styles.items(), panels, strict=True):
            ratio = (low[key].mean("seed") / high[key].mean("seed")).rename(f"{key} ratio")
            plots.heat_map(ratio, "angle", "F", ax=ax, cmap=colours, norm=LogNorm(1 / most, most))
            ax.set_title(name)
            ax.tick_params(labelsize="small")
        counts = *significant(high.RHV - low.RHV), *significant(low.GD - high.GD)
        rows.append([name, low.RHV.isel(seed=0).size, *counts, len(data.seed)])
    columns = [f"CR = {rate} wins by {key}" for key in styles for rate in (0.1, 1)]
    study.table("rotation-angles", ["Problem", "Pairs", *columns, "Runs"], rows)
    study.figure("rotation-angles", figure)


@in_float64
def main() -> None:
    reports = {"angles": by_angle, "settings": by_setting}
    study = Study("rotation", __doc__, 10, list(reports), folder="differential_evolution")
    for part in study.some(reports):
        found = {name: gathered(study, part, name) for name in study.some(NAMES)}
        if found := {name: data for name, data in found.items() if data}:
            reports[part](study, found)


if __name__ == "__main__":
    main()

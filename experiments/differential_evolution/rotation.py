"""The rotation study of Drozdík 2015, ch. 4: F × CR × angle on four WFG problems, 10 seeds.

Parts: "coarse" is a sixth of the F × CR grid at 0°, 5° and 45°, and every third angle at F = 0.5;
"fine" is all of both; "full" is the thesis's 478,800 runs. The first part given is run.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray
from scipy.stats import wilcoxon

import jmoea
from experiments.study import Study, in_float64
from jmoea import algorithms, indicators, operators, problems
from jmoea.analysis import plots

F, CR, ANGLES = np.arange(1, 31) / 20, np.arange(21) / 20, np.arange(0.0, 91, 5)
SHOWN = [0.0, 5.0, 45.0]
GRIDS = {
    "coarse": [(F[::3], CR[::2], SHOWN), ([0.5], CR[::2], ANGLES[::3])],
    "fine": [(F, CR, SHOWN), ([0.5], CR, ANGLES)],
    "full": [(F, CR, ANGLES)] * 2,
}
DIMS = ("F", "CR", "problem.angle")
STYLE = {"vmin": 0.4, "vmax": 1}
BEST = 15 - 2 * np.pi  # the box below (3, 5), less a quarter of the ellipse
METRICS = {"hv": lambda f: indicators.hypervolume(f, [3.0, 5.0])}


def relative_volumes(study, name, values):
    grid, evaluations = dict(zip(DIMS, values, strict=True)), study.budget(25_000)

    def sweep():
        algo = algorithms.DEMO(problems.get(name, n_obj=2, n_var=10, angle=0))
        work = {"evaluations": evaluations, "seeds": study.seeds, "records": [0, evaluations]}
        hv = jmoea.sweep(algo, grid=grid, metrics=METRICS, keep_x=False, **work).hv.values
        return (hv[..., 1] - hv[..., 0]) / (BEST - hv[..., 0])

    found = study.cell([name, *map(len, values)], sweep)
    return found and xarray.DataArray(
        found, grid | {"seed": range(study.seeds)}, name="relative hypervolume"
    )


def by_angle(name, turning, ax) -> str:
    turning = turning.sel(F=0.5)
    plots.heat_map(turning, DIMS[2], "CR", ax=ax, **STYLE).set_title(f"{name}, F = 0.5")
    low, high = (turning.sel(CR=rate).mean("seed") for rate in (0.1, 0.9))
    return f"{int((low > high).sum())} of {len(low)}"


def by_setting(name, plane, panels) -> list[str]:
    cells = []
    for angle, ax in zip(SHOWN, panels, strict=True):
        values = plane.sel({DIMS[2]: angle})
        plots.heat_map(values, "F", "CR", ax=ax, **STYLE).set_title(f"{name}, {angle:g}°")
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        factor = operators.variance_factor(F, CR[1:, None], 100)  # it is 1 all along CR = 0
        ax.clabel(ax.contour(F, CR[1:], factor, [1, 1.5, 3], colors="w"))
        ax.set(**limits)
        if angle:
            change = (values - plane.sel({DIMS[2]: 0})).values
            test = wilcoxon(change, axis=-1, zero_method="zsplit", method="asymptotic")
            sides = [
                (test.pvalue < 0.05) & (sign * np.median(change, axis=-1) > 0) for sign in (-1, 1)
            ]
            cells.append(" / ".join(f"{100 * side.mean():.0f}" for side in sides))
    return cells


@in_float64
def main() -> None:
    study = Study("rotation", __doc__, seeds=10, parts=["fine", "coarse", "full"])
    plane, turning = [([0.5, 1.0], [0.1, 0.9], SHOWN)] * 2 if study.quick else GRIDS[study.parts[0]]
    names = study.some(["wfg4", "wfg7", "wfg6", "wfg9"])
    turnings, planes = (
        [relative_volumes(study, name, grid) for name in names] for grid in (turning, plane)
    )
    figure, rows = (
        plt.figure(
            figsize=(13, 2.7 * (1 + sum(p is not None for p in planes))), layout="constrained"
        ),
        [],
    )
    panels = iter(figure.subplots(1 + sum(p is not None for p in planes), 4, squeeze=False))
    for name, angles, settings, ax in zip(names, turnings, planes, next(panels), strict=False):
        rows.append([name, "–" if angles is None else by_angle(name, angles, ax), "–", "–"])
        if settings is not None:
            *three, spare = next(panels)
            rows[-1][2:] = by_setting(name, settings, three)
            spare.axis("off")
    header = [
        "Problem",
        "Angles at which low CR beats high",
        "Worse / better at 5° (%)",
        "At 45° (%)",
    ]
    study.table("rotation", header, rows)
    study.figure("rotation", figure)


if __name__ == "__main__":
    main()

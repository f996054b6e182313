"""Plots. Each returns Matplotlib axes, and draws on `ax` if one is given."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jmoea.core import checks
from jmoea.core.arrays import Numbers, Points, References
from jmoea.problems.benchmark import true_front_of
from jmoea.results import drawing
from jmoea.results.dataset import HAS_INFEASIBLE
from jmoea.results.drawing import axes, literal
from jmoea.results.result import Result

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

__all__ = [
    "attainment",
    "band",
    "convergence",
    "front",
    "heat_map",
    "parallel_coordinates",
    "racing",
]


def _feasible(f: "Numbers | xarray.Dataset") -> np.ndarray:
    """Objectives, with NaN for a Dataset's infeasible points."""
    every = f
    if hasattr(f, "data_vars"):
        data = cast("xarray.Dataset", f)
        every, f = data["f"], data["f"].where(data["violation"] <= 0)
    elif getattr(f, "encoding", {}).get(HAS_INFEASIBLE):
        checks.warn("data.f includes infeasible points; pass the Dataset itself to leave them out")
    try:
        values = np.asarray(checks.unmasked(f), dtype=float)
    except ValueError as error:
        raise ValueError(f"f must hold only the objectives, as numbers: {error}") from None
    if not hasattr(f, "coords") or values.ndim < 2:
        return values
    # A comparison pads a problem with NaN to the most objectives that any of its problems has.
    present = ~np.isnan(np.asarray(every, float)).all(axis=tuple(range(values.ndim - 1)))
    return values[..., : max(np.flatnonzero(present).max(initial=0) + 1, 2)]


def _names(f: object) -> Sequence[str]:
    if isinstance(f, Result):
        return drawing.names_of(f.problem)
    if hasattr(f, "columns"):
        return list(f.columns) if all(isinstance(name, str) for name in f.columns) else ()
    coords = getattr(f, "coords", {})
    return list(map(str, coords["objective"].values)) if "objective" in coords else ()


def _sets(
    f: "Result | Points | xarray.Dataset", true_front: References | None
) -> tuple[np.ndarray, np.ndarray | None, Sequence[str]]:
    names = _names(f)
    is_result = isinstance(f, Result)
    if isinstance(f, Result):
        true_front = true_front_of(f.problem) if true_front is None else true_front
        f = f.front()[1]
    f = _feasible(f)
    if f.ndim != 2 or f.shape[1] < (1 if is_result else 2):
        raise ValueError(f"f must have shape (points, objectives), got {f.shape}")
    true_front = None if true_front is None else np.asarray(true_front)
    return f[np.isfinite(f).all(axis=1)], true_front, names[: f.shape[1]]


def front(
    f: "Result | Points | xarray.Dataset",
    true_front: References | None = None,
    *,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a `Result` or objectives (N, m), with the true front if it is given or built in.

    Two and three objectives give a scatter plot, and more give parallel coordinates.
    """
    return drawing.front(*_sets(f, true_front), label=label, ax=ax)


def parallel_coordinates(
    f: "Result | Points | xarray.Dataset | pandas.DataFrame",
    true_front: References | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one line per point across the objectives, and shade the true front's range.

    `f` may also be a table such as `result.to_pandas()`. If that has text in it, each column is
    drawn over its own range.
    """
    if not hasattr(f, "select_dtypes") or not f.select_dtypes(exclude=["number", "bool"]).size:
        return drawing.parallel_coordinates(*_sets(f, true_front), ax=ax)
    table = cast("pandas.DataFrame", f)
    values, categories = np.empty(table.shape), {}
    for k, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "iuf":
            values[:, k] = column.to_numpy(float, na_value=np.nan)
        else:
            labels, values[:, k] = np.unique(list(map(str, column)), return_inverse=True)
            categories[k] = labels.tolist()
    values[np.isinf(values)] = np.nan
    ax = drawing.scaled_coordinates(values, list(map(str, table)), "column", categories, ax)
    ax.set_xlabel("")
    return ax


def _summary(
    values: "xarray.DataArray", kept: tuple[str, ...], ax: "Axes | None"
) -> tuple["xarray.DataArray", "Axes"]:
    """The last record, averaged over all but `kept` and the seeds; and axes that say so."""
    for dim in kept:
        if dim not in values.dims:
            raise ValueError(f"{dim!r} is not a dimension; choose from {list(values.dims)}")
    if "record" in values.dims and "record" not in kept:
        values = values.isel(record=-1)
    averaged, ax = [dim for dim in values.dims if dim not in (*kept, "seed")], axes(ax)
    if merged := [literal(dim) for dim in averaged if values.sizes[dim] > 1]:
        ax.set_title(f"mean over {', '.join(merged)}", loc="right", size="small")
    return values.mean(averaged), ax


def _draw_band(
    ax: "Axes", x: Numbers, values: "xarray.DataArray", label: str | None = None
) -> None:
    low, middle, high = values.quantile([0.25, 0.5, 0.75], "seed").values
    marker = "o" if len(middle) <= 12 else None
    (line,) = ax.plot(x, middle, label=label and literal(label), marker=marker, markersize=4)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def band(values: "xarray.DataArray", x: str, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a metric against the grid key `x`: its median and interquartile range over seeds."""
    values, ax = _summary(values, (x,), ax)
    values = values.sortby(x)
    ticks = values[x].values
    _draw_band(ax, ticks if ticks.dtype.kind in "iuf" else list(map(literal, ticks)), values)
    ax.set(xlabel=literal(x), ylabel=literal(values.name or ""))
    return ax


def heat_map(
    values: "xarray.DataArray", x: str, y: str, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Plot a metric's mean over the grid keys `x` and `y`. `style` is passed to `pcolormesh`."""
    values, ax = _summary(values, (x, y), ax)
    means = values.mean("seed") if "seed" in values.dims else values
    means, edges = means.sortby([x, y]).transpose(y, x), []
    for axis, dim in [(ax.xaxis, x), (ax.yaxis, y)]:
        ticks = means[dim].values
        steps = np.diff(ticks) if ticks.dtype.kind in "iuf" else np.zeros(0)
        if len(ticks) > 8 and len(steps) and np.allclose(steps, steps[0], rtol=1e-3):
            half = steps[0] / 2
            edges.append(np.linspace(ticks[0] - half, ticks[-1] + half, len(ticks) + 1))
        else:
            edges.append(np.arange(len(ticks) + 1) - 0.5)
            axis.set_ticks(np.arange(len(ticks)), list(map(literal, ticks)))
        axis.set_label_text(literal(dim))
    mesh = ax.pcolormesh(*edges, means.values, **style)
    ax.figure.colorbar(mesh, ax=ax, label=literal(values.name or ""))
    return ax


def _stages(values: "xarray.DataArray", ax: "Axes") -> np.ndarray:
    ax.set_xlabel("evaluations" if "budget" in values.coords else "record")
    return values["budget" if "budget" in values.coords else "record"].values


def convergence(
    values: "xarray.DataArray", by: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot a metric against evaluations: its median and interquartile range over seeds.

    It draws one line per value of `by`, by default per algorithm. A comparison's problems each
    get a titled panel, and the first is returned. Other dimensions are averaged, as the problems
    are too if `ax` is given, and the title says so. For the averaged hypervolume plot of a race,
    pass `data.hv_ratio.mean("problem")`.
    """
    by = by or ("algorithm" if "algorithm" in values.dims else None)
    if ax is None and by != "problem" and values.sizes.get("problem", 1) > 1:
        import matplotlib.pyplot as plt

        columns = math.ceil(math.sqrt(values.sizes["problem"]))
        rows = math.ceil(values.sizes["problem"] / columns)
        figure = plt.figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
        for i, own in enumerate(values.transpose("problem", ...)):
            panel = convergence(own, by, ax=figure.add_subplot(rows, columns, i + 1))
            panel.set_title(literal(own["problem"].item()))
            if i and (legend := panel.get_legend()):
                legend.remove()
        return figure.axes[0]
    values, ax = _summary(values, ("record", by) if by else ("record",), ax)
    stages = _stages(values, ax)
    for line in values.transpose(by, ...) if by else [values]:
        _draw_band(ax, stages, line, by and str(line[by].item()))
    ax.set_ylabel(literal(values.name or ""))
    if by:
        ax.legend(title=literal(by))
    return ax


def racing(ranks: "xarray.Dataset", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the mean rank of each algorithm at each stage of `analysis.race`. Lower is better."""
    ax, curves = axes(ax), ranks["mu_S"]
    ax.plot(_stages(curves, ax), curves.values.T, label=list(map(literal, curves.algorithm.values)))
    ax.set(ylabel=f"mean rank ({ranks.attrs['schema']})", ylim=(0, len(curves) + 1.1))
    ax.legend()
    return ax


def attainment(
    f: "Numbers | xarray.Dataset",
    percentiles: Sequence[float] = (10, 50, 90),
    *,
    maximize: bool | Sequence[bool] = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot attainment surfaces: the region that each percentage of the runs dominated.

    `f` is a sweep's Dataset, or an array (runs, N, 2). A run with no feasible, finite point is
    counted, and attains nothing.
    """
    import moocore

    names, f, sign = _names(f), _feasible(f), np.where(maximize, -1, 1)
    if f.ndim > 3 and math.prod(f.shape[:-3]) == 1:
        f = f.reshape(f.shape[-3:])
    if f.ndim != 3 or f.shape[2] != 2:
        remedy = "select one setting" if f.ndim > 3 else "it draws runs in two objectives"
        raise ValueError(f"f must have shape (runs, points, 2), got {f.shape}; {remedy}")
    runs, rows = np.nonzero(np.isfinite(f).all(axis=2))
    found, ax = len(set(runs)), axes(ax)
    for level in sorted({checks.real("each of percentiles", p, 0, 100) for p in percentiles}):
        needed = max(math.ceil(level * len(f) / 100 - 1e-9), 1)
        if needed <= found:
            share = 100 * (needed - 0.5) / found  # moocore rounds it up to whole runs
            steps = moocore.eaf(sign * f[runs, rows], runs, percentiles=[share])[:, :2]
            x, y = (sign * steps[np.argsort(steps[:, 0])]).T
            marker = "o" if len(steps) == 1 else None
            ax.step(x, y, where="post", marker=marker, label=f"{level:g}% of runs")
    drawing.label_axes(ax, 2, names)
    if found < len(f):
        ax.set_title(f"{len(f) - found} of {len(f)} runs found no feasible point", loc="right")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax

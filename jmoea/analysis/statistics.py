"""Tests of significance on a sweep's or a comparison's Dataset, through SciPy.

Each takes a metric such as `data.hv`, and uses its last record. `by` names the dimension that is
compared; every other one but `seed` gives the rows.
"""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from jmoea.core import checks

if TYPE_CHECKING:
    import pandas
    import xarray

    Scores = xarray.DataArray | xarray.Dataset

_LOWER_IS_BETTER = ("igd", "gd", "delta_p", "epsilon", "r2", "spacing", "angular_spacing")


def _samples(values: "Scores", by: str | None) -> tuple[np.ndarray, "pandas.Index", list]:
    """Values as (rows, groups, seeds), the rows' index, and the groups' labels."""
    import pandas
    import xarray

    if isinstance(values, xarray.Dataset):
        checks.choice("the default metric; pass one such as data.igd", "hv", list(map(str, values)))
        values = values["hv"]
    if "record" in values.dims:
        values = values.isel(record=-1)
    others = [str(dim) for dim in values.dims if dim != "seed"]
    if not others or values.sizes.get("seed", 0) < 2:
        raise ValueError("a test needs two or more seeds, and a dimension to compare")
    by = checks.choice("by", by or others[0], others)
    others.remove(by)
    if values.sizes[by] < 2 or values.isnull().any():
        raise ValueError(f"a test needs two or more values of {by!r}, and no missing run")
    levels = [values[dim].values for dim in others] or [np.array([values.name or ""], object)]
    rows = pandas.MultiIndex.from_product(levels, names=others or [""])
    array = values.transpose(*others, by, "seed").values.astype(float)
    rows = rows if len(levels) > 1 else rows.get_level_values(0)
    return array.reshape(-1, *array.shape[-2:]), rows, values[by].values.tolist()


def _sign(values: "Scores", higher_is_better: bool | None) -> int:
    if higher_is_better is None:
        name = "hv" if hasattr(values, "data_vars") else str(values.name).casefold()
        if not name.startswith(("hv", "rhv", "hypervolume", *_LOWER_IS_BETTER)):
            raise ValueError(f"say whether more of {name!r} is better: pass higher_is_better=")
        higher_is_better = not name.startswith(_LOWER_IS_BETTER)
    return 1 if higher_is_better else -1


def holm(p: np.ndarray) -> np.ndarray:
    """Holm-adjusted p-values of one family per row."""
    order = np.argsort(p, axis=-1)
    scaled = np.take_along_axis(p, order, -1) * np.arange(p.shape[-1], 0, -1)
    return np.take_along_axis(np.maximum.accumulate(scaled, -1).clip(max=1), order.argsort(-1), -1)


def rank_sum_table(
    values: "Scores",
    baseline: object = None,
    *,
    by: str | None = None,
    alpha: float = 0.05,
    correction: str | None = "holm",
    higher_is_better: bool | None = None,
) -> "pandas.DataFrame":
    """Tabulate mean (standard deviation), with + if better than `baseline`, - if worse, else ≈.

    The test is Wilcoxon's two-sided rank sum, and Holm's correction spans each row. The baseline
    defaults to the first column. The last row counts the marks. A pair with up to 8 seeds and no
    ties gets the exact test, and any other the normal approximation.
    """
    import pandas
    from scipy.stats import mannwhitneyu

    (samples, rows, groups), sign = _samples(values, by), _sign(values, higher_is_better)
    if baseline is not None and baseline not in groups:
        raise ValueError(f"baseline must be one of {groups}, got {baseline!r}")
    base = 0 if baseline is None else groups.index(baseline)
    # One at a time: SciPy would choose between its exact and approximate test once for all.
    tests = [[mannwhitneyu(v, row[base]) for v in np.delete(row, base, axis=0)] for row in samples]
    statistic, p = np.moveaxis(np.array(tests, float), 2, 0)
    p = np.nan_to_num(p, nan=1)
    p = holm(p) if correction and checks.choice("correction", correction, ["holm"]) else p
    better = sign * (statistic - samples.shape[2] ** 2 / 2) > 0
    marks = np.where(p < checks.real("alpha", alpha, 0, 1), np.where(better, "+", "-"), "≈")
    marks = np.insert(marks, base, "", axis=1)

    def cell(runs: np.ndarray, mark: str) -> str:
        return f"{runs.mean():.5g} ({runs.std(ddof=1):.2g}) {mark}".strip()

    cells = [list(map(cell, *row)) for row in zip(samples, marks, strict=True)]
    totals = ["/".join(str((column == mark).sum()) for mark in "+-≈") for column in marks.T]
    totals[base] = ""
    label = ("+/-/≈", *[""] * (rows.nlevels - 1)) if rows.nlevels > 1 else "+/-/≈"
    index = pandas.Index([*rows, label]).set_names(rows.names)
    return pandas.DataFrame([*cells, totals], index, groups)


def friedman(
    values: "Scores", *, by: str | None = None, higher_is_better: bool | None = None
) -> "pandas.DataFrame":
    """Friedman's test: each group's mean rank over the rows, best first, and the p-value.

    Groups are ranked by their mean over the seeds or, with a single row, within each seed. The
    p-value needs three or more groups.
    """
    import pandas
    from scipy import stats

    samples, _, groups = _samples(values, by)
    blocks = samples.mean(axis=2) if len(samples) > 1 else samples[0].T
    blocks = -_sign(values, higher_is_better) * blocks
    p = stats.friedmanchisquare(*blocks.T).pvalue if len(groups) > 2 else np.nan
    ranks = stats.rankdata(blocks, axis=1).mean(axis=0)
    return pandas.DataFrame({"mean rank": ranks, "p": p}, groups).sort_values("mean rank")


def anova(
    values: "Scores", *, by: str | None = None, confidence: float = 0.95
) -> "pandas.DataFrame":
    """For each row, a one-way ANOVA (`F`, `p`) and Tukey's interval for each pair of groups."""
    import pandas
    from scipy import stats

    samples, rows, groups = _samples(values, by)
    tables, (a, b) = [], np.triu_indices(len(groups), 1)
    pairs = pandas.MultiIndex.from_tuples(list(itertools.combinations(groups, 2)), names=["a", "b"])
    for row in samples:
        overall, tukey = stats.f_oneway(*row), stats.tukey_hsd(*row)
        low, high = tukey.confidence_interval(checks.real("confidence", confidence, 0, 1))
        columns = {"difference": tukey.statistic, "low": low, "high": high, "p_pair": tukey.pvalue}
        table = pandas.DataFrame({name: matrix[a, b] for name, matrix in columns.items()}, pairs)
        tables.append(table.assign(F=overall.statistic, p=overall.pvalue))
    return pandas.concat(tables, keys=rows, names=rows.names) if len(rows) > 1 else tables[0]

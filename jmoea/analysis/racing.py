"""Hypervolume racing (Zăvoianu et al. 2015, §4.1)."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from jmoea.core import checks
from jmoea.core.arrays import Numbers

if TYPE_CHECKING:
    import pandas
    import xarray

DIMS = ("algorithm", "problem", "seed", "record")
CONVERGED, STARTED = 0.99, 0.01


def _ranks(means: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """From the worst rank, one better for every rival beaten. `beats` is (K, K, ...)."""
    count = len(means)
    ranks = np.where(means < STARTED, count + 1, count - beats.sum(axis=1))
    return np.where(means > CONVERGED, 0, ranks)


def _fractions(ratios: Numbers) -> np.ndarray:
    ratios = np.asarray(ratios, float)
    if not np.isfinite(ratios).all():
        raise ValueError("every algorithm needs a finite ratio on every problem, seed and stage")
    if ratios.max() > 2:
        raise ValueError(
            f"ratios are fractions, but one is {ratios.max():g}; divide percent by 100"
        )
    return ratios


def stage_ranks(ratios: Numbers, threshold: float = 0.0) -> np.ndarray:
    """Rank K algorithms (axis 0) by their hypervolume ratios. A lower rank is better.

    A ratio above 0.99 has rank 0, and one below 0.01 has K + 1. Any other rank is K minus the
    number of algorithms that are more than `threshold` behind.

    >>> stage_ranks([0.64, 0.78, 0.84, 0.995], threshold=0.1).tolist()
    [4, 3, 3, 0]
    """
    ratios, threshold = _fractions(ratios), checks.real("threshold", threshold, 0, 1)
    return _ranks(ratios, ratios[:, None] - ratios[None] > threshold + 1e-12)


def threshold_of(schema: str) -> float | None:
    """The lead that a schema asks for; None if it asks for significance."""
    if lead := re.fullmatch(r"pess-(\d+(\.\d+)?)", schema):
        return float(lead[1]) / 100
    if schema not in ("basic", "significance"):
        raise ValueError(f'schema must be "basic", "significance" or like "pess-5", got {schema!r}')
    return 0.0 if schema == "basic" else None


def as_ratios(data: Any) -> "xarray.DataArray":
    """Ratios over `DIMS`, from a Dataset, a DataArray, or a DataFrame with one row per record."""
    if hasattr(data, "columns"):
        data = data.rename(columns={} if "record" in data else {"evaluations": "record"})
        if missing := {"algorithm", "problem", "record", "hv_ratio"} - set(data.columns):
            raise ValueError(f"the table lacks the columns {sorted(missing)}")
        data = data.set_index([dim for dim in DIMS if dim in data])["hv_ratio"]
        if data.index.has_duplicates:
            raise ValueError(f"the table has two rows for {data.index[data.index.duplicated()][0]}")
        data = data.to_xarray()
        data = data.assign_coords(budget=data.record)
    if hasattr(data, "data_vars") and "hv_ratio" in data:
        data = data["hv_ratio"]
    if hasattr(data, "data_vars") or "algorithm" not in getattr(data, "dims", ()):
        raise ValueError(f"expected the result of compare, or hv_ratio over {', '.join(DIMS)}")
    return data.expand_dims([dim for dim in DIMS if dim not in data.dims]).transpose(*DIMS)


def race(
    data: "xarray.Dataset | xarray.DataArray | pandas.DataFrame",
    schema: str = "basic",
    *,
    alpha: float = 0.05,
) -> "xarray.Dataset":
    """Rank the algorithms at every stage of every problem, by mean hypervolume ratio.

    Args:
        data: The result of `compare`, or another tool's ratios as a DataArray or as a DataFrame
            with the columns algorithm, problem, seed (optional), evaluations and hv_ratio.
        schema: "basic"; "pess-5" and so on, where a better rank needs a lead of that many
            percentage points; or "significance", where it needs a rank-sum test at `alpha`.

    Returns:
        `rank`, and its means: `mu_P` per problem, `mu_S` per stage, `mu_F` at the last stage and
        `mu_A` overall.
    """
    import xarray

    ratios = as_ratios(data)
    values = _fractions(ratios)
    means = values.mean(axis=2)
    if (threshold := threshold_of(schema)) is None:
        from scipy.stats import mannwhitneyu

        if values.shape[2] < 2:
            raise ValueError("the significance schema needs several seeds")
        test = mannwhitneyu(values[:, None], values[None], axis=3, method="asymptotic")
        higher = test.statistic > values.shape[2] ** 2 / 2
        ranks = _ranks(means, higher & (test.pvalue < checks.real("alpha", alpha, 0, 1)))
    else:
        ranks = stage_ranks(means, threshold)
    rank = ratios.isel(seed=0, drop=True).copy(data=ranks)
    by_stage = rank.mean("problem")
    averages = {"mu_P": rank.mean("record"), "mu_S": by_stage, "mu_A": by_stage.mean("record")}
    final = by_stage.isel(record=-1, drop=True)
    return xarray.Dataset({"rank": rank, **averages, "mu_F": final}, attrs={"schema": schema})

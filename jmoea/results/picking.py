"""Choosing one point of a front. Each objective is measured by the front's range in it."""

from collections.abc import Mapping

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

# A knee's sum is at least this far below that of every end of the front.
_LEAST_BULGE = 0.02
# The weight of the sum, which only settles ties.
_TIE_BREAK = 1e-9

PerObjective = ArrayLike | Mapping[str, float]


def per_objective(name: str, values: PerObjective, names: list[str]) -> Float[np.ndarray, " m"]:
    n_obj = len(names)
    if isinstance(values, Mapping):
        if set(values) != set(names):
            raise ValueError(f"{name} must name each of {names}, got {list(values)}")
        values = np.array([values[key] for key in names], object)
    try:
        vector = np.asarray(values, float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (n_obj,) or not np.isfinite(vector).all():
        raise ValueError(
            f"{name} must be {n_obj} finite numbers, one per objective, got {values!r}"
        )
    return vector


def chosen_row(
    f: Float[np.ndarray, "k m"],
    weights: Float[np.ndarray, " m"] | None,
    near: Float[np.ndarray, " m"] | None,
) -> int:
    """For minimised `f`, scaled to z in [0, 1]: the least max(weights (z - near)).

    That is the achievement function of Wierzbicki 1980. Given neither, it is the knee, which has
    the least sum of z (Das 1999), unless the front is too flat or concave to have one.
    """
    if weights is not None and ((weights < 0).any() or not weights.any()):
        raise ValueError(f"weights must be at least 0, and not all 0, got {weights.tolist()}")
    best, span = f.min(axis=0), np.ptp(f, axis=0)
    varies = span > 0
    if not varies.any():
        return 0
    z = (f - best)[:, varies] / span[varies]
    sums = z.sum(axis=1)
    is_bulging = sums.min() < sums[z.argmax(axis=0)].min() - _LEAST_BULGE
    if weights is None and near is None and is_bulging:
        return int(sums.argmin())
    gaps = z if near is None else (f - near)[:, varies] / span[varies]
    shares = (np.ones(len(span)) if weights is None else weights / weights.max())[varies]
    worst = (shares * gaps).max(axis=1, where=shares > 0, initial=-np.inf) if shares.any() else 0
    return int(np.argmin(worst + _TIE_BREAK * sums))

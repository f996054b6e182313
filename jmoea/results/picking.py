"""Choosing one point of a front. Each objective is measured by the front's range in it."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jmoea.core import checks

# A knee's sum is at least this far below that of every end of the front.
_LEAST_BULGE = 0.02
# Among points whose achievement is this close to the best, the least sum decides.
_TIE = 1e-9

Values = Array | np.ndarray
PerObjective = ArrayLike | Mapping[str, float]


def per_objective(name: str, values: PerObjective, names: list[str]) -> Float[Values, " m"]:
    n_obj = len(names)
    if isinstance(values, Mapping):
        if set(values) != set(names):
            raise ValueError(f"{name} must name each of {names}, got {list(values)}")
        values = [values[key] for key in names]  # type: ignore[assignment]
    is_traced = checks.is_traced(values)
    try:
        vector = (jnp if is_traced else np).asarray(values, float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (n_obj,) or not (is_traced or np.isfinite(vector).all()):
        raise ValueError(
            f"{name} must be {n_obj} finite numbers, one per objective, got {values!r}"
        )
    return vector


def chosen_row(
    f: Float[Values, "k m"],
    weights: Float[Values, " m"] | None,
    near: Float[Values, " m"] | None,
) -> Int[Values, ""]:
    """For minimised `f`, scaled to z in [0, 1]: the least max(weights (z - near)).

    That is the achievement function of Wierzbicki 1980. Given neither, it is the knee, which has
    the least sum of z (Das 1999), unless the front is too flat or concave to have one.
    """
    xp = jnp if checks.is_traced(f, weights, near) else np
    if isinstance(weights, np.ndarray) and ((weights < 0).any() or not weights.any()):
        raise ValueError(f"weights must be at least 0, and not all 0, got {weights.tolist()}")
    best, span = f.min(axis=0)[None], xp.ptp(f, axis=0)[None]
    varies, span = span > 0, xp.where(span > 0, span, 1)
    z = (f - best) / span
    sums = z.sum(axis=1)
    gaps = z if near is None else (f - near[None]) / span
    shares = varies * (xp.ones_like(span) if weights is None else weights[None] / weights.max())
    worst = xp.where(shares > 0, shares * gaps, -np.inf).max(axis=1)
    worst = xp.where(shares.any(), worst, 0)
    row = xp.where(worst <= worst.min() + _TIE, sums, np.inf).argmin()
    if weights is not None or near is not None:
        return row
    ends = xp.where(varies[0], sums[z.argmax(axis=0)], np.inf)
    return xp.where(sums.min() < ends.min() - _LEAST_BULGE, sums.argmin(), row)

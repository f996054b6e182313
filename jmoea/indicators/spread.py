"""How evenly a set is spaced (Manoatl Lopez 2019, §9.2.2). 0 is perfectly even."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points
from jmoea.core.precision import keeps_precision
from jmoea.pareto.geometry import angles, safe_sqrt


def _deviation(
    distance: Callable, f: Float[Array, "N m"], mask: Bool[Array, " N"], ddof: int
) -> Float[Array, ""]:
    """The standard deviation of the distances to the nearest neighbour."""
    if len(f) < 2:
        return jnp.zeros((), f.dtype)
    index, count = jnp.arange(len(f)), mask.sum().astype(f.dtype)

    def nearest(i: Array) -> Array:
        return jnp.where(mask & (index != i), distance(f, f[i][None]), jnp.inf).min()

    gaps = jnp.where(mask & (count > 1), lax.map(nearest, index, batch_size=min(len(f), 256)), 0)
    squares = jnp.where(mask, gaps - gaps.sum() / jnp.maximum(count, 1), 0) ** 2
    return safe_sqrt(squares.sum() / jnp.maximum(count - checks.integer("ddof", ddof, 0), 1))


@keeps_precision
def spacing(f: Points, mask: Mask | None = None, *, ddof: int = 0) -> Float[Array, ""]:
    """The standard deviation of the city-block distances to the nearest neighbour.

    `ddof=1` gives Schott's original. Fewer than two points give 0. It takes O(m N²) time.

    >>> float(spacing([[0, 2], [1, 1], [2, 0]]))
    0.0
    """
    f, mask = checks.points(f, mask)
    return _deviation(lambda a, b: jnp.abs(a - b).sum(axis=1), f, mask, ddof)


@keeps_precision
def angular_spacing(f: Points, mask: Mask | None = None, *, ddof: int = 0) -> Float[Array, ""]:
    """`spacing` with the angle between objective vectors, in radians, as the distance."""
    f, mask = checks.points(f, mask)
    return _deviation(lambda a, b: angles(a, b)[:, 0], f, mask & (f != 0).any(axis=1), ddof)

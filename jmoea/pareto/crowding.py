"""Crowding distance (Deb et al. 2002)."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points
from jmoea.core.population import take
from jmoea.core.precision import keeps_precision
from jmoea.pareto.order import invert, positions


@jax.jit
def crowding_by_front(f: Float[Array, "N m"], ranks: Int[Array, " N"]) -> Float[Array, " N"]:
    """Each point's crowding distance within its own front. Ranks lie in [0, N]; `f` is finite."""
    size = len(f)

    def along(values: Array) -> Array:
        place = positions(ranks, values, unrolled=True)
        value, front = take((values, ranks), invert(place))
        edge = jnp.concatenate([jnp.ones(1, bool), front[1:] != front[:-1], jnp.ones(1, bool)])
        first, last = edge[:-1], edge[1:]
        ends = jnp.where(last, value, 0) - jnp.where(first, value, 0)
        span = take(jnp.zeros(size + 1, f.dtype).at[front].add(ends), front)
        padded = jnp.pad(value, 1)
        gap = (padded[2:] - padded[:-2]) / jnp.where(span > 0, span, 1)
        # A constant objective has no extremes, unless the front is a single point.
        extreme = (first | last) & ((span > 0) | (first & last))
        return take(jnp.where(extreme, jnp.inf, jnp.where(span > 0, gap, 0)), place)

    return jax.vmap(along)(f.T).sum(axis=0)


@keeps_precision
def crowding_distance(f: Points, mask: Mask | None = None) -> Float[Array, " N"]:
    """For each point, the sum over objectives of the normalised gap between its two neighbours.

    All unmasked points count as one front. Extremes get inf, masked rows 0, and a constant
    objective adds nothing. Ties are ordered by index.

    >>> crowding_distance([[0, 4], [1, 2], [4, 0]]).tolist()
    [inf, 2.0, inf]
    """
    f, mask = checks.points(f, mask)
    if not len(f):
        return jnp.zeros(0, f.dtype)
    return jnp.where(mask, crowding_by_front(f, (~mask).astype(jnp.int32)), 0)

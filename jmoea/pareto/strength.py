"""SPEA2's fitness (Zitzler, Laumanns and Thiele 2001)."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points
from jmoea.core.precision import keeps_precision
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import nearest


@jax.jit
def raw_fitness(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Int[Array, " N"]:
    """The dominators' summed strengths, apart from the density, which float32 would round away."""
    return dominator_weight(f, jnp.where(mask, dominator_weight(-f, mask), 0))


@partial(jax.jit, static_argnames="k")
def density(f: Float[Array, "N m"], mask: Bool[Array, " N"], k: int | None) -> Float[Array, " N"]:
    return 1 / (jnp.sqrt(nearest(f, mask, k or math.isqrt(len(f)))[-1]) + 2)


@keeps_precision
def spea2_fitness(
    f: Points, mask: Mask | None = None, *, k: int | None = None
) -> Float[Array, " N"]:
    """SPEA2's fitness: the dominators' summed strengths + 1 / (2 + distance to k-th neighbour).

    Lower is better, and below 1 means non-dominated. `k` defaults to ⌊√N⌋. Masked rows get inf.
    """
    f, mask = checks.points(f, mask)
    if not len(f):
        return jnp.zeros(0, f.dtype)
    crowding = density(f, mask, k if k is None else checks.integer("k", k))
    return jnp.where(mask, raw_fitness(f, mask).astype(f.dtype) + crowding, jnp.inf)

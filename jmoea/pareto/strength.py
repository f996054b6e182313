"""SPEA2's fitness (Zitzler, Laumanns and Thiele 2001)."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoea.core import checks
from jmoea.core.precision import keeps_precision
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import nearest


@partial(jax.jit, static_argnames="k")
def raw_and_density(f: Array, mask: Array, k: int | None) -> tuple[Array, Array]:
    """The two parts of the fitness. Their float32 sum would round the density away."""
    strength = jnp.where(mask, dominator_weight(-f, mask), 0)
    kth = nearest(f, mask, k or math.isqrt(len(f)))[-1]
    return dominator_weight(f, strength), 1 / (jnp.sqrt(kth) + 2)


@keeps_precision
def spea2_fitness(f: Any, mask: Any = None, *, k: int | None = None) -> Array:
    """The strengths of a point's dominators, plus 1 / (2 + distance to its k-th neighbour).

    Lower is better, and below 1 means non-dominated. `k` defaults to ⌊√N⌋. Masked rows get inf.
    """
    f, mask = checks.points(f, mask)
    if not len(f):
        return jnp.zeros(0, f.dtype)
    raw, density = raw_and_density(f, mask, k if k is None else checks.integer("k", k))
    return jnp.where(mask, raw.astype(f.dtype) + density, jnp.inf)

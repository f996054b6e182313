"""Scalarising functions, which turn a point and a weight vector into one number.

Objectives are measured from the ideal point. They are the last axis; the others broadcast.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.arrays import Number
from jmoea.core.fusion import unfused
from jmoea.core.population import Population, take
from jmoea.pareto.geometry import directions, squared_distances
from jmoea.pareto.order import argmin, sortable
from jmoea.pareto.pairwise import PAIRWISE_LIMIT

# A zero weight would ignore its objective, and keep dominated points.
LEAST_WEIGHT = 1e-6


def _pairs(f: Float[Array, "... m"], weights: Float[Array, "... m"]) -> list[list[Array]]:
    return [jnp.broadcast_arrays(f[..., k], weights[..., k]) for k in range(f.shape[-1])]


def tchebycheff(f: Float[Array, "... m"], weights: Float[Array, "... m"]) -> Float[Array, "..."]:
    """The weighted Tchebycheff value, max wₖ fₖ, of objectives measured from the ideal point."""
    return reduce(jnp.maximum, [a * w for a, w in _pairs(f, jnp.maximum(weights, LEAST_WEIGHT))])


def weighted_sum(f: Float[Array, "... m"], weights: Float[Array, "... m"]) -> Float[Array, "..."]:
    """The weighted sum of the objectives, Σ wₖ fₖ. The objectives are the last axis."""
    return reduce(jnp.add, [a * w for a, w in _pairs(f, jnp.maximum(weights, LEAST_WEIGHT))])


def along_and_across(
    f: Float[Array, "... m"], weights: Float[Array, "... m"]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The distance along each weight's ray, and from it."""
    pairs = _pairs(f, directions(weights))
    along = reduce(jnp.add, [a * w for a, w in pairs])
    return along, jnp.sqrt(reduce(jnp.add, [(a - along * w) ** 2 for a, w in pairs]))


def pbi(
    f: Float[Array, "... m"], weights: Float[Array, "... m"], theta: Number = 5.0
) -> Float[Array, "..."]:
    """Penalty-based boundary intersection: distance along the weight's ray + θ distance from it."""
    along, across = along_and_across(f, weights)
    return along + theta * across


def aiming_at(f: Float[Array, "... m"]) -> Float[Array, "... m"]:
    """The Tchebycheff weights whose optimum lies in the direction of `f`."""
    inverse = 1 / jnp.maximum(directions(f), LEAST_WEIGHT)
    return inverse / inverse.sum(axis=-1, keepdims=True)


def merit(score: Float[Array, "..."], violation: Float[Array, "..."]) -> Int[Array, "..."]:
    """Integers that order feasible points by a score of at least 0, then the rest by violation."""
    score, violation = jnp.broadcast_arrays(score, violation)
    bits = sortable(jnp.maximum(score, 0))
    return jnp.where(violation > 0, sortable(violation), bits + jnp.iinfo(bits.dtype).min)


def updated_ideal(ideal: float | Float[Array, " m"], points: Population) -> Float[Array, " m"]:
    """The ideal point after seeing `points`. It is inf until one is feasible."""
    return jnp.minimum(ideal, points.feasible_f.min(axis=0))


def from_ideal(
    points: Population, ideal: Float[Array, " m"], span: Float[Array, " m"] | None = None
) -> Float[Array, "N m"]:
    """Objectives measured from the ideal point, in units of `span`; 0 for infeasible points."""
    f = jnp.where(points.feasible[:, None], points.f - ideal[None], 0)
    return f if span is None else f / span[None]


def span_above(population: Population, ideal: Float[Array, " m"]) -> Float[Array, " m"]:
    """From the ideal point to the population's worst values (Zhang and Li 2007); 1 if that is 0."""
    span = from_ideal(population, ideal).max(axis=0)
    return jnp.where(span > 0, span, 1)


def neighbourhoods(weights: Float[Array, "N m"], size: int, stride: int = 1) -> Int[Array, "N T"]:
    """Each weight vector's `size` nearest ones, itself first; or every `stride`-th of those."""

    def nearest(weight: Array) -> Array:
        return lax.top_k(-squared_distances(weights, weight[None])[:, 0], size)[1][::stride]

    return lax.map(nearest, weights, batch_size=min(len(weights), PAIRWISE_LIMIT))


def nearest_rays(
    f: Float[Array, "N m"], weights: Float[Array, "k m"]
) -> tuple[Int[Array, " N"], Float[Array, " N"]]:
    """For each point, the weight whose ray is nearest, and the distance to it."""
    f, rays = unfused((f, directions(weights)))
    nearest = argmin(squared_distances(rays, unfused(directions(f))))
    return nearest, along_and_across(f, take(rays, nearest))[1]


def best_for_each(
    merits: Callable[[Array], Array], weights: Float[Array, "N m"], feasible: Bool[Array, " pool"]
) -> Int[Array, " N"]:
    """For each weight vector, the row of a pool with the least of `merits(weight)`. The pool starts
    with the vectors' own points.

    While feasible points are scarce they would take every place, and leave nothing to recombine.
    A vector then has only its own point, and the newcomers that fall to it in turn.
    """
    size, rows = len(weights), jnp.arange(len(feasible), dtype=jnp.int32)

    def best(own: tuple[Array, Array]) -> Array:
        allowed = (2 * feasible.sum() >= size) | (rows % size == own[0])
        values = merits(own[1])
        return argmin(jnp.where(allowed, values, jnp.iinfo(values.dtype).max))

    return lax.map(best, (rows[:size], weights), batch_size=min(size, PAIRWISE_LIMIT))

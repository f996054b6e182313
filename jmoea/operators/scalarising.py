"""One number per point and weight vector.

Objectives are measured from the ideal point. They are the last axis; the others broadcast.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoea.core.fence import fence
from jmoea.core.population import Population, take
from jmoea.pareto.geometry import directions, squared_distances
from jmoea.pareto.order import argmin, sortable

# A zero weight would ignore its objective, and keep dominated points.
LEAST_WEIGHT = 1e-6


def _pairs(f: Array, weights: Array) -> list[list[Array]]:
    return [jnp.broadcast_arrays(f[..., k], weights[..., k]) for k in range(f.shape[-1])]


def tchebycheff(f: Array, weights: Array) -> Array:
    """max wₖ fₖ"""
    return reduce(jnp.maximum, [a * w for a, w in _pairs(f, jnp.maximum(weights, LEAST_WEIGHT))])


def weighted_sum(f: Array, weights: Array) -> Array:
    """Σ wₖ fₖ"""
    return reduce(jnp.add, [a * w for a, w in _pairs(f, jnp.maximum(weights, LEAST_WEIGHT))])


def along_and_across(f: Array, weights: Array) -> tuple[Array, Array]:
    """The distance along each weight's ray, and from it."""
    pairs = _pairs(f, directions(weights))
    along = reduce(jnp.add, [a * w for a, w in pairs])
    return along, jnp.sqrt(reduce(jnp.add, [(a - along * w) ** 2 for a, w in pairs]))


def pbi(f: Array, weights: Array, theta: Any = 5.0) -> Array:
    """Penalty-based boundary intersection: distance along the ray, plus θ times that from it."""
    along, across = along_and_across(f, weights)
    return along + theta * across


def aiming_at(f: Array) -> Array:
    """The Tchebycheff weights whose optimum lies in the direction of `f`."""
    inverse = 1 / jnp.maximum(directions(f), LEAST_WEIGHT)
    return inverse / inverse.sum(axis=-1, keepdims=True)


def merit(score: Array, violation: Array) -> Array:
    """Integers that order feasible points by a score of at least 0, then the rest by violation."""
    score, violation = jnp.broadcast_arrays(score, violation)
    bits = sortable(jnp.maximum(score, 0))
    return jnp.where(violation > 0, sortable(violation), bits + jnp.iinfo(bits.dtype).min)


def lowered(ideal: Any, points: Population) -> Array:
    """The ideal point after seeing `points`. It is inf until one is feasible."""
    return jnp.minimum(ideal, points.feasible_f.min(axis=0))


def above(points: Population, ideal: Array) -> Array:
    """Objectives measured from the ideal point; 0 for infeasible points."""
    return jnp.where(points.feasible[:, None], points.f - ideal[None], 0)


def neighbourhoods(weights: Array, size: int) -> Array:
    """(N, size): each weight vector's nearest ones, itself first."""

    def nearest(weight: Array) -> Array:
        return lax.top_k(-squared_distances(weights, weight[None])[:, 0], size)[1]

    return lax.map(nearest, weights, batch_size=min(len(weights), 512))


def nearest_rays(f: Array, weights: Array) -> tuple[Array, Array]:
    """For each point, the weight whose ray is nearest, and the distance to it."""
    f, rays = fence((f, directions(weights)))
    nearest = argmin(squared_distances(rays, fence(directions(f))))
    return nearest, along_and_across(f, take(rays, nearest))[1]


def best_for_each(merits: Array, feasible: Array) -> Array:
    """For each column, the best row of a pool that starts with the columns' own points.

    While feasible points are scarce they would take every place, and leave nothing to recombine.
    A column then has only its own point, and the newcomers that fall to it in turn.
    """
    size = merits.shape[1]
    row, column = (lax.broadcasted_iota(jnp.int32, merits.shape, axis) for axis in (0, 1))
    allowed = (2 * feasible.sum() >= size) | (row % size == column)
    return argmin(jnp.where(allowed, merits, jnp.iinfo(merits.dtype).max))

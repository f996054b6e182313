"""Dimension sweeps behind the exact hypervolume.

Points here are measured from the reference point, so every coordinate is at most 0, and a point
that does not count sits at the origin.
"""

import jax.numpy as jnp
from jax import Array, lax

from jmoea.core.population import take
from jmoea.pareto.order import argsort, invert


def columns(x: Array) -> tuple[Array, Array]:
    """Cut an axis at every point: each point's column, and the columns' widths."""
    order = argsort(lax.stop_gradient(x))
    return invert(order), jnp.diff(take(x, order), append=jnp.zeros(1, x.dtype))


def staircase(heights: Array) -> tuple[Array, Array]:
    """The running minimum's holder (counted from 1; 0 is none), and its height."""
    lowest = lax.cummin(lax.stop_gradient(heights))
    improves = heights < jnp.pad(lowest[:-1], (1, 0))
    holder = lax.cummax(jnp.where(improves, jnp.arange(1, len(heights) + 1, dtype=jnp.int32), 0))
    # Heights are gathered, not accumulated, so that derivatives of any order stay exact.
    return holder, take(jnp.pad(heights, (1, 0)), holder)


def _lengths(y: Array) -> Array:
    return -jnp.diff(staircase(y[:, 0])[1], prepend=jnp.zeros(1, y.dtype))


def _areas(y: Array) -> Array:
    start, widths = columns(y[:, 0])
    index = jnp.arange(len(y), dtype=jnp.int32)

    def lower_staircase(heights: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        lowered = jnp.where((index >= point[0]) & (point[1] < heights), point[1], heights)
        return lowered, ((heights - lowered) * widths).sum()

    return lax.scan(lower_staircase, jnp.zeros_like(widths), (start, y[:, 1]))[1]


def _volumes(y: Array) -> Array:
    index = jnp.arange(len(y), dtype=jnp.int32)

    def gain(i: Array) -> Array:
        shadow = jnp.where((index < i)[:, None], jnp.maximum(y, y[i][None]), 0)
        covered = (shadow == y[i][None]).all(axis=1).any()
        return jnp.where(covered, 0, jnp.maximum(-y[i].prod() - volume(shadow), 0))

    return lax.map(gain, index, batch_size=min(len(y), 16))


def faces(y: Array) -> Array:
    """The uncovered measure of each point's face across the last axis: minus the derivative.

    It is what the point's projection adds to those of the points below it on that axis
    (Emmerich and Deutz 2014). Ties go by index.
    """
    order = argsort(lax.stop_gradient(y[:, -1]))
    projected = take(y, order)[:, :-1]
    gains = {1: _lengths, 2: _areas, 3: _volumes}[projected.shape[1]](projected)
    return take(gains, invert(order))


def volume(y: Array) -> Array:
    return (faces(y) * -y[:, -1]).sum()

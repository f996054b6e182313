"""Dimension sweeps behind the exact hypervolume.

Points here are measured from the reference point, so every coordinate is at most 0, and a point
that does not count sits at the origin.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jmoea.core.population import take
from jmoea.pareto.order import argsort, invert
from jmoea.pareto.pairwise import PAIRWISE_LIMIT, in_blocks

# Points per loop trip where a CPU sweeps a volume; and in four objectives, volumes at a time.
_UNROLLED, _AT_ONCE = 16, 16


def _gaps(ascending: Float[Array, " N"]) -> Float[Array, " N"]:
    return jnp.diff(ascending, append=jnp.zeros(1, ascending.dtype))


def columns(x: Float[Array, " N"]) -> tuple[Int[Array, " N"], Float[Array, " N"]]:
    """Cut an axis at every point: each point's column, and the columns' widths."""
    order = argsort(lax.stop_gradient(x))
    return invert(order), _gaps(take(x, order))


def widths_after(x: Float[Array, " N"]) -> Float[Array, " N"]:
    """The width of the column that each point starts. Of equal points, only the last has one."""
    place, widths = columns(x)
    return take(widths, place)


def staircase(heights: Float[Array, " N"]) -> tuple[Int[Array, " N"], Float[Array, " N"]]:
    """The running minimum's holder (counted from 1; 0 is none), and its height."""
    lowest = lax.cummin(lax.stop_gradient(heights))
    improves = heights < jnp.pad(lowest[:-1], (1, 0))
    holder = lax.cummax(jnp.where(improves, jnp.arange(1, len(heights) + 1, dtype=jnp.int32), 0))
    # Heights are gathered, not accumulated, so that derivatives of any order stay exact.
    return holder, take(jnp.pad(heights, (1, 0)), holder)


def _added_points(y: Float[Array, "N 0"]) -> Float[Array, " N"]:
    return jnp.zeros(len(y), y.dtype).at[0].set(1)


def _added_lengths(y: Float[Array, "N 1"]) -> Float[Array, " N"]:
    return -jnp.diff(staircase(y[:, 0])[1], prepend=jnp.zeros(1, y.dtype))


def _areas_in_turn(
    start: Int[Array, " N"], widths: Float[Array, " N"], heights: Float[Array, " N"]
) -> Float[Array, " N"]:
    """What each point adds to the area under those before it. It covers columns from `start`."""
    index = jnp.arange(len(start), dtype=jnp.int32)

    def lower_staircase(lowest: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        lowered = jnp.where((index >= point[0]) & (point[1] < lowest), point[1], lowest)
        return lowered, ((lowest - lowered) * widths).sum()

    return lax.scan(lower_staircase, jnp.zeros_like(widths), (start, heights))[1]


def _areas_at_once(
    start: Int[Array, " N"], widths: Float[Array, " N"], heights: Float[Array, " N"]
) -> Float[Array, " N"]:
    """The same with a loop trip only for each block of points, which suits an accelerator."""
    index, length = jnp.arange(len(start), dtype=jnp.int32), min(len(start), PAIRWISE_LIMIT)

    def lower_staircase(lowest: Array, points: tuple[Array, Array]) -> tuple[Array, Array]:
        own = jnp.where(index[None] >= points[0][:, None], points[1][:, None], 0)
        steps = lax.associative_scan(lambda a, b: jnp.where(b < a, b, a), jnp.vstack([lowest, own]))
        return steps[-1], ((steps[:-1] - steps[1:]) * widths[None]).sum(axis=1)

    blocks = in_blocks(start, length, 0), in_blocks(heights, length, 0)
    return lax.scan(lower_staircase, jnp.zeros_like(widths), blocks)[1].ravel()[: len(start)]


def _added_areas(y: Float[Array, "N 2"]) -> Float[Array, " N"]:
    swept = *columns(y[:, 0]), y[:, 1]
    return lax.platform_dependent(*swept, cpu=_areas_in_turn, default=_areas_at_once)


def _volume_3d(
    start: Int[Array, " N"],
    widths: Float[Array, " N"],
    heights: Float[Array, " N"],
    levels: Float[Array, " N"],
) -> Float[Array, ""]:
    """The volume of three objectives, for points in ascending order of `levels`."""
    index = jnp.arange(len(start), dtype=jnp.int32)

    def slabs(carry: tuple[Array, Array], points: list[Array]) -> tuple[tuple[Array, Array], None]:
        lowest, sections = carry
        for first, height, depth in zip(*points, strict=True):
            lowest = jnp.minimum(lowest, jnp.where(index >= first, height, 0))
            sections -= lowest * depth
        return (lowest, sections), None

    def by_columns() -> Array:
        """Each column sums its own section, so nothing is reduced until the end."""
        blocks = [in_blocks(a, min(len(a), _UNROLLED), 0) for a in (start, heights, _gaps(levels))]
        return (lax.scan(slabs, (jnp.zeros_like(widths),) * 2, blocks)[0][1] * widths).sum()

    return lax.platform_dependent(
        cpu=by_columns, default=lambda: (_areas_at_once(start, widths, heights) * -levels).sum()
    )


def _added_volumes(y: Float[Array, "N 3"]) -> Float[Array, " N"]:
    """Clipping to a point's box keeps every order, so one sort serves all the boxes."""
    order = argsort(y[:, 2])
    (x, heights, levels), across = take(y, order).T, argsort(take(y[:, 0], order))
    start, edges = invert(across), take(x, across)

    def gain(i: Array) -> Array:
        corner, earlier = y[i], order < i
        covers = earlier & (x <= corner[0]) & (heights <= corner[1]) & (levels <= corner[2])
        covered = covers.any()
        shared = _volume_3d(
            start,
            _gaps(jnp.maximum(edges, corner[0])),
            jnp.where(earlier, jnp.maximum(heights, corner[1]), 0),
            jnp.maximum(levels, corner[2]),
        )
        return jnp.where(covered, 0, jnp.maximum(-corner.prod() - shared, 0))

    return lax.map(gain, jnp.arange(len(y), dtype=jnp.int32), batch_size=min(len(y), _AT_ONCE))


def faces(y: Float[Array, "N m"]) -> Float[Array, " N"]:
    """The uncovered measure of each point's face across the last axis: minus the derivative.

    It is what the point's projection adds to those of the points below it on that axis
    (Emmerich and Deutz 2014). Ties go by index.
    """
    order = argsort(lax.stop_gradient(y[:, -1]))
    projected = take(y, order)[:, :-1]
    added = (_added_points, _added_lengths, _added_areas, _added_volumes)[projected.shape[1]]
    return take(added(projected), invert(order))


def volume(y: Float[Array, "N m"]) -> Float[Array, ""]:
    if y.shape[1] != 3:
        return (faces(y) * -y[:, -1]).sum()
    x, heights, levels = take(y, argsort(y[:, 2])).T
    return _volume_3d(*columns(x), heights, levels)

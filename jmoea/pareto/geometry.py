"""Distances and scaling in objective space."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Shaped

from jmoea.core.arrays import Frame
from jmoea.core.fusion import unfused
from jmoea.core.population import where
from jmoea.pareto.order import smallest
from jmoea.pareto.pairwise import PAIRWISE_LIMIT, in_blocks, least

# Up to _FEW neighbours are found in _TRIPS loop steps. Above _MANY, a partial sort beats insertion.
_FEW, _TRIPS, _MANY = 4, 12, 32
# In ranges: a gain in one objective is negligible below this part of the loss in the others.
_LEAST_TRADE_OFF = 0.02
# A frame is not cut so that this share of the points lie so many of its ranges away.
_MOST_OUTSIDE, _FAR_OUTSIDE = 0.4, 10


def squared_distances(a: Float[Array, "N m"], b: Float[Array, "k m"]) -> Float[Array, "N k"]:
    """(len(a), len(b)). Differences rather than a matrix product, which cancels in float32."""
    return sum(
        ((p[:, None] - q[None]) ** 2 for p, q in zip(a.T, b.T, strict=True)), jnp.zeros((), a.dtype)
    )


def _nearest_squared(
    f: Float[Array, "N m"], mask: Bool[Array, " N"], row_bits: int = 0
) -> Shaped[Array, " N"]:
    index = jnp.arange(len(f), dtype=jnp.int32)

    def square(row: Sequence[Array], column: Sequence[Array]) -> Array:
        squares = sum((b - a) ** 2 for a, b in zip(row[1:], column[1:], strict=True))
        squares = jnp.where(row[0] == column[0], jnp.inf, squares)
        if not row_bits:
            return squares
        bits = lax.bitcast_convert_type(squares.astype(jnp.float32), jnp.int32)
        return (bits & ~row_bits) | row[0]

    rows = [(jnp.where(mask, values, jnp.inf), jnp.inf) for values in f.T]
    return least(square, [(index, 0), *rows], [index, *f.T])


def closest(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Int[Array, " N"]:
    """Each point's nearest other in `mask`, give or take a part in 2²³ / N of the distance.

    The row takes the place of the distance's last bits, so that a plain minimum finds it.
    """
    row_bits = 2 ** len(f).bit_length() - 1
    return _nearest_squared(f, mask, row_bits) & row_bits


def _by_insertion(
    f: Float[Array, "N m"], mask: Bool[Array, " N"], count: int
) -> Float[Array, "count N"]:
    """Each lane passes over its share of the points, and keeps a sorted list for every column."""
    size, index = len(f), jnp.arange(len(f), dtype=jnp.int32)
    lanes = -(-size // _TRIPS) if count <= _FEW and size <= PAIRWISE_LIMIT else 1
    columns = unfused(list(f.T))

    def insert(lists: Array, rows: tuple[list[Array], Array]) -> tuple[Array, None]:
        squares = sum((b[None] - a[:, None]) ** 2 for a, b in zip(rows[0], columns, strict=True))
        squares = jnp.where(index[None] == rows[1][:, None], jnp.inf, squares)[None]
        lower = jnp.pad(lists[:-1], ((1, 0), (0, 0), (0, 0)))
        return jnp.minimum(lists, jnp.maximum(lower, squares)), None

    rows = [in_blocks(jnp.where(mask, column, jnp.inf), lanes, jnp.inf) for column in columns]
    none = jnp.full((count, lanes, size), jnp.inf, f.dtype)
    lists = lax.scan(insert, none, (rows, in_blocks(index, lanes, 0)))[0].reshape(-1, size)
    return lists if lanes == 1 else jnp.stack(smallest(lists, count))


def _by_sorting(
    f: Float[Array, "N m"], mask: Bool[Array, " N"], count: int
) -> Float[Array, "count N"]:
    index = jnp.arange(len(f), dtype=jnp.int32)

    def ascending(i: Array) -> Array:
        squares = jnp.where(mask & (index != i), squared_distances(f, f[i][None])[:, 0], jnp.inf)
        squares = jnp.pad(squares, (0, max(count - len(f), 0)), constant_values=jnp.inf)
        return -lax.top_k(-squares, count)[0]

    return lax.map(ascending, index, batch_size=min(len(f), PAIRWISE_LIMIT)).T


def nearest(f: Float[Array, "N m"], mask: Bool[Array, " N"], count: int) -> tuple[Array, ...]:
    """Squared distances from every point to its `count` nearest other points in `mask`."""
    if count == 1:
        return (_nearest_squared(f, mask),)
    insertion, sorting = (partial(way, count=count) for way in (_by_insertion, _by_sorting))
    if _FEW < count <= _MANY:
        return tuple(lax.platform_dependent(f, mask, cpu=insertion, default=sorting))
    return tuple((insertion if count <= _FEW else sorting)(f, mask))


def nearest_to(
    f: Float[Array, "N m"], mask: Bool[Array, " N"], count: int, index: Int[Array, ""]
) -> tuple[Array, ...]:
    """`nearest` for one point."""
    others = mask & (jnp.arange(len(f), dtype=jnp.int32) != index)
    distances = squared_distances(f, f[index][None])[:, 0]
    return smallest(jnp.where(others, distances, jnp.inf), count)


def extent(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Frame:
    """The least and greatest value of each objective over `mask`; zeros if it is empty."""
    low = jnp.where(mask[:, None], f, jnp.inf).min(axis=0)
    high = jnp.where(mask[:, None], f, -jnp.inf).max(axis=0)
    return jnp.where(low <= high, low, 0), jnp.where(low <= high, high, 0)


def front_frame(f: Float[Array, "N m"], *masks: Array) -> Frame:
    """For each objective, its extent over the first of the masks in which it has a range."""
    frame = extent(f, masks[0])
    for mask in masks[1:]:
        frame = where(frame[1] > frame[0], frame, extent(f, mask))
    return frame


def corner_frame(f: Float[Array, "N m"], mask: Bool[Array, " N"], frame: Frame) -> Frame:
    """The `frame`, cut down to the points that are best in one objective or in all but one.

    This drops points that are far worse in one objective for a negligible gain in another, which
    dominance cannot remove (Ikeda, Kita and Kobayashi 2001). An objective is not cut if that would
    leave many points far outside, as it does while a corner of the front is still missing.
    """
    low, high = frame
    axes = jnp.eye(f.shape[1], dtype=f.dtype)
    weights = jnp.vstack([axes, 1 - axes]) + _LEAST_TRADE_OFF
    for _ in range(2):
        sums = (rescale(f, low, high)[None] * weights[:, None]).sum(axis=2)
        corners = f[jnp.where(mask[None], sums, jnp.inf).argmin(axis=1)].max(axis=0)
        far = mask[:, None] & (f > (low + _FAR_OUTSIDE * (corners - low))[None])
        are_few = far.sum(axis=0, dtype=f.dtype) < _MOST_OUTSIDE * mask.sum(dtype=f.dtype)
        high = jnp.where(are_few & (corners > low), corners, high)
    return low, high


def rescale(
    f: Float[Array, "N m"], low: Float[Array, " m"], high: Float[Array, " m"]
) -> Float[Array, "N m"]:
    """Map [low, high] to [0, 1]. An objective with no range is only shifted."""
    span = jnp.where(high > low, high - low, 1)
    return (f - jnp.broadcast_to(low, f.shape)) / jnp.broadcast_to(span, f.shape)


def normalise(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Float[Array, "N m"]:
    """The points in `mask` scaled to the unit box; other rows are 0."""
    return jnp.where(mask[:, None], rescale(f, *extent(f, mask)), 0)


def safe_sqrt(squares: Float[Array, "..."]) -> Float[Array, "..."]:
    """A square root whose derivative at 0 is 0."""
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)


def directions(f: Float[Array, "..."]) -> Float[Array, "..."]:
    """Rows scaled to length 1; a zero row stays zero."""
    length = safe_sqrt((f**2).sum(axis=-1, keepdims=True))
    return f / jnp.where(length > 0, length, 1)


def angles(a: Float[Array, "N m"], b: Float[Array, "k m"]) -> Float[Array, "N k"]:
    """(len(a), len(b)). From chords, as the arc cosine loses small angles."""
    half_chords = safe_sqrt(squared_distances(directions(a), directions(b))) / 2
    return 2 * jnp.arcsin(jnp.minimum(half_chords, 1))

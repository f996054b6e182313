"""Distances and scaling in objective space."""

import jax.numpy as jnp
from jax import Array, lax

from jmoea.core.fence import fence
from jmoea.pareto.order import smallest


def squared_distances(a: Array, b: Array) -> Array:
    """(len(a), len(b)). Differences rather than a matrix product, which cancels in float32."""
    return sum(
        ((p[:, None] - q[None]) ** 2 for p, q in zip(a.T, b.T, strict=True)), jnp.zeros((), a.dtype)
    )


def nearest(f: Array, mask: Array, count: int) -> tuple[Array, ...]:
    """Squared distances from every point to its `count` nearest other points in `mask`."""
    columns, index = fence(list(f.T)), jnp.arange(len(f), dtype=jnp.int32)

    def insert(least: Array, row: tuple[list[Array], Array]) -> tuple[Array, None]:
        squares = sum((column - value) ** 2 for column, value in zip(columns, row[0], strict=True))
        squares = jnp.where(index == row[1], jnp.inf, squares)[None]
        return jnp.minimum(least, jnp.maximum(jnp.pad(least[:-1], ((1, 0), (0, 0))), squares)), None

    rows = [jnp.where(mask, column, jnp.inf) for column in columns], index
    return tuple(lax.scan(insert, jnp.full((count, len(f)), jnp.inf, f.dtype), rows)[0])


def nearest_to(f: Array, mask: Array, count: int, index: Array) -> tuple[Array, ...]:
    """`nearest` for one point."""
    others = mask & (jnp.arange(len(f), dtype=jnp.int32) != index)
    distances = squared_distances(f, f[index][None])[:, 0]
    return smallest(jnp.where(others, distances, jnp.inf), count)


def extent(f: Array, mask: Array) -> tuple[Array, Array]:
    """The least and greatest value of each objective over `mask`; zeros if it is empty."""
    low = jnp.where(mask[:, None], f, jnp.inf).min(axis=0)
    high = jnp.where(mask[:, None], f, -jnp.inf).max(axis=0)
    return jnp.where(low <= high, low, 0), jnp.where(low <= high, high, 0)


def rescale(f: Array, low: Array, high: Array) -> Array:
    """Map [low, high] to [0, 1]. An objective with no range is only shifted."""
    span = jnp.where(high > low, high - low, 1)
    return (f - jnp.broadcast_to(low, f.shape)) / jnp.broadcast_to(span, f.shape)


def normalise(f: Array, mask: Array) -> Array:
    """The points in `mask` scaled to the unit box; other rows are 0."""
    return jnp.where(mask[:, None], rescale(f, *extent(f, mask)), 0)


def safe_sqrt(squares: Array) -> Array:
    """A square root whose derivative at 0 is 0."""
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)


def directions(f: Array) -> Array:
    """Rows scaled to length 1; a zero row stays zero."""
    length = safe_sqrt((f**2).sum(axis=-1, keepdims=True))
    return f / jnp.where(length > 0, length, 1)


def angles(a: Array, b: Array) -> Array:
    """(len(a), len(b)). From chords, as the arc cosine loses small angles."""
    half_chords = safe_sqrt(squared_distances(directions(a), directions(b))) / 2
    return 2 * jnp.arcsin(jnp.minimum(half_chords, 1))

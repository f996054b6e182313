"""Sorting and searching, arranged for what XLA compiles well."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, Shaped

from jmoea.pareto.pairwise import PAIRWISE_LIMIT, summed


def sortable(values: Shaped[Array, "..."]) -> Int[Array, "..."]:
    """Integers in the same order as `values` (no NaN). They compare faster than floats."""
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values if values.dtype == np.int64 else values.astype(jnp.int32)
    bits = lax.bitcast_convert_type(values, jnp.int64 if values.dtype.itemsize == 8 else jnp.int32)
    return jnp.where(bits < 0, jnp.iinfo(bits.dtype).min - bits, bits)


def positions(*keys: Array, unrolled: bool = False) -> Int[Array, " N"]:
    """Where each element stands in a stable sort by the keys, most significant first.

    For a short array, counting pairwise comparisons beats XLA's CPU sort.
    """
    size = len(keys[0])
    if size > PAIRWISE_LIMIT:
        return invert(argsort(*keys))
    if len(keys) == 1 and keys[0].dtype == bool:
        before = jnp.cumsum(keys[0], dtype=jnp.int32)
        index = jnp.arange(size, dtype=jnp.int32)
        return jnp.where(keys[0], size - before[-1] + before - 1, index - before)
    columns = [jnp.arange(size, dtype=jnp.int32), *map(sortable, keys[::-1])]

    def is_earlier(row: Sequence[Array], column: Sequence[Array]) -> Array:
        earlier = row[0] < column[0]
        for a, b in zip(row[1:], column[1:], strict=True):
            earlier = a < b + earlier.astype(b.dtype)
        return earlier

    rows = [(column, jnp.iinfo(column.dtype).max) for column in columns]
    return summed(is_earlier, rows, columns, unrolled=unrolled)


def argsort(*keys: Array, unrolled: bool = False) -> Int[Array, " N"]:
    """Indices of a stable sort by the keys, most significant first."""
    if len(keys[0]) <= PAIRWISE_LIMIT:
        return invert(positions(*keys, unrolled=unrolled))
    index = jnp.arange(len(keys[0]), dtype=jnp.int32)
    return lax.sort((*map(sortable, keys), index), num_keys=len(keys))[-1]


def invert(permutation: Int[Array, " N"]) -> Int[Array, " N"]:
    index = jnp.arange(len(permutation), dtype=jnp.int32)
    return (
        jnp.zeros_like(index)
        .at[permutation]
        .set(index, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False)
    )


def argmin(*keys: Array, axis: int = 0) -> Int[Array, "..."]:
    """The first index of the least element by the keys, most significant first."""
    index = lax.broadcasted_iota(jnp.int32, keys[0].shape, axis)
    columns = (*map(sortable, keys), index)

    def lesser(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, ...]:
        first = a[-1] < b[-1]
        for left, right in zip(a[-2::-1], b[-2::-1], strict=True):
            first = (left < right) | ((left == right) & first)
        return tuple(lax.select(first, left, right) for left, right in zip(a, b, strict=True))

    highest = tuple(jnp.array(jnp.iinfo(c.dtype).max, c.dtype) for c in columns)
    return lax.reduce(columns, highest, lesser, (axis,))[-1]


def smallest(values: Float[Array, "..."], count: int) -> tuple[Array, ...]:
    """The `count` least of non-negative values along axis 0, ascending; inf where too few."""
    kind = sortable(values).dtype
    bits = lax.bitcast_convert_type(values, kind)
    infinity = lax.bitcast_convert_type(jnp.array(jnp.inf, values.dtype), kind)

    def merge(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, ...]:
        merged = []
        for k in range(count):
            least = lax.min(a[k], b[k])
            for i in range(k):
                least = lax.min(least, lax.max(a[i], b[k - 1 - i]))
            merged.append(least)
        return tuple(merged)

    lists = (bits, *[jnp.broadcast_to(infinity, bits.shape)] * (count - 1))
    least = lax.reduce(lists, (infinity,) * count, merge, (0,))
    return tuple(lax.bitcast_convert_type(a, values.dtype) for a in least)

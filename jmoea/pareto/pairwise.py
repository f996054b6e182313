"""Work on all pairs of points, in memory that is linear in their number."""

from collections.abc import Callable, Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, Shaped

from jmoea.core.fusion import unfused

# Up to this many rows are done at once, with no loop.
PAIRWISE_LIMIT = 512
# XLA's CPU compiler vectorises a reduction only if it is this short, and stores the whole matrix
# for a longer one. Elementwise work on a few rows at a time is faster still, but compiles slower.
BLOCK, _UNROLLED = 32, 4

# From each coordinate of a row and of a column, broadcast to all pairs, a number for the pair.
Term = Callable[[Sequence[Array], Sequence[Array]], Array]
# Each coordinate of the rows, with a value to pad it by that leaves the result as it is.
Rows = Sequence[tuple[Shaped[Array, " N"], float]]
Columns = Sequence[Shaped[Array, " M"]]


def in_blocks(values: Shaped[Array, "..."], size: int, fill: float) -> Shaped[Array, "..."]:
    """The last axis cut into padded blocks: (..., N) becomes (blocks, size, ...)."""
    values = jnp.moveaxis(values, -1, 0)
    padding = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding, constant_values=fill).reshape(-1, size, *values.shape[1:])


def _over_rows(
    term: Term, rows: Rows, columns: Columns, merge: Callable[[Array, Array], Array], unrolled: bool
) -> Shaped[Array, " M"]:
    size, width = len(rows[0][0]), len(columns[0])
    unrolled = unrolled and BLOCK < size <= PAIRWISE_LIMIT
    length = _UNROLLED if unrolled else min(size, BLOCK)
    blocks, columns = unfused(([in_blocks(row, length, fill) for row, fill in rows], list(columns)))

    def terms(rows: Sequence[Array]) -> Array:
        shape = (*rows[0].shape, width)
        own = [jnp.broadcast_to(row[..., None], shape) for row in rows]
        return term(own, [jnp.broadcast_to(column, shape) for column in columns])

    def merged(values: Array, axis: int) -> Array:
        return values.sum(axis, values.dtype) if merge is jnp.add else values.min(axis)

    def with_block(so_far: Array, block: Sequence[Array]) -> tuple[Array, None]:
        return merge(so_far, merged(terms(block), 0)), None

    if size > PAIRWISE_LIMIT:
        first = merged(terms([block[0] for block in blocks]), 0)
        return lax.scan(with_block, first, [block[1:] for block in blocks])[0]
    if unrolled:
        parts = (terms([block[:, i] for block in blocks]) for i in range(_UNROLLED))
        return merged(unfused(reduce(merge, parts)), 0)
    return merged(merged(terms(blocks), 1), 0)


def summed(term: Term, rows: Rows, columns: Columns, *, unrolled: bool = False) -> Int[Array, " M"]:
    """For each column, the sum of an integer or a flag over all rows."""
    return _over_rows(lambda *pair: term(*pair).astype(jnp.int32), rows, columns, jnp.add, unrolled)


def least(term: Term, rows: Rows, columns: Columns) -> Shaped[Array, " M"]:
    """For each column, the least term over all rows."""
    return _over_rows(term, rows, columns, jnp.minimum, unrolled=False)

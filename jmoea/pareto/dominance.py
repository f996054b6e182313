"""Pareto dominance, with all objectives minimised."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import and_, or_

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Real, Shaped, UInt32

from jmoea.core import checks
from jmoea.core.arrays import Mask, Numbers, Points
from jmoea.core.fusion import unfused
from jmoea.core.precision import keeps_precision
from jmoea.pareto.pairwise import in_blocks, summed

WORD = 32


@keeps_precision
def dominates(
    a: Real[Array, "... m"] | Numbers, b: Real[Array, "... m"] | Numbers
) -> Bool[Array, "..."]:
    """Whether `a` is nowhere worse than `b` and somewhere better. Leading axes broadcast.

    >>> dominates([[1, 2], [2, 2]], [2, 2]).tolist()
    [True, False]
    """
    a, b = checks.floats("a", a), checks.floats("b", b)
    if a.ndim == 0 or a.shape[-1:] != b.shape[-1:]:
        raise ValueError(f"a and b must end in the same objectives, got {a.shape} and {b.shape}")
    objectives = range(a.shape[-1])
    return dominates_by_objective([a[..., k] for k in objectives], [b[..., k] for k in objectives])


def dominates_by_objective(a: Iterable[Array], b: Iterable[Array]) -> Bool[Array, "..."]:
    """`dominates` for points given as one array per objective, without the argument checks."""
    # A Python loop over objectives: XLA reduces a short last axis slowly.
    pairs = [jnp.broadcast_arrays(p, q) for p, q in zip(a, b, strict=True)]
    return reduce(and_, [p <= q for p, q in pairs]) & reduce(or_, [p < q for p, q in pairs])


def dominator_weight(f: Float[Array, "N m"], weights: Shaped[Array, " N"]) -> Int[Array, " N"]:
    """For each point, the summed integer weights of the points that dominate it."""

    def weight(row: Sequence[Array], column: Sequence[Array]) -> Array:
        return jnp.where(dominates_by_objective(row[1:], column), row[0], 0)

    return summed(weight, [(values, 0) for values in (weights.astype(jnp.int32), *f.T)], list(f.T))


def pack(flags: Bool[Array, "..."]) -> UInt32[Array, "..."]:
    """Booleans along axis 1 (32 of them) as the bits of one word."""
    bit = jnp.uint32(1) << lax.broadcasted_iota(jnp.uint32, flags.shape, 1)
    return jnp.where(flags, bit, jnp.uint32(0)).sum(axis=1, dtype=jnp.uint32)


def dominator_bits(f: Float[Array, "N m"]) -> UInt32[Array, "words N"]:
    """(words, N): bit i of word w in column j says that point 32 w + i dominates point j."""
    columns = list(f.T)
    blocks, columns = unfused(([in_blocks(c, WORD, 0) for c in columns], columns))
    return pack(dominates_by_objective([block[..., None] for block in blocks], columns))


@jax.jit
def _non_dominated(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Bool[Array, " N"]:
    return mask & (dominator_weight(f, mask) == 0)


@keeps_precision
def non_dominated(f: Points, mask: Mask | None = None) -> Bool[Array, " N"]:
    """A mask of the points that no other point dominates. It takes O(m N²) time and O(N) memory.

    Copies of a point do not dominate each other. Masked and non-finite rows are False.

    >>> non_dominated([[1, 3], [2, 2], [3, 3]]).tolist()
    [True, True, False]
    """
    f, mask = checks.points(f, mask)
    return _non_dominated(f, mask) if len(f) else mask


def first_copies(f: Float[Array, "N d"], mask: Bool[Array, " N"]) -> Bool[Array, " N"]:
    """`mask` without the rows that equal an earlier row in it."""
    index = jnp.arange(len(f), dtype=jnp.int32)

    def is_earlier_copy(row: Sequence[Array], column: Sequence[Array]) -> Array:
        same = (a == b for a, b in zip(row[1:], column[1:], strict=True))
        return reduce(and_, same, row[0] < column[0])

    rows = [(jnp.where(mask, index, len(f)), len(f)), *((values, 0) for values in f.T)]
    return mask & (summed(is_earlier_copy, rows, [index, *f.T]) == 0)

"""Ranking large sets in O(N) memory.

In lexicographic order, only earlier points can dominate, and a rank is one more than the highest
among them. Blocks of that order are ranked in turn.
"""

from functools import reduce
from operator import and_

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.pareto.order import argsort, invert
from jmoea.pareto.pairwise import in_blocks


def _covers(earlier: Float[Array, "N d"], later: Float[Array, "N d"]) -> Bool[Array, "N N"]:
    """Blocks are (size, m - 1), without the objective that they are sorted by."""
    return reduce(
        and_,
        [
            a[:, None] <= b[None]
            for a, b in zip(*unfused((list(earlier.T), list(later.T))), strict=True)
        ],
    )


def _within(
    block: Float[Array, "N d"], counts: Bool[Array, " N"], floor: Int[Array, " N"]
) -> Int[Array, " N"]:
    """A block's ranks, given the least that earlier blocks allow. Only `counts` rows dominate."""
    index = jnp.arange(len(block), dtype=jnp.int32)
    covers = unfused(
        (_covers(block, block) & counts[:, None] & (index[:, None] < index[None])).astype(jnp.int32)
    )

    def relax(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks = jnp.maximum(floor, (covers * (carry[0] + 1)[:, None]).max(axis=0))
        return ranks, (ranks != carry[0]).any()

    return lax.while_loop(lambda carry: carry[1], relax, (floor, jnp.array(True)))[0]


def _sweep(
    blocks: Float[Array, "blocks size 1"], counts: Bool[Array, "blocks size"]
) -> Int[Array, "blocks size"]:
    """Two objectives, in O(N log N): each front is summed up by its lowest second objective."""

    def add(lowest: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        values = block[0][:, 0]
        ranks = _within(
            block[0], block[1], jnp.searchsorted(lowest, values, side="right").astype(jnp.int32)
        )
        return lowest.at[ranks].min(jnp.where(block[1], values, jnp.inf), mode="drop"), ranks

    return lax.scan(add, jnp.full(counts.size, jnp.inf, blocks.dtype), (blocks, counts))[1]


def _blockwise(
    blocks: Float[Array, "blocks size d"], counts: Bool[Array, "blocks size"]
) -> Int[Array, "blocks size"]:
    def add(i: Array, above: Array) -> Array:
        def meet(j: Array, floor: Array) -> Array:
            covered = jnp.where(_covers(blocks[j], blocks[i]), unfused(above[j])[:, None], 0)
            return jnp.maximum(floor, covered.max(axis=0))

        ranks = _within(blocks[i], counts[i], lax.fori_loop(0, i, meet, jnp.zeros_like(above[0])))
        return above.at[i].set(jnp.where(counts[i], ranks + 1, 0))

    return lax.fori_loop(0, len(blocks), add, jnp.zeros(counts.shape, jnp.int32)) - 1


def rank_large(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Int[Array, " N"]:
    """Every point's rank; N outside `mask`."""
    size, n_obj = f.shape
    order = argsort(~mask, *f.T)
    f, usable = take((f, mask), order)
    first = usable & jnp.pad((f[1:] != f[:-1]).any(axis=1), (1, 0), constant_values=True)
    rest, length = f[:, 1:] if n_obj > 1 else f, 64 if n_obj <= 2 else 256
    blocks = in_blocks(rest.T, length, 0), in_blocks(first, length, False)
    ranks = (_sweep if n_obj <= 2 else _blockwise)(*blocks).ravel()
    # A copy takes the rank of the first of its kind.
    ranks = take(ranks, lax.cummax(jnp.where(first, jnp.arange(size, dtype=jnp.int32), 0)))
    return take(jnp.where(usable, ranks, size), invert(order))

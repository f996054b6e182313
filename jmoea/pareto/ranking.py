"""Non-dominated sorting."""

from functools import reduce
from operator import and_

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points
from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.core.precision import keeps_precision
from jmoea.pareto.dominance import WORD, dominator_bits, pack
from jmoea.pareto.on_host import usable_points
from jmoea.pareto.order import argsort, invert
from jmoea.pareto.pairwise import in_blocks

# Up to these sizes, a matrix of dominance bits is faster.
_SWEEP_FROM, _BLOCKS_FROM = 1500, 4000


def _weakly_dominates(
    earlier: Float[Array, "N d"], later: Float[Array, "N d"]
) -> Bool[Array, "N N"]:
    """Blocks are (size, m - 1), without the objective that they are sorted by."""
    columns = zip(*unfused((list(earlier.T), list(later.T))), strict=True)
    return reduce(and_, [a[:, None] <= b[None] for a, b in columns])


def _rank_block(
    block: Float[Array, "N d"], counts: Bool[Array, " N"], floor: Int[Array, " N"]
) -> Int[Array, " N"]:
    """A block's ranks, given the least that earlier blocks allow. Only `counts` rows dominate."""
    index = jnp.arange(len(block), dtype=jnp.int32)
    covers = _weakly_dominates(block, block) & counts[:, None] & (index[:, None] < index[None])
    covers = unfused(covers.astype(jnp.int32))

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
        floor = jnp.searchsorted(lowest, values, side="right").astype(jnp.int32)
        ranks = _rank_block(*block, floor)
        return lowest.at[ranks].min(jnp.where(block[1], values, jnp.inf), mode="drop"), ranks

    return lax.scan(add, jnp.full(counts.size, jnp.inf, blocks.dtype), (blocks, counts))[1]


def _blockwise(
    blocks: Float[Array, "blocks size d"], counts: Bool[Array, "blocks size"]
) -> Int[Array, "blocks size"]:
    def add(i: Array, above: Array) -> Array:
        def meet(j: Array, floor: Array) -> Array:
            covers = _weakly_dominates(blocks[j], blocks[i])
            return jnp.maximum(floor, jnp.where(covers, unfused(above[j])[:, None], 0).max(axis=0))

        floor = lax.fori_loop(0, i, meet, jnp.zeros_like(above[0]))
        ranks = _rank_block(blocks[i], counts[i], floor)
        return above.at[i].set(jnp.where(counts[i], ranks + 1, 0))

    return lax.fori_loop(0, len(blocks), add, jnp.zeros(counts.shape, jnp.int32)) - 1


def _rank_large(f: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Int[Array, " N"]:
    """Every point's rank in O(N) memory; N outside `mask`.

    In lexicographic order, only earlier points can dominate, and a rank is one more than the
    highest among them. Blocks of that order are ranked in turn.
    """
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


@jax.jit
def rank_until(
    f: Float[Array, "N m"], mask: Bool[Array, " N"], needed: Int[Array, ""] | int
) -> Int[Array, " N"]:
    """Ranks of the best fronts that hold at least `needed` points; every other row gets N."""
    size = len(f)
    needed = jnp.minimum(needed, mask.sum(dtype=jnp.int32))
    if size > (_SWEEP_FROM if f.shape[1] <= 2 else _BLOCKS_FROM):
        ranks = _rank_large(f, mask)
        ranked = jnp.zeros(size + 1, jnp.int32).at[ranks].add(1).cumsum(dtype=jnp.int32)
        return jnp.where(ranks <= (ranked < needed).sum(dtype=jnp.int32), ranks, size)
    dominators = dominator_bits(f)

    def peel(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        ranks, waiting, level, _ = carry
        blocked = (dominators & waiting[:, None]).max(axis=0) != 0
        ranks = jnp.where(mask & ~blocked, jnp.minimum(ranks, level), ranks)
        waiting = pack(in_blocks(mask & (ranks == size), WORD, False))
        return ranks, waiting, level + 1, lax.population_count(waiting).sum(dtype=jnp.int32)

    total = mask.sum(dtype=jnp.int32)
    start = jnp.full(size, size, jnp.int32), pack(in_blocks(mask, WORD, False)), jnp.int32(0)
    return lax.while_loop(lambda carry: total - carry[3] < needed, peel, (*start, total))[0]


@keeps_precision
def _rank_on_device(f: Points, mask: Mask | None) -> Int[Array, " N"]:
    f, mask = checks.points(f, mask)
    return rank_until(f, mask, len(f)) if len(f) else jnp.zeros(0, jnp.int32)


def rank(f: Points, mask: Mask | None = None) -> Int[Array, " N"]:
    """Non-dominated sorting: the number of the front that each point is in, starting from 0.

    Copies share a rank. Masked and non-finite rows get N, which is after every front. Memory
    is O(N) for large sets, and time O(N log N) for 2 objectives and O(m N²) above.
    Points that are on a CPU and not traced are ranked by moocore.

    >>> rank([[1, 3], [2, 2], [3, 3], [2, 2]]).tolist()
    [0, 0, 1, 0]
    """
    if (usable := usable_points(f, mask)) is None or not len(usable[0]):
        return _rank_on_device(f, mask)
    import moocore

    size = np.shape(f)[0]
    ranks = np.full(size, size, np.int32)
    ranks[usable[1]] = moocore.pareto_rank(usable[0])
    return jnp.asarray(ranks)

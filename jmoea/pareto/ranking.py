"""Non-dominated sorting."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points
from jmoea.core.precision import keeps_precision
from jmoea.pareto.dominance import WORD, dominator_bits, pack
from jmoea.pareto.layers import rank_large
from jmoea.pareto.on_host import usable_points
from jmoea.pareto.pairwise import in_blocks

# Up to these sizes, a matrix of dominance bits is faster.
_SWEEP_FROM, _BLOCKS_FROM = 1500, 4000


@jax.jit
def rank_until(
    f: Float[Array, "N m"], mask: Bool[Array, " N"], needed: Int[Array, ""] | int
) -> Int[Array, " N"]:
    """Ranks of the best fronts that hold at least `needed` points; every other row gets N."""
    size = len(f)
    needed = jnp.minimum(needed, mask.sum(dtype=jnp.int32))
    if size > (_SWEEP_FROM if f.shape[1] <= 2 else _BLOCKS_FROM):
        ranks = rank_large(f, mask)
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
def _by_kernel(f: Points, mask: Mask | None) -> Int[Array, " N"]:
    f, mask = checks.points(f, mask)
    return rank_until(f, mask, len(f)) if len(f) else jnp.zeros(0, jnp.int32)


def rank(f: Points, mask: Mask | None = None) -> Int[Array, " N"]:
    """The front of each point, 0 being the non-dominated one.

    Copies share a rank. Masked and non-finite rows get N, which is after every front. Memory
    is O(N) for large sets, and time O(N log N) for 2 objectives and O(m N²) above.
    Concrete points on a CPU go to moocore.

    >>> rank([[1, 3], [2, 2], [3, 3], [2, 2]]).tolist()
    [0, 0, 1, 0]
    """
    if (usable := usable_points(f, mask)) is None or not len(usable[0]):
        return _by_kernel(f, mask)
    import moocore

    size = np.shape(f)[0]
    ranks = np.full(size, size, np.int32)
    ranks[usable[1]] = moocore.pareto_rank(usable[0])
    return jnp.asarray(ranks)

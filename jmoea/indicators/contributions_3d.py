"""Hypervolume contributions in three objectives without a loop, and their update for one point.

The plane is cut into a grid, and the points that cover each cell are a set of bits. Points are
measured from the reference point, as in `sweeps`.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.indicators.sweeps import widths_after
from jmoea.pareto.dominance import WORD, pack
from jmoea.pareto.order import argsort, smallest
from jmoea.pareto.pairwise import BLOCK, in_blocks, summed

# A point of a front has about six neighbours, and twice as many behind those.
_NEIGHBOURS = 20


def _lowest_bit(word: UInt32[Array, "..."]) -> Int[Array, "..."]:
    """Its place, read off a float's exponent; negative if there is none."""
    alone = (word & (~word + jnp.uint32(1))).astype(jnp.int32).astype(jnp.float32)
    return ((lax.bitcast_convert_type(alone, jnp.int32) >> 23) & 255) - 127


def _first_two(
    words: list[UInt32[Array, "N N"]], none: int
) -> tuple[Int[Array, "N N"], Int[Array, "N N"]]:
    first = second = jnp.full(words[0].shape, none, jnp.int32)
    for number, word in reversed(list(enumerate(words))):
        rest, offset = word & (word - jnp.uint32(1)), WORD * number
        second = jnp.where(
            rest != 0, offset + _lowest_bit(rest), jnp.where(word != 0, first, second)
        )
        first = jnp.where(word != 0, offset + _lowest_bit(word), first)
    return first, second


def by_cells(
    y: Float[Array, "N 3"], floor: Float[Array, ""] | float = 0
) -> tuple[Float[Array, " N"], Float[Array, ""]]:
    """For points in ascending order of their last objective: what each alone covers, and what none
    does between `floor` on that axis and the least values on the others.

    Over a cell, the lowest point that covers it owns the column up to the second lowest.
    """
    plane = lax.stop_gradient(y[:, :2].T)
    blocks, plane = unfused((in_blocks(plane, WORD, jnp.inf), plane))
    covers = pack(blocks[..., None] <= plane[None, None])
    covers, (across, along) = unfused((covers, [widths_after(axis) for axis in y[:, :2].T]))
    first, second = unfused(_first_two([a[:, None] & b[None] for a, b in covers], len(y)))
    heights, areas = jnp.pad(y[:, 2], (0, 1)), across[:, None] * along[None]
    lowest = take(heights, first)
    volumes = (take(heights, second) - lowest) * areas
    owners = jnp.zeros_like(heights).at[first]
    owned = owners.add(volumes, mode="promise_in_bounds", wrap_negative_indices=False)
    return owned[:-1], ((lowest - floor) * areas).sum()


def _nearby(y: Float[Array, "N 3"], point: Float[Array, "3"]) -> Bool[Array, " N"]:
    """A row that is worse than the point on one axis only hides all beyond it on that axis."""
    gaps = y - point[None]
    walls = (gaps > 0) & ((gaps > 0).sum(axis=1, keepdims=True) == 1)
    second = smallest(jnp.where(walls, gaps, jnp.inf), 2)[1]
    return (gaps <= second[None]).all(axis=1)


def _dominator_counts(clipped: Float[Array, "k 3"]) -> Int[Array, " k"]:
    """How many other rows dominate each. Of equal rows, the earlier dominates the later."""
    columns = [jnp.arange(len(clipped), dtype=jnp.int32), *clipped.T]

    def covers(row: Sequence[Array], column: Sequence[Array]) -> Array:
        (i, a, b, c), (j, x, y, z) = row, column
        return (a <= x) & (b <= y) & (c <= z) & ((a < x) | (b < y) | (c < z) | (i < j))

    return summed(covers, [(column, len(clipped)) for column in columns], columns)


def joint_contributions(
    y: Float[Array, "N 3"], point: Float[Array, "3"]
) -> tuple[Float[Array, ""], Float[Array, " N"], Bool[Array, ""]]:
    """What `point` alone adds to `y`, what it takes from each row, and whether that is exact.

    Points are measured from the reference point. Only rows that cover part of the point's box
    first or second matter; the answer is exact unless there are unusually many of them.
    """
    size, room, near = len(y), BLOCK * (1 + len(y) // (4 * BLOCK)), _nearby(y, point)
    count = jnp.cumsum(near, dtype=jnp.int32)
    rows = jnp.full(room, size, jnp.int32)
    rows = rows.at[jnp.where(near, count - 1, room)].set(
        jnp.arange(size, dtype=jnp.int32), mode="drop"
    )
    clipped = unfused(jnp.maximum(take(jnp.pad(y, ((0, 1), (0, 0))), rows), point[None]))
    matters = (_dominator_counts(clipped) < 2) & (rows < size)
    chosen = argsort(jnp.where(matters, clipped[:, 2], jnp.inf))[: _NEIGHBOURS - 1]
    # The last is the box's own corner, at the height of its lid. It covers nothing.
    corner = jnp.where(jnp.arange(3) < 2, point, 0)[None]
    kept = jnp.where(take(matters, chosen)[:, None], take(clipped, chosen), corner)
    shared, own = by_cells(unfused(jnp.vstack([kept, corner])), point[2])
    losses = jnp.zeros(size, y.dtype).at[take(rows, chosen)].set(shared[:-1], mode="drop")
    return own, losses, (count[-1] <= room) & (matters.sum(dtype=jnp.int32) < _NEIGHBOURS)

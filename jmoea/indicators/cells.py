"""Three objectives without a loop: who covers each cell of a grid, as a set of bits.

Points are measured from the reference point, as in `sweeps`.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.indicators.sweeps import widths_after
from jmoea.pareto.dominance import WORD, pack
from jmoea.pareto.pairwise import in_blocks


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
    owned = (
        jnp.zeros_like(heights)
        .at[first]
        .add(
            (take(heights, second) - lowest) * areas,
            mode="promise_in_bounds",
            wrap_negative_indices=False,
        )
    )
    return owned[:-1], ((lowest - floor) * areas).sum()

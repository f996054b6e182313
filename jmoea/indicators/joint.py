"""How one point changes the others' contributions, in three objectives."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.indicators.cells import by_cells
from jmoea.pareto.order import argsort, smallest
from jmoea.pareto.pairwise import BLOCK, summed

# A point of a front has about six neighbours, and twice as many behind those.
_NEIGHBOURS = 20


def _nearby(y: Float[Array, "N 3"], point: Float[Array, "3"]) -> Bool[Array, " N"]:
    """A row that is worse than the point on one axis only walls off all beyond it on that axis."""
    gaps = y - point[None]
    walls = (gaps > 0) & ((gaps > 0).sum(axis=1, keepdims=True) == 1)
    second = smallest(jnp.where(walls, gaps, jnp.inf), 2)[1]
    return (gaps <= second[None]).all(axis=1)


def _coverers(shadows: Float[Array, "k 3"]) -> Int[Array, " k"]:
    """How many others cover each. Of equal shadows, the earlier covers the later."""
    columns = [jnp.arange(len(shadows), dtype=jnp.int32), *shadows.T]

    def covers(row: Sequence[Array], column: Sequence[Array]) -> Array:
        (i, a, b, c), (j, x, y, z) = row, column
        return (a <= x) & (b <= y) & (c <= z) & ((a < x) | (b < y) | (c < z) | (i < j))

    return summed(covers, [(column, len(shadows)) for column in columns], columns)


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
    shadows = unfused(jnp.maximum(take(jnp.pad(y, ((0, 1), (0, 0))), rows), point[None]))
    matters = (_coverers(shadows) < 2) & (rows < size)
    chosen = argsort(jnp.where(matters, shadows[:, 2], jnp.inf))[: _NEIGHBOURS - 1]
    # The last is the box's own corner, at the height of its lid. It covers nothing.
    corner = jnp.where(jnp.arange(3) < 2, point, 0)[None]
    kept = jnp.where(take(matters, chosen)[:, None], take(shadows, chosen), corner)
    shared, own = by_cells(unfused(jnp.vstack([kept, corner])), point[2])
    losses = jnp.zeros(size, y.dtype).at[take(rows, chosen)].set(shared[:-1], mode="drop")
    return own, losses, (count[-1] <= room) & (matters.sum(dtype=jnp.int32) < _NEIGHBOURS)

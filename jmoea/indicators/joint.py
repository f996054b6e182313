"""How one point changes the others' contributions, in three objectives."""

import jax.numpy as jnp
from jax import Array

from jmoea.core.fence import fence
from jmoea.core.population import take
from jmoea.pareto.order import smallest

# A point of a front has about six neighbours, and twice as many behind those.
_NEIGHBOURS = 20


def _cells(starts: Array) -> Array:
    """The width from each start to the next; of equal starts, only the last has one."""
    index = jnp.arange(len(starts), dtype=jnp.int32)
    later = (starts[:, None] > starts[None]) | (
        (starts[:, None] == starts[None]) & (index[:, None] > index[None])
    )
    return jnp.where(later, starts[:, None], 0).min(axis=0) - starts


def joint_contributions(y: Array, point: Array) -> tuple[Array, Array, Array]:
    """What `point` alone adds to `y`, what it takes from each row, and whether that is exact.

    Points are measured from the reference point. Only rows that cover part of the point's box
    first or second matter; the answer is exact unless there are unusually many of them.
    """
    shadows, index = jnp.maximum(y, point[None]), jnp.arange(len(y), dtype=jnp.int32)
    a, b, c = fence(list(shadows.T))
    covers = (a[:, None] <= a[None]) & (b[:, None] <= b[None]) & (c[:, None] <= c[None])
    # Of equal shadows, the earlier covers the later.
    differs = (a[:, None] != a[None]) | (b[:, None] != b[None]) | (c[:, None] != c[None])
    matters = (covers & (differs | (index[:, None] < index[None]))).sum(axis=0, dtype=jnp.int32) < 2
    slot = jnp.where(matters, jnp.cumsum(matters, dtype=jnp.int32), _NEIGHBOURS)
    rows = jnp.full(_NEIGHBOURS, len(y), jnp.int32).at[slot].set(index, mode="drop")
    # Slot 0 holds the box's own corner, at the height of its lid.
    corner = point.at[2].set(0)
    a, b, c = fence(list(take(jnp.concatenate([shadows, corner[None]]), rows).T))
    xs, ys, area = fence(
        [
            grid.ravel()
            for grid in jnp.broadcast_arrays(
                a[:, None], b[None], _cells(a)[:, None] * _cells(b)[None]
            )
        ]
    )
    lid, rises = fence((-point[2], c - point[2]))
    heights = jnp.where((a[:, None] <= xs[None]) & (b[:, None] <= ys[None]), rises[:, None], lid)
    lowest, second = smallest(heights, 2)
    shared = jnp.where(heights == lowest[None], ((second - lowest) * area)[None], 0).sum(axis=1)
    losses = jnp.zeros(len(y), y.dtype).at[rows].set(shared, mode="drop")
    return (lowest * area).sum(), losses, matters.sum(dtype=jnp.int32) < _NEIGHBOURS

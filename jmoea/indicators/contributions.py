"""Hypervolume contributions: the volume that each point alone dominates."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jmoea.core.arrays import Mask, Points, Vector
from jmoea.core.host import call_host
from jmoea.core.population import take
from jmoea.core.precision import keeps_precision
from jmoea.indicators.contributions_3d import by_cells
from jmoea.indicators.exact import DEVICE_LIMIT, from_reference, host_exclusive
from jmoea.indicators.sweeps import columns, staircase
from jmoea.pareto.dominance import non_dominated
from jmoea.pareto.order import invert
from jmoea.pareto.pairwise import least

# The work for a cell grows with the number of points, so beyond this a sweep is faster.
_MOST_BY_CELLS = 256
# The volume that each point owns; and over each column, the owner and the two lowest heights.
Sweep = tuple[Array, Array, Array, Array]


def _sweep_2d(y: Float[Array, "N 1"], widths: Float[Array, " N"]) -> Float[Array, " N"]:
    """Over each column, the lowest point owns the strip up to the second lowest."""
    owner, lowest = staircase(y[:, 0])
    second = staircase(jnp.maximum(y[:, 0], jnp.pad(lowest[:-1], (1, 0))))[1]
    return jnp.zeros(len(y) + 1, y.dtype).at[owner].add((second - lowest) * widths)[1:]


def _sweep_3d(y: Float[Array, "N 2"], depths: Float[Array, " N"]) -> Float[Array, " N"]:
    start, widths = columns(y[:, 0])
    index = jnp.arange(len(y), dtype=jnp.int32)

    def slab(carry: Sweep, point: Sequence[Array]) -> tuple[Sweep, None]:
        (owned, owner, lowest, second), (i, first, height, depth) = carry, point
        heights = jnp.where(index >= first, height, 0)
        second = jnp.minimum(second, jnp.maximum(lowest, heights))
        owner, lowest = jnp.where(heights < lowest, i, owner), jnp.minimum(lowest, heights)
        owned = owned.at[owner].add((second - lowest) * widths * depth, mode="promise_in_bounds")
        return (owned, owner, lowest, second), None

    zeros = jnp.zeros_like(widths)
    return lax.scan(slab, (zeros, index, zeros, zeros), (index, start, y[:, 1], depths))[0][0]


def _sweep_4d(y: Float[Array, "N 3"], depths: Float[Array, " N"]) -> Float[Array, " N"]:
    index = jnp.arange(len(y), dtype=jnp.int32)

    def slab(owned: Array, i: Array) -> tuple[Array, None]:
        return owned + depths[i] * exclusive(jnp.where((index <= i)[:, None], y, 0)), None

    return lax.scan(slab, jnp.zeros_like(depths), index)[0]


def _on_host(y: np.ndarray) -> np.ndarray:
    return np.array([host_exclusive(point, np.delete(y, i, axis=0)) for i, point in enumerate(y)])


@jax.jit
def exclusive(y: Float[Array, "N m"]) -> Float[Array, " N"]:
    """The contributions of points measured from the reference point, as in `sweeps`."""
    if y.shape[1] > DEVICE_LIMIT:
        return call_host(_on_host, y.shape[:1], y)
    place, depths = columns(y[:, -1])
    if y.shape[1] == 1:
        return jnp.where(place == 0, depths[0], 0)
    if y.shape[1] == 3 and len(y) <= _MOST_BY_CELLS:
        return take(by_cells(take(y, invert(place)))[0], place)
    sweep = {2: _sweep_2d, 3: _sweep_3d, 4: _sweep_4d}[y.shape[1]]
    return take(sweep(take(y, invert(place))[:, :-1], depths), place)


def exclusive_2d(f: Float[Array, "N 2"], y: Float[Array, "N 2"]) -> Float[Array, " N"]:
    """`exclusive(y)` for non-dominated points `f` in two objectives: the box up to the neighbours.

    Neighbours are found in `f`, as the rounding of `y` can make ties.
    """
    index = jnp.arange(len(f), dtype=jnp.int32)

    def beyond(row: Sequence[Array], column: Sequence[Array]) -> Array:
        return jnp.where((row[0] >= column[0]) & (row[1] != column[1]), row[2], 0)

    width, height = (
        least(beyond, [(raw, 0), (index, 0), (own, 0)], [raw, index]) - own
        for raw, own in zip(f.T, y.T, strict=True)
    )
    return width * height


@keeps_precision
def hv_contributions(
    f: Points, ref: Vector, mask: Mask | None = None, *, ignore_dominated: bool = False
) -> Float[Array, " N"]:
    """The hypervolume that would be lost without each point.

    Points that are dominated, repeated, masked or beyond `ref` get 0. A dominated point still
    reduces its dominator's contribution; `ignore_dominated` drops such points first, as moocore
    does by default. It costs as much as `hypervolume`, and is differentiable up to 4 objectives.

    >>> hv_contributions([[0, 2], [1, 1], [2, 0], [2, 0]], [4, 4]).tolist()
    [2.0, 1.0, 0.0, 0.0]
    """
    y = from_reference(f, ref, mask)
    if ignore_dominated:
        y = jnp.where(non_dominated(y)[:, None], y, 0)
    return exclusive(y)[: np.shape(f)[0]]

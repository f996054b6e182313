"""The uncrowded hypervolume (Touré et al. 2019; Deist et al. 2020)."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points, Vector
from jmoea.core.precision import keeps_precision
from jmoea.indicators.exact import from_reference, volume
from jmoea.pareto.dominance import non_dominated
from jmoea.pareto.order import argsort


def _corners_2d(y: Float[Array, "N m"], members: Bool[Array, " N"]) -> Float[Array, "N m"]:
    """The nearest inner corner of the staircase; its one point, or the origin, if it has none."""
    steps = jnp.where(members[:, None], y, 0)[argsort(~members, y[:, 0])]
    count, index = members.sum(dtype=jnp.int32), jnp.arange(len(y), dtype=jnp.int32)
    corners = jnp.stack([jnp.roll(steps[:, 0], -1), steps[:, 1]], axis=1)
    corners = jnp.where(count > 1, corners, steps)
    squares = sum(jnp.maximum(y[:, k, None] - corners[None, :, k], 0) ** 2 for k in range(2))
    return corners[jnp.where(index[None] < jnp.maximum(count - 1, 1), squares, jnp.inf).argmin(1)]


def _greedy_corners(y: Float[Array, "N m"], members: Bool[Array, " N"]) -> Float[Array, "N m"]:
    """Slide down the diagonal to the front, then back up each axis as far as the front allows."""
    axes = range(y.shape[1])
    gaps = [y[:, k, None] - y[None, :, k] for k in axes]
    slide = jnp.where(members[None], jnp.stack(gaps).min(axis=0), 0).max(axis=1)
    drops = [jnp.maximum(slide, y.max(axis=1))] * len(axes)
    for k in axes:
        blocks = jnp.stack([gaps[j] > drops[j][:, None] for j in axes if j != k]).all(axis=0)
        drops[k] = jnp.maximum(jnp.where(blocks & members[None], gaps[k], 0).max(axis=1), y[:, k])
    return y - jnp.stack(drops, axis=1)


@jax.jit
def _uncrowded(
    inside: Float[Array, "N m"], y: Float[Array, "N m"], usable: Bool[Array, " N"]
) -> Float[Array, ""]:
    """Both sets are measured from the reference point. Only `y` has the points beyond it."""
    plain = lax.stop_gradient(y)
    members = non_dominated(plain, usable & (plain < 0).all(axis=1))
    corners = (_corners_2d if y.shape[1] == 2 else _greedy_corners)(plain, members)
    shortfalls = jnp.where((usable & ~members)[:, None] & (plain > corners), y - corners, 0)
    penalty = (shortfalls**2).sum()
    return volume(inside) - penalty / jnp.maximum(usable.sum(), 1).astype(y.dtype)


@keeps_precision
def uncrowded_hypervolume(f: Points, ref: Vector, mask: Mask | None = None) -> Float[Array, ""]:
    """The hypervolume, less the mean squared distance that points must move to add to it.

    Dominated points and points beyond `ref` thus get a gradient too. With 2 objectives the
    distance is to the nearest inner corner of the front, as in Deist et al. With more, it is to a
    corner found greedily, which need not be the nearest. Derivatives treat the corners as
    constants. It takes O(m² N²) time.
    """
    inside = from_reference(f, ref, mask)
    f, usable = checks.points(f, mask, width=inside.shape[1])
    if not len(f):
        return jnp.zeros((), f.dtype)
    return _uncrowded(inside, f - jnp.broadcast_to(checks.floats("ref", ref), f.shape), usable)

"""Estimates of each point's exclusive hypervolume, for selection in many objectives.

Points are measured from the reference point, as in `sweeps`. Results are logarithms, since a
product of many short sides underflows.
"""

import math
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax, logsumexp
from jaxtyping import Float, Int

from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.indicators.estimate import sobol
from jmoea.pareto.order import argmin, argsort


def _gaps(y: Float[Array, "N m"], rows: Int[Array, " k"]) -> list[Array]:
    """Per objective, (N, len(rows)): how far each other point lies behind each of `rows`."""
    itself = jnp.arange(len(y), dtype=jnp.int32)[:, None] == rows[None]
    others, own = unfused((list(y.T), list(take(y, rows).T)))
    return [
        jnp.where(itself, jnp.inf, q[:, None] - p[None]) for q, p in zip(others, own, strict=True)
    ]


def own_boxes(y: Float[Array, "N m"]) -> Float[Array, "N m"]:
    """(N, m): the sides of a box at each point that no other point reaches into.

    Each other point is shut out in the objective where it lags most. In two objectives, the box of
    a point on a front is its whole contribution.
    """
    gaps = _gaps(y, jnp.arange(len(y), dtype=jnp.int32))
    widest = unfused(reduce(jnp.maximum, gaps))
    sides = [jnp.where(gap >= widest, gap, jnp.inf).min(axis=0) for gap in gaps]
    return jnp.maximum(jnp.minimum(jnp.stack(sides, axis=1), -y), 0)


def _log_contributions(
    y: Float[Array, "N m"], rows: Int[Array, " k"], sides: Float[Array, "k m"], rays: int
) -> Float[Array, " k"]:
    """The contributions of `rows`, from how far `rays` rays run from each to another's region.

    Rays start at the point, as in Shang, Ishibuchi and Ni 2020: from the reference point, they
    would miss nearly every region. They are aimed at the far faces of the point's own box
    (`sides`), so a thin region is measured as well as a fat one, and a box exactly.
    """
    n_obj, cube = y.shape[1], sobol(rays, y.shape[1])
    faces = cube / cube.max(axis=1, keepdims=True)
    # Squaring sends more rays along the region's long thin arms, and the weights make up for it.
    slowness = list(jnp.asarray(faces**-2, y.dtype).T)
    log_weights = log_softmax(jnp.asarray(np.log(faces).sum(axis=1), y.dtype))
    units = jnp.where(sides > 0, sides, 1)
    gaps = [gap / unit[None] for gap, unit in zip(_gaps(y, rows), units.T, strict=True)]
    gaps, room = unfused((gaps, list((-take(y, rows) / units).T)))
    to_others = [a[:, :, None] * b[None, None] for a, b in zip(gaps, slowness, strict=True)]
    to_reference = [a[:, None] * b[None] for a, b in zip(room, slowness, strict=True)]
    reach = reduce(jnp.minimum, to_reference, reduce(jnp.maximum, to_others).min(axis=0))
    reach = jnp.clip(reach, 1, 1e30)
    return jnp.log(sides).sum(axis=1) + logsumexp(
        n_obj * jnp.log(reach) + log_weights[None], axis=1
    )


def _shortlist(samples: int) -> int:
    """More samples buy both more candidates and more rays, so the choice tends to the exact one."""
    return max(math.isqrt(samples // 8), 1)


def log_sampled_exclusive(y: Float[Array, "N m"], samples: int) -> Float[Array, " N"]:
    """Every contribution, with as many rays as `least_sampled` gives a candidate."""
    rows = jnp.arange(len(y), dtype=jnp.int32)
    return _log_contributions(y, rows, own_boxes(y), samples // _shortlist(samples))


def sampled_exclusive(y: Float[Array, "N m"], samples: int) -> Float[Array, " N"]:
    return jnp.exp(log_sampled_exclusive(y, samples))


def least_sampled(y: Float[Array, "N m"], samples: int) -> Int[Array, ""]:
    """The row that contributes least, or the last of equals. Those with the smallest boxes share
    the `samples` rays.
    """
    sides, count = unfused(own_boxes(y)), min(_shortlist(samples), len(y))
    rows = unfused(len(y) - 1 - argsort(jnp.log(sides).sum(axis=1)[::-1])[:count])
    return rows[argmin(_log_contributions(y, rows, take(sides, rows), samples // count), -rows)]

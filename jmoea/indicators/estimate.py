"""Estimates of the hypervolume: along rays on the device, and by Monte Carlo on the host."""

import math
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points, Vector
from jmoea.core.precision import keeps_precision
from jmoea.indicators.exact import from_reference, volume
from jmoea.pareto.on_host import HOST_LIMIT

# The most points that moocore does exactly in about ten seconds, up to each number of objectives.
_EXACT_POINTS = {4: np.inf, 5: 20_000, 6: 1400, 7: 300, 8: 135, 9: 90, 10: 60, 12: 37, 15: 25}
_EXACT_POINTS |= {20: 16, HOST_LIMIT: 10}
_SAMPLES = 2**16


@lru_cache(maxsize=8)
def sobol(count: int, dimensions: int) -> np.ndarray:
    """Fixed, evenly scattered points strictly inside the unit cube."""
    from scipy.stats import qmc

    checks.fits(f"{count:,} samples", count * dimensions, 10**8)
    points = qmc.Sobol(dimensions, seed=0).random_base2(math.ceil(math.log2(count)))[:count]
    return np.clip(points, 1e-6, 1 - 1e-6)


def _rays(count: int, like: Float[Array, "N m"]) -> Float[Array, "count m"]:
    """Directions spread uniformly over the unit simplex."""
    exponential = -np.log(sobol(count, like.shape[1]))
    return jnp.asarray(exponential / exponential.sum(axis=1, keepdims=True), like.dtype)


@jax.jit
def _along_rays(y: Float[Array, "N m"], directions: Float[Array, "k m"]) -> Float[Array, ""]:
    """The volume of points measured from the reference point, as in `sweeps`."""
    n_obj = y.shape[1]
    # In units of the set's own extent, the rays meet the front evenly.
    extent = lax.stop_gradient(-y.min(axis=0, keepdims=True))
    depth = -y / jnp.where(extent > 0, extent, 1)
    plain = lax.stop_gradient(depth)
    farthest = lax.map(
        lambda ray: (plain / ray[None]).min(axis=1).argmax(),
        directions,
        batch_size=min(len(directions), max(1, 2**20 // len(y))),
    )
    reach = (depth[farthest] / directions).min(axis=1)
    # A cone of the simplex holds reach^m / m!, written so that neither part overflows.
    return extent.prod() * jnp.mean((reach / math.exp(math.lgamma(n_obj + 1) / n_obj)) ** n_obj)


@keeps_precision
def hypervolume_estimate(
    f: Points, ref: Vector, mask: Mask | None = None, *, samples: int = 4096
) -> Float[Array, ""]:
    """Estimate the hypervolume from how far fixed rays from `ref` run in the dominated region.

    This is the polar integral of Deng and Zhang 2019, on Sobol directions. It is deterministic and
    differentiable, and takes O(samples N m) time on the device. A point at which no ray ends gets
    no gradient.
    """
    y = from_reference(f, ref, mask)
    return _along_rays(y, _rays(checks.integer("samples", samples), y))


def device_volume(y: Float[Array, "N m"]) -> Float[Array, ""]:
    """The volume for use inside a step: exact up to 3 objectives, and estimated above."""
    return volume(y) if y.shape[1] <= 3 else _along_rays(y, _rays(4096, y))


def exact_is_quick(count: int, n_obj: int) -> bool:
    return count <= next((most for m, most in _EXACT_POINTS.items() if n_obj <= m), 0)


def _dominator_counts(
    y: Float[np.ndarray, "N m"], samples: Float[np.ndarray, "s m"]
) -> Int[np.ndarray, " s"]:
    """How many points dominate each sample. Per objective, those below it are a set of bits."""
    orders = y.argsort(axis=0).T
    below = [
        f[order].searchsorted(at, "right")
        for f, order, at in zip(y.T, orders, samples.T, strict=True)
    ]
    counts = np.zeros(len(samples), int)
    for word in range(-(-len(y) // 64)):
        common = np.full(len(samples), ~np.uint64(0))
        for order, places in zip(orders, below, strict=True):
            bits = (order // 64 == word).astype(np.uint64) << (order % 64).astype(np.uint64)
            common &= np.pad(bits, (1, 0)).cumsum()[places]
        counts += np.bitwise_count(common)
    return counts


def sampled_volume(y: Float[np.ndarray, "N m"]) -> tuple[float, float]:
    """The volume of points measured from the reference point, and its standard error.

    Half the samples fall in the box B around the set, which suits a set that fills it. Half fall
    in the points' own boxes, of total volume S, which suits one that does not (Karp and Luby 1983).
    A sample that c points dominate thus has density (1/B + c/S) / 2, and adds the inverse of that.
    """
    y = y[(y < 0).all(axis=1)]
    if not len(y):
        return 0.0, 0.0
    random, extent = np.random.default_rng(0), -y.min(axis=0)
    y = y / extent
    boxes = np.prod(-y, axis=1)
    owners = random.choice(len(y), _SAMPLES, p=boxes / boxes.sum())
    corners = np.vstack([np.full((_SAMPLES, y.shape[1]), -1.0), y[owners]])
    covers = _dominator_counts(y, corners * random.random(corners.shape))
    halves = np.where(covers > 0, 1 / (1 + covers / boxes.sum()), 0).reshape(2, -1)
    error = np.sqrt(halves.var(axis=1).sum() / _SAMPLES)
    return float(extent.prod() * halves.mean(axis=1).sum()), float(extent.prod() * error)

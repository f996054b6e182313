"""Expected hypervolume improvement, for any number of objectives, with no box decomposition.

The hypervolume is an integral over rays from the reference point, of how far each runs inside the
dominated region, to the power m (Deng and Zhang 2019; Zhang and Golovin 2020). Each ray is paired
with one draw from the posterior, so that one sum estimates both integrals.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core.random import Draws
from jmoea.core.struct import Struct

# How far a ray's gain is smoothed, in ranges of the front.
_SMOOTHING = 1e-4


def _lattice(random: Draws, count: int, dimensions: int) -> Float[Array, "dimensions count"]:
    """Evenly scattered points, shifted at random: steps of 1/count, then Kronecker's sequence."""
    root = 2.0
    for _ in range(30):  # the generalised golden ratio of this dimension
        root = (1 + root) ** (1 / dimensions)
    steps = np.r_[1 / count, root ** -np.arange(1.0, dimensions)]
    points = jnp.asarray(np.outer(steps, np.arange(count)) % 1, float)
    return jnp.clip((points + random.uniform(dimensions, 1)) % 1, 1e-6, 1 - 1e-6)


class Rays(Struct):
    """Directions, uniform on the unit simplex.

    Attributes:
        slowness: The inverse of each one's components.
        normal: Standard normal numbers, by which objectives are drawn for it.
    """

    slowness: Float[Array, "m R"]
    normal: Float[Array, "m R"]

    @classmethod
    def draw(cls, random: Draws, count: int, m: int) -> "Rays":
        u, rest = _lattice(random, count, 2 * m - 1), jnp.ones(count)
        shares: list[Array] = []
        for k in range(m - 1):
            kept = u[k] ** (1 / (m - 1 - k))
            shares, rest = [*shares, rest * (1 - kept)], rest * kept
        directions = jnp.maximum(jnp.stack([*shares, rest]), 1e-6)
        return cls(1 / directions, math.sqrt(2) * lax.erf_inv(2 * u[m - 1 :] - 1))

    def reach(self, depths: Float[Array, "m k #R"]) -> Float[Array, "k R"]:
        """How far each runs in the box of a point that lies `depths` below the reference point."""
        least = depths[0] * self.slowness[0][None]
        for depth, slowness in zip(depths[1:], self.slowness[1:], strict=True):
            least = jnp.minimum(least, depth * slowness[None])
        return least

    def front(self, depths: Float[Array, "N m"], mask: Bool[Array, " N"]) -> Float[Array, " R"]:
        return self.reach(jnp.where(mask[None], depths.T, 0)[..., None]).max(axis=0, initial=0)


def log_improvement(
    reach: Float[Array, "k R"], front: Float[Array, " R"], m: int
) -> Float[Array, " k"]:
    """log mean(reach^m - front^m)₊, which is log(m! EHVI).

    As in Ament et al. 2023, (·)₊ has a fat tail, so that a hopeless point still has a gradient.
    """
    lead = reach - front[None]
    gain = jnp.maximum(lead, 0) + _SMOOTHING**2 / (jnp.abs(lead) + 2 * _SMOOTHING)
    inner, outer = front[None], front[None] + gain
    # (outer^m - inner^m) / gain by Horner's rule, in which nothing cancels.
    quotient = jnp.ones_like(outer)
    for power in range(1, m):
        quotient = quotient * outer + inner**power
    return jnp.log((gain * quotient).mean(axis=1) + 1e-30)

"""A monotone change of an output's scale, which makes a heavy tail look Gaussian."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.struct import Struct
from jmoea.numerics.linear import divisor

# Keeps the warp's slope, and its gradient, finite in float32.
_TINY = 1e-13


class Warp(Struct):
    """Johnson's bounded system (1949), standardised: with y scaled to [0, 1] over its range,

        z = (log(y + a) - log(1 - y + b) - mean) / deviation

    A small `a` is a logarithm, a small `b` its mirror image, and large ones change nothing.
    """

    low: Float[Array, ""]
    high: Float[Array, ""]
    a: Float[Array, ""]
    b: Float[Array, ""]
    mean: Float[Array, ""]
    deviation: Float[Array, ""]

    @classmethod
    def of(
        cls,
        y: Float[Array, " N"],
        known: Bool[Array, " N"],
        ends: Float[Array, "2"],
        log_margins: Float[Array, "2"],
    ) -> "Warp":
        """`y` must lie between `ends`, also where it is not `known`.

        The margins are in units of the typical distance to their end, which no tail inflates.
        """
        distances = jnp.abs(y[None] - ends[:, None]) / divisor(ends[1] - ends[0])
        counts = known[None] & (distances > _TINY)
        logs = jnp.log(jnp.where(counts, distances, 1)).sum(axis=1)
        typical = logs / jnp.maximum(counts.sum(axis=1), 1).astype(y.dtype)
        zero, (a, b) = jnp.zeros((), y.dtype), jnp.exp(log_margins + typical)
        raw = cls(low=ends[0], high=ends[1], a=a, b=b, mean=zero, deviation=zero + 1)
        z, weights = raw(y), known.astype(y.dtype) / jnp.maximum(known.sum(), 1).astype(y.dtype)
        mean = (weights * z).sum()
        variance = (weights * (z - mean) ** 2).sum()
        return raw.replace(mean=mean, deviation=jnp.sqrt(jnp.where(variance > 0, variance, 1)))

    @property
    def span(self) -> Float[Array, ""]:
        return divisor(self.high - self.low)

    def _to_ends(self, y: Float[Array, "..."]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        return (y - self.low) / self.span + self.a, (self.high - y) / self.span + self.b

    def __call__(self, y: Float[Array, "..."]) -> Float[Array, "..."]:
        below, above = self._to_ends(y)
        return (jnp.log(below / above) - self.mean) / self.deviation

    def log_slope(self, y: Float[Array, "..."]) -> Float[Array, "..."]:
        """Of z against the scaled y, which turns a likelihood of z into one of y."""
        below, above = self._to_ends(y)
        return jnp.log((1 / below + 1 / above) / self.deviation)

    def excess(self, z: Float[Array, "..."]) -> Float[Array, "..."]:
        """The y of `z`, less `low`. So a large offset costs no precision."""
        share = jax.nn.sigmoid(self.mean + self.deviation * z)
        return (self.high - self.low) * ((1 + self.a + self.b) * share - self.a)

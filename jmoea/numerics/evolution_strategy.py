"""One run of an evolution strategy on a weighted sum of the objectives."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import where
from jmoea.core.struct import Struct, stored_as
from jmoea.numerics.ma_es import Gaussian

# A run has converged once its samples' values differ by this little.
_NEGLIGIBLE = 3e-5
# A run stalls after so many generations without a new best, plus as many samples per variable.
_PATIENCE = 30
# A run has diverged once a deviation is so many times the unit box.
_WIDEST = 2


class Strategy(Struct):
    """The state of one MA-ES run, with its stopping rules.

    A generation of `size` samples may take several batches, and one batch may be asked ahead.

    Attributes:
        origin, weights: The run minimises weights · (f - origin).
        tol_fun: It ends once its samples differ by less than this part of their gap to the front.
        best, idle: Its least value, and the generations since that was found.
        z, values: This generation's samples, of which `asked` were asked for and `told` evaluated.
        stale: Samples of the last generation that are still to be told, and will be ignored.
    """

    gaussian: Gaussian
    origin: Float[Array, " m"]
    weights: Float[Array, " m"]
    tol_fun: Float[Array, ""] = stored_as("hope")
    size: Int[Array, ""]
    best: Float[Array, ""]
    idle: Int[Array, ""]
    ended: Bool[Array, ""]
    z: Float[Array, "capacity d"]
    values: Float[Array, " capacity"]
    asked: Int[Array, ""]
    told: Int[Array, ""]
    stale: Int[Array, ""]

    @classmethod
    def initial(
        cls,
        gaussian: Gaussian,
        origin: Float[Array, " m"],
        weights: Float[Array, " m"],
        tol_fun: Float[Array, ""],
        size: Int[Array, ""],
        capacity: int,
    ) -> "Strategy":
        zero, z = jnp.int32(0), jnp.zeros((capacity, len(gaussian.mean)), origin.dtype)
        return cls(
            gaussian=gaussian,
            origin=origin,
            weights=weights,
            tol_fun=tol_fun,
            size=size,
            best=jnp.full_like(tol_fun, jnp.inf),
            idle=zero,
            ended=jnp.array(False),
            z=z,
            values=z[:, 0],
            asked=zero,
            told=zero,
            stale=zero,
        )

    def value(self, f: Float[Array, "k m"]) -> Float[Array, " k"]:
        values = ((f - self.origin[None]) * self.weights[None]).sum(axis=1)
        return jnp.where(jnp.isfinite(values), values, jnp.inf)

    def ask(self, z: Float[Array, "k d"]) -> "Strategy":
        z, asked = lax.dynamic_update_slice_in_dim(self.z, z, self.asked, 0), self.asked + len(z)
        return self.replace(z=z, asked=asked)

    def tell(self, f: Float[Array, "k m"], front: Float[Array, "N m"]) -> "Strategy":
        """Take in the objectives `f` of the oldest batch that was asked for."""
        told = self.replace(
            values=lax.dynamic_update_slice_in_dim(self.values, self.value(f), self.told, 0),
            told=jnp.where(self.stale > 0, self.told, self.told + len(f)),
            stale=jnp.maximum(self.stale - len(f), 0),
        )
        return where(told.told >= told.size, told._next_generation(front), told)

    def _next_generation(self, front: Float[Array, "N m"]) -> "Strategy":
        gaussian = self.gaussian.adapted(self.z, self.values, self.size)
        counts = (jnp.arange(len(self.z), dtype=jnp.int32) < self.size) & jnp.isfinite(self.values)
        best = jnp.where(counts, self.values, jnp.inf).min()
        spread = jnp.where(counts, self.values - best, 0).sum() / self.size.astype(best.dtype)
        idle = jnp.where(best < self.best, 0, self.idle + 1)
        gap = best - self.value(front).min()
        goes_on = (
            (spread > jnp.maximum(_NEGLIGIBLE, self.tol_fun * gap))
            & (idle <= _PATIENCE + _PATIENCE * len(gaussian.mean) // self.size)
            & (gaussian.deviations.max() < _WIDEST)
        )
        return self.replace(
            gaussian=gaussian,
            best=jnp.minimum(best, self.best),
            idle=idle,
            ended=~goes_on,
            asked=jnp.int32(0),
            told=jnp.int32(0),
            stale=self.asked - self.told,
        )

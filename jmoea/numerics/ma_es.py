"""The matrix adaptation evolution strategy (MA-ES), on a weighted sum of the objectives."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import where
from jmoea.core.struct import Struct, stored_as
from jmoea.numerics.linear import exact
from jmoea.pareto.order import positions

# A step size changes by at most a factor of e per generation.
_FASTEST = 1.0
# A run has converged once its samples' values differ by this little.
_NEGLIGIBLE = 3e-5
# A run stalls after this many generations without a new best, plus as many samples per variable.
_PATIENCE = 30
# A run has diverged once a deviation is this many times the unit box.
_WIDEST = 2


class Gaussian(Struct):
    """Samples are `mean` + σ M z, with z standard normal.

    It adapts as CMA-ES does, but updates the factor M itself (MA-ES; Beyer and Sendhoff 2017), so
    that it needs no decomposition, and float32 cannot make the covariance indefinite:

        s ← (1 - c_s) s + √(μ_eff c_s (2 - c_s)) Σ wᵢ zᵢ
        M ← M (I + c₁/2 (s sᵀ - I) + c_μ/2 Σ wᵢ (zᵢ zᵢᵀ - I))
        σ ← σ exp(c_s/d_σ (|s| / E|z| - 1))

    The rates are those of Hansen's tutorial (2016). As there, the worse half of the samples has
    negative weights in the update of M.
    """

    mean: Float[Array, " n"]
    sigma: Float[Array, ""]
    M: Float[Array, "n n"]
    s: Float[Array, " n"]

    @classmethod
    def around(cls, mean: Float[Array, " n"], sigma: Float[Array, ""]) -> "Gaussian":
        return cls(mean, sigma, M=jnp.eye(len(mean), dtype=mean.dtype), s=jnp.zeros_like(mean))

    @property
    def deviations(self) -> Float[Array, " n"]:
        return self.sigma * jnp.linalg.norm(self.M, axis=1)

    def points(self, z: Float[Array, "k n"]) -> Float[Array, "k n"]:
        return self.mean[None] + self.sigma * exact("kb,ab->ka", z, self.M)

    def adapted(
        self, z: Float[Array, "k n"], values: Float[Array, " k"], count: Int[Array, ""]
    ) -> "Gaussian":
        """After a generation of the first `count` rows. Lower values are better."""
        n, is_sample = len(self.mean), jnp.arange(len(z), dtype=jnp.int32) < count
        ranks = 1 + positions(~is_sample, values).astype(z.dtype)
        raw = jnp.where(is_sample, jnp.log((count.astype(z.dtype) + 1) / (2 * ranks)), 0)
        better, worse = (part / part.sum() for part in (jnp.maximum(raw, 0), jnp.minimum(raw, 0)))
        mu_eff = 1 / (better**2).sum()
        c_s, c_1 = (mu_eff + 2) / (n + mu_eff + 5), 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = jnp.minimum(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        d_sigma = 1 + c_s + 2 * jnp.maximum(jnp.sqrt((mu_eff - 1) / (n + 1)) - 1, 0)

        step = (better[:, None] * z).sum(axis=0)
        s = (1 - c_s) * self.s + jnp.sqrt(mu_eff * c_s * (2 - c_s)) * step
        # So bounded, and on samples of equal length, negative weights cannot turn M inside out.
        negative = jnp.minimum(1, (1 - c_1 - c_mu) / (n * c_mu))
        weights = better - negative * worse * n / jnp.maximum((z**2).sum(axis=1), 1e-6)
        scatter = exact("ka,kb->ab", weights[:, None] * z, z)
        change = (c_1 * s[:, None] * s[None] + c_mu * scatter) / 2
        kept = 1 - (c_1 + c_mu * (1 - negative)) / 2
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
        growth = jnp.minimum(c_s / d_sigma * (jnp.linalg.norm(s) / expected - 1), _FASTEST)
        return Gaussian(
            mean=self.points(step[None])[0],
            sigma=self.sigma * jnp.exp(growth),
            M=kept * self.M + exact("ab,bc->ac", self.M, change),
            s=s,
        )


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

"""MA-ES: a normal distribution that adapts its covariance to the ranks of its samples."""

import math

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.core.struct import Struct
from jmoea.numerics.linear import exact
from jmoea.pareto.order import positions

# A step size changes by at most a factor of e per generation.
_FASTEST = 1.0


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

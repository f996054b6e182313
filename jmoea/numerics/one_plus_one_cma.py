"""The step size and covariance of the (1+1)-CMA-ES (Igel, Hansen and Roth 2007)."""

import math

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.struct import Struct
from jmoea.numerics.linear import divisor

# The defaults of Voß, Hansen and Igel 2010.
_P_TARGET, _P_THRESHOLD = 1 / (5 + math.sqrt(1 / 2)), 0.44
_C_P = _P_TARGET / (2 + _P_TARGET)


class Mutation(Struct):
    """One individual's steps are σ A z, with z standard normal, so that C = A Aᵀ."""

    sigma: Float[Array, "*N"]
    p_success: Float[Array, "*N"]
    p_c: Float[Array, "*N n"]
    A: Float[Array, "*N n n"]

    @classmethod
    def isotropic(cls, sigma: Float[Array, ""], n: int) -> "Mutation":
        A = jnp.eye(n, dtype=sigma.dtype)
        return cls(sigma, p_success=jnp.full_like(sigma, _P_TARGET), p_c=0 * A.sum(axis=0), A=A)

    def step(self, z: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.sigma * (self.A * z[None]).sum(axis=1)

    def resized(self, success: Bool[Array, ""]) -> "Mutation":
        """σ grows while more than `_P_TARGET` of the steps succeed, but not beyond the unit box."""
        p = (1 - _C_P) * self.p_success + _C_P * success.astype(self.sigma.dtype)
        damping = 1 + len(self.p_c) / 2
        sigma = self.sigma * jnp.exp((p - _P_TARGET) / (damping * (1 - _P_TARGET)))
        widest = jnp.abs(self.A).max(initial=0)
        return self.replace(p_success=p, sigma=jnp.minimum(sigma, 1 / divisor(widest)))

    def reshaped(self, y: Float[Array, " n"]) -> "Mutation":
        """C ← α C + c_cov p_c p_cᵀ after a step of σ y, as a change of A (Suttorp et al. 2009)."""
        n = len(y)
        c_c, c_cov = 2 / (n + 2), 2 / (n**2 + 6)
        # While nearly all steps succeed, σ is too small, and the path would stretch C in its place.
        stalls = self.p_success >= _P_THRESHOLD
        p_c = (1 - c_c) * self.p_c + jnp.where(stalls, 0, math.sqrt(c_c * (2 - c_c)) * y)
        alpha = 1 - c_cov + stalls.astype(y.dtype) * c_cov * c_c * (2 - c_c)
        w = jnp.linalg.solve(self.A, p_c)
        weight = c_cov / alpha / (1 + jnp.sqrt(1 + c_cov / alpha * (w**2).sum()))
        A = jnp.sqrt(alpha) * (self.A + weight * p_c[:, None] * w[None])
        is_finite = jnp.isfinite(A).all()
        return self.replace(p_c=jnp.where(is_finite, p_c, 0), A=jnp.where(is_finite, A, self.A))

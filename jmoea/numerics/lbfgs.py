"""Curvature from recent steps: limited-memory BFGS (Nocedal and Wright 2006, §7.2)."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float

from jmoea.core.population import join, take, where
from jmoea.core.struct import Struct
from jmoea.numerics.linear import LowRank, exact

# Pairs are kept only if the cosine between s and y is above this.
_LEAST_COSINE = 1e-6
_SHORTEST_HISTORY, LONGEST_HISTORY = 4, 40
# Keeps the compact form positive definite in float32.
_JITTER = 1e-5
# The part of the assumed curvature that one pair must leave (Nocedal and Wright, Procedure 18.2).
_LEAST_KEPT = 0.2


class LBFGSMemory(Struct):
    """Steps `s` and changes of the gradient `y` of k descents, newest first. Empty pairs are 0."""

    s: Float[Array, "history k n"]
    y: Float[Array, "history k n"]

    @classmethod
    def empty(cls, x: Float[Array, "k n"], longest: int = LONGEST_HISTORY) -> "LBFGSMemory":
        pairs = jnp.zeros((min(max(x.shape[1], _SHORTEST_HISTORY), longest), *x.shape), x.dtype)
        return cls(s=pairs, y=pairs)

    def remember(
        self, s: Float[Array, "k n"], y: Float[Array, "k n"], wanted: Bool[Array, " k"]
    ) -> tuple["LBFGSMemory", Bool[Array, " k"]]:
        """Add the `wanted` pairs that have positive curvature. Also returns which were added."""
        curvature, y_length = (s * y).sum(axis=1), jnp.linalg.norm(y, axis=1)
        kept = wanted & (curvature > _LEAST_COSINE * jnp.linalg.norm(s, axis=1) * y_length)
        kept &= jnp.isfinite(1 / curvature) & jnp.isfinite(curvature / y_length**2)
        pushed = join(LBFGSMemory(s[None], y[None]), take(self, slice(-1)))
        return where(kept[None], pushed, self), kept

    def solve(
        self, gradient: Float[Array, "k n"], gamma: Float[Array, " k"]
    ) -> Float[Array, "k n"]:
        """H · gradient from H₀ = γ I. Each loop of the two-loop recursion is a triangular system,
        as in the compact form of Byrd, Nocedal and Schnabel 1994.
        """

        def solved(s: Array, y: Array, gradient: Array, gamma: Array) -> Array:
            products = exact("ia,ja->ij", s, y)
            curvatures = jnp.diagonal(products)
            lower = jnp.tril(products, -1) + jnp.diag(jnp.where(curvatures > 0, curvatures, 1))
            alpha = solve_triangular(lower, exact("ia,a->i", s, gradient), lower=True)
            r = gamma * (gradient - exact("ia,i->a", y, alpha))
            right = curvatures * alpha - exact("ia,a->i", y, r)
            return r + exact("ia,i->a", s, solve_triangular(lower, right, lower=True, trans=1))

        return jax.vmap(solved, in_axes=(1, 1, 0, 0))(self.s, self.y, gradient, gamma)


def damped(
    s: Float[Array, "k n"], y: Float[Array, "k n"], expected: Float[Array, "k n"]
) -> Float[Array, "k n"]:
    """Powell's damping: y moved towards `expected` = B s until its curvature is positive."""
    seen, assumed = (s * y).sum(axis=1), (s * expected).sum(axis=1)
    share = (1 - _LEAST_KEPT) * assumed / (assumed - seen)
    share = jnp.where(seen < _LEAST_KEPT * assumed, share, 1)
    return share[:, None] * y + (1 - share[:, None]) * expected


def compact_hessian(
    s: Float[Array, "h n"], y: Float[Array, "h n"], diagonal: Float[Array, " n"]
) -> LowRank:
    """The Hessian B = B₀ + YᵀY - VᵀV from a diagonal B₀ (Byrd, Nocedal and Schnabel 1994).

    Each pair is scaled so that s · y = 1.
    """
    curvatures = (s * y).sum(axis=1, keepdims=True)
    s, y = (a * jnp.where(curvatures > 0, lax.rsqrt(curvatures), 0) for a in (s, y))
    later, stretched = jnp.triu(exact("ia,ja->ij", s, y), 1), s * diagonal[None]
    middle = exact("ia,ja->ij", stretched, s) + exact("ik,jk->ij", later, later)
    sizes = jnp.diagonal(middle)
    factor = jnp.linalg.cholesky(middle + jnp.diag(jnp.where(sizes > 0, _JITTER * sizes, 1)))
    v = solve_triangular(factor, stretched + exact("ij,ja->ia", later, y), lower=True)
    rows = jnp.where(jnp.isfinite(v).all(), jnp.concatenate([y, v]), 0)
    return LowRank(diagonal, rows, weights=jnp.repeat(jnp.array([1, -1], s.dtype), len(s)))

"""A convex quadratic's minimum over non-negative variables."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.numerics.linear import divisor, exact

# In units of the float type's epsilon: what keeps dependent variables solvable.
_RIDGE = 4
_ROUNDS_PER_VARIABLE = 5

# The variables, which of them may be positive, the rounds so far, and whether it has finished.
_Carry = tuple[Array, Array, Array, Array]


def least_nonnegative(
    gram: Float[Array, "k k"], linear: Float[Array, " k"], guess: Bool[Array, " k"] | None = None
) -> Float[Array, " k"]:
    """The v >= 0 that minimises v · gram · v / 2 + linear · v, for a positive semidefinite `gram`.

    It is the active-set method of Lawson and Hanson 1974, on the normal equations. Each round
    changes one variable's status, so a `guess` of which are positive saves time.
    """
    size, ridge = len(linear), _RIDGE * jnp.finfo(gram.dtype).eps
    scale, identity = divisor(jnp.sqrt(jnp.diagonal(gram))), jnp.eye(size, dtype=gram.dtype)
    gram, linear = gram / jnp.outer(scale, scale) + ridge * identity, linear / scale
    index = jnp.arange(size, dtype=jnp.int32)

    def improved(carry: _Carry) -> _Carry:
        v, is_free, rounds, _ = carry
        system = jnp.where(is_free[:, None] & is_free[None], gram, identity)
        wanted = jnp.linalg.solve(system, jnp.where(is_free, -linear, 0))
        shares = jnp.where(is_free & (wanted < 0), v / (v - wanted), jnp.inf)
        is_blocked = shares.min() < 1
        is_free &= ~(is_blocked & (index == shares.argmin()))
        v = jnp.where(is_free, jnp.maximum(v + jnp.minimum(shares.min(), 1) * (wanted - v), 0), 0)
        rounding = ridge * (exact("ij,j->i", jnp.abs(gram), v) + jnp.abs(linear))
        slopes = jnp.where(is_free, 0, exact("ij,j->i", gram, v) + linear + rounding)
        enters = ~is_blocked & (slopes.min() < 0)
        is_free |= enters & (index == slopes.argmin())
        return v, is_free, rounds + 1, ~is_blocked & ~enters

    is_free = jnp.zeros(size, bool) if guess is None else guess
    first = jnp.zeros_like(linear), is_free, jnp.int32(0), jnp.array(False)
    most = _ROUNDS_PER_VARIABLE * (size + 1)
    return lax.while_loop(lambda carry: ~carry[3] & (carry[2] < most), improved, first)[0] / scale

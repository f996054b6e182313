"""Search directions from the objectives' Jacobians, for all points at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jmoea.core.problem_base import ProblemBase
from jmoea.numerics.box import widths
from jmoea.numerics.linear import exact
from jmoea.pareto.geometry import directions

# How often a move is solved again, once it is known what blocks it.
ROUNDS = 3
# Steps of the pairwise Frank-Wolfe method for each objective. Their number is fixed, to compile.
_SHIFTS = 30


def least_norm_weights(jacobian: Float[Array, "N m n"]) -> Float[Array, "N m"]:
    """The convex weights (N, m) whose sum of gradients is shortest: the front's normal."""
    n_obj = jacobian.shape[1]

    def solve(gram: Array) -> Array:
        # Shift weight from the worst gradient in use to the best; one shift is exact for m = 2.
        def shift(_: int, alpha: Array) -> Array:
            slopes = exact("kl,l->k", gram, alpha)
            to, away = slopes.argmin(), jnp.where(alpha > 0, slopes, -jnp.inf).argmax()
            curvature = gram[to, to] + gram[away, away] - 2 * gram[to, away]
            amount = (slopes[away] - slopes[to]) / jnp.where(curvature > 0, curvature, 1)
            amount = jnp.minimum(amount, alpha[away])
            return alpha.at[to].add(amount).at[away].add(-amount)

        shifts = 1 if n_obj == 2 else _SHIFTS * n_obj
        return lax.fori_loop(0, shifts, shift, jnp.full_like(gram[0], 1 / n_obj))

    return jax.vmap(solve)(exact("ika,ila->ikl", jacobian, jacobian))


def towards(
    jacobian: Float[Array, "N rows columns"], change: Float[Array, "N rows"]
) -> Float[Array, "N columns"]:
    """J⁺ d: the shortest move that changes the objectives by `change` (N, m), to first order."""
    cutoff = jnp.sqrt(jnp.finfo(jacobian.dtype).eps)
    return exact("iak,ik->ia", jnp.linalg.pinv(jacobian, rtol=cutoff), change)


def along_front(
    jacobian: Float[Array, "N m n"], change: Float[Array, "N m"]
) -> Float[Array, "N n"]:
    """`towards` within the front's tangent plane, for a change of length 1 there."""
    normal = directions(least_norm_weights(jacobian))
    identity = jnp.eye(normal.shape[1], dtype=normal.dtype)[None]
    plane = identity - normal[:, :, None] * normal[:, None]
    change = directions(exact("ikl,il->ik", plane, change))
    return towards(exact("ikl,ila->ika", plane, jacobian), change)


def within_bounds(
    problem: ProblemBase,
    x: Float[Array, "N n"],
    jacobian: Float[Array, "N m n"],
    steer: Callable[[Array], Array],
) -> Float[Array, "N n"]:
    """`steer`'s move, solved again without each variable that it pushes against a bound."""
    width = widths(problem)

    def drop_blocked(_: int, jacobian: Array) -> Array:
        move = steer(jacobian * width[None]) * width
        return jax.vmap(lambda rows: problem.along_bounds(x, rows, move), 1, 1)(jacobian)

    return steer(lax.fori_loop(0, ROUNDS, drop_blocked, jacobian) * width[None])

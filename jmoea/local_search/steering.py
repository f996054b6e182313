"""Directions from Jacobians (N, m, n), for all points at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.local_search.sliding import ActiveSet, contact
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.linear import exact, finite
from jmoea.pareto.geometry import directions

# How often a move is solved again, once it is known what blocks it.
_ROUNDS = 3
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
            amount = jnp.minimum(
                (slopes[away] - slopes[to]) / jnp.where(curvature > 0, curvature, 1), alpha[away]
            )
            return alpha.at[to].add(amount).at[away].add(-amount)

        return lax.fori_loop(
            0, 1 if n_obj == 2 else _SHIFTS * n_obj, shift, jnp.full_like(gram[0], 1 / n_obj)
        )

    return jax.vmap(solve)(exact("ika,ila->ikl", jacobian, jacobian))


def steepest(jacobian: Float[Array, "N m n"]) -> Float[Array, "N n"]:
    return -exact("ik,ika->ia", least_norm_weights(jacobian), jacobian)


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
    plane = (
        jnp.eye(normal.shape[1], dtype=normal.dtype)[None] - normal[:, :, None] * normal[:, None]
    )
    return towards(
        exact("ikl,ila->ika", plane, jacobian), directions(exact("ikl,il->ik", plane, change))
    )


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

    return steer(lax.fori_loop(0, _ROUNDS, drop_blocked, jacobian) * width[None])


def within_constraints(
    problem: ProblemBase,
    points: Population,
    jacobian: Float[Array, "k m n"],
    active_set: ActiveSet,
    step: Float[Array, " k"],
    shares: Callable[[Float[Array, "k m n"]], Float[Array, "k m"]],
) -> tuple[Float[Array, "k m n"], ActiveSet]:
    """The Jacobian in the tangent space of the constraints that a move presses against.

    The move is the sum of the tangent gradients times their `shares`. The same sum of the whole
    gradients shows what it presses against.
    """
    whole = jacobian * widths(problem)[None]

    def solve_again(_: int, carry: tuple[Array, ActiveSet]) -> tuple[Array, ActiveSet]:
        pull = exact("km,kma->ka", finite(shares(carry[0])), whole)
        pressed = contact(problem, points, active_set, pull, step)
        return pressed.tangent(problem, points.x, whole), pressed.active_set

    tangent, held = lax.fori_loop(0, _ROUNDS, solve_again, (whole, active_set))
    return in_widths(problem, tangent), held

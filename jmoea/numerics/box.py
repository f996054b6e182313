"""Measuring moves in the widths of a problem's box, so that the variables' units do not matter."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.problem_base import ProblemBase


def of_reals(problem: ProblemBase, moves: Float[Array, "k n"]) -> Float[Array, "k n"]:
    return jnp.where(problem.is_kind("real")[None], moves, 0) if problem.is_discrete else moves


def widths(problem: ProblemBase) -> Float[Array, "1 n"]:
    """The unit in which searches measure each variable. It is 0 for those that they hold."""
    return of_reals(problem, (problem.upper - problem.lower)[None])


def in_widths(problem: ProblemBase, moves: Float[Array, "... n"]) -> Float[Array, "... n"]:
    width = problem.upper - problem.lower
    return moves / jnp.broadcast_to(jnp.where(width > 0, width, 1), moves.shape)

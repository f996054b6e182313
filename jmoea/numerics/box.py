"""Measuring in the widths of a problem's box, so that the variables' units do not matter."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.problem_base import ProblemBase
from jmoea.numerics.linear import divisor

_FARTHEST = 1e6


def _of_reals(problem: ProblemBase, moves: Float[Array, "k n"]) -> Float[Array, "k n"]:
    return jnp.where(problem.is_kind("real")[None], moves, 0) if problem.is_discrete else moves


def widths(problem: ProblemBase) -> Float[Array, "1 n"]:
    """The unit in which searches measure each variable. It is 0 for discrete variables."""
    return _of_reals(problem, problem._sides[None])


def in_widths(problem: ProblemBase, moves: Float[Array, "... n"]) -> Float[Array, "... n"]:
    width = problem._sides
    return moves / jnp.broadcast_to(jnp.where(width > 0, width, 1), moves.shape)


def room(
    problem: ProblemBase, x: Float[Array, "k n"]
) -> tuple[Float[Array, "k n"], Float[Array, "k n"]]:
    """The least and the greatest move of each variable."""
    least, most = (in_widths(problem, end[None] - x) for end in (problem.lower, problem.upper))
    if problem.start is not None:  # finite, so that it can be computed with
        least, most = jnp.maximum(least, -_FARTHEST), jnp.minimum(most, _FARTHEST)
    return _of_reals(problem, least), _of_reals(problem, most)


def in_unit_box(problem: ProblemBase, x: Float[Array, "k n"]) -> Float[Array, "k n"]:
    # Halved first, as the width of a box may overflow.
    lower, upper = (end[None] / 2 for end in problem._box)
    return (x / 2 - lower) / divisor(upper - lower)

"""Evaluating points together with derivatives, and charging for both."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoea.core.fence import fence
from jmoea.core.population import Population, where
from jmoea.core.problem import ProblemBase


def widths(problem: ProblemBase) -> Array:
    """(1, n): the unit in which engines measure each variable."""
    return (problem.upper - problem.lower)[None]


def with_passes(problem: ProblemBase, state: Any, count: int) -> Any:
    evaluations = state.evaluations + count * problem.gradient_cost
    return state.replace(evaluations=evaluations, reverse_passes=state.reverse_passes + count)


def pull_back(
    problem: ProblemBase, state: Any, x: Array, weights: Callable[[Population], Array]
) -> tuple[Any, Population, Array]:
    """Evaluate `x` (N, n), and differentiate weighted sums of each point's objectives.

    `weights(points)` is (passes, N, m), and the gradients are (passes, N, n). An infeasible point
    gets the gradient of its violation instead, and one that is not finite becomes 0.
    """
    x = fence(problem.repair(x))
    (f, constraints), backward = jax.vjp(
        lambda x: (problem.flip(problem.evaluate(x)), problem.constraint_values(x)), x
    )
    points = Population.of(x, f, constraints)
    violated = (constraints > 0).astype(x.dtype)
    gradients = jax.vmap(lambda w: backward((where(points.feasible, w, 0), violated))[0])(
        weights(points)
    )
    usable = jnp.isfinite((gradients**2).sum(axis=-1)) & jnp.isfinite(points.violation)[None]
    state = with_passes(problem, state.charge(points), len(gradients) * len(x))
    return state, points, where(usable, gradients, 0)


def jacobians(problem: ProblemBase, state: Any, x: Array) -> tuple[Any, Population, Array]:
    """`pull_back` for every objective: (N, m, n)."""
    axes = jnp.repeat(jnp.eye(problem.n_obj, dtype=x.dtype)[:, None], len(x), axis=1)
    state, points, gradients = pull_back(problem, state, x, lambda _: axes)
    return state, points, gradients.swapaxes(0, 1)


def news(points: Population, known: Array) -> Population:
    """`points`, with blanks for those that did not move from `known`."""
    return where((points.x != known).any(axis=1), points, points.blanks(points.size))

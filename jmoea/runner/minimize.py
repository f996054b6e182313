"""Optimisation in one call."""

from typing import Any

import jax

from jmoea import algorithms
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.loop import run
from jmoea.core.problem import ProblemBase
from jmoea.core.result import Result

MAX_SEED = 2**31 - 1


def build(algorithm: Any, problem: ProblemBase) -> Algorithm:
    """An algorithm for `problem` from a name, a class or factory, or an instance to copy."""
    if isinstance(algorithm, Algorithm):
        return algorithm.replace(problem=problem)
    return (algorithm if callable(algorithm) else algorithms.get(algorithm))(problem)


def minimize(
    problem: ProblemBase, *, evaluations: int, seed: int = 0, algorithm: Any = None
) -> Result:
    """Optimise `problem` within a budget.

    Args:
        problem: What to optimise.
        evaluations: The budget.
        seed: The same seed gives the same result.
        algorithm: A name, a class, or an instance whose settings are used. The default is `Auto`
            with a population sized to the budget.
    """
    if algorithm is None:
        size = min(100, max(4, checks.integer("evaluations", evaluations) // 20))
        algorithm = algorithms.Auto(problem, pop_size=size)
    key = jax.random.key(checks.integer("seed", seed, 0, MAX_SEED))
    return run(build(algorithm, problem), key, evaluations=evaluations)

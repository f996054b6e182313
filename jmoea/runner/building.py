"""From what the user passes as an algorithm to an instance for one problem."""

from collections.abc import Callable, Mapping
from typing import cast

from jmoea import algorithms
from jmoea.core.algorithm import Algorithm, RunPlan
from jmoea.core.problem_base import ProblemBase

# A name, a class or other function of the problem, or an instance to take the settings from.
AlgorithmLike = str | Callable[[ProblemBase], Algorithm] | Algorithm


def sizes_itself(algorithm: AlgorithmLike) -> bool:
    kind = algorithms.get(algorithm) if isinstance(algorithm, str) else algorithm
    return isinstance(kind, type) and issubclass(kind, Algorithm) and kind._sizes_itself()


def build(
    algorithm: AlgorithmLike,
    problem: ProblemBase,
    plan: RunPlan | None,
    stored: Mapping[str, object],
) -> Algorithm:
    """Given by name or class, an algorithm may size itself to the plan. An instance never does.

    The sizes in the `stored` configuration of a run that is being resumed take precedence.
    """
    if isinstance(algorithm, Algorithm):
        return algorithm.replace(problem=problem)
    kind = algorithm if callable(algorithm) else algorithms.get(algorithm)
    sizes: Mapping[str, object] = {}
    if plan and sizes_itself(kind):
        sizes = cast(type[Algorithm], kind)._chosen_sizes(problem, plan)
        if stored.get("algorithm") == kind.__name__:
            sizes = {name: stored.get(f"algorithm.{name}", size) for name, size in sizes.items()}
    return cast(Callable[..., Algorithm], kind)(problem, **sizes)

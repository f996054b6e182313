"""The sizes that the default chooses for a problem, a budget and a number of workers."""

import math

from jmoea.algorithms.auto.arms import surrogate
from jmoea.core import checks
from jmoea.core.algorithm import RunPlan
from jmoea.core.problem_base import ProblemBase
from jmoea.evaluation.executors import worker_count
from jmoea.evaluation.host_function import host_functions

# A hundred points hold 99% of a curve's hypervolume, but only about 93% of a surface's.
_SURFACE_POINTS = 3000
# A discrete front is finite, and its owner wants all of it.
_DISCRETE_POINTS = 1000
_SIZES, _LEAST_GENERATIONS = (4, 100), 20
# The population for a simulator that has no budget.
_OPEN_ENDED_SIZE = 40
# A surrogate that works alone starts from a few more points than there are variables, but from
# no more than this part of the budget. Beside other arms, it proposes a few at a time.
_FEWEST_FIRST, _FIRST_SHARE, _SURROGATE_BATCH = 8, 0.2, 4


def _budget_class(problem: ProblemBase, evaluations: int | None) -> int | None:
    """A bound on the budget if a surrogate suits it, so that like budgets share their programs."""
    if evaluations is None or evaluations > surrogate.LIMITED:
        return None
    bound = surrogate.SCARCE if evaluations <= surrogate.SCARCE else surrogate.LIMITED
    return bound if surrogate.suits(problem, bound, has_gradients=problem.differentiable) else None


def _workers(problem: ProblemBase) -> int:
    function = host_functions(problem._simulator or problem).get("objectives")
    if not problem._simulator or function is None or (executor := function.executor) is None:
        return 1
    workers = function.workers or worker_count(executor)
    if workers is None:
        checks.warn(
            f"the executor {type(executor).__name__} does not say how many workers it has, so "
            "some may stay idle. Give the problem their number as workers="
        )
    return workers or 1


def sizes(problem: ProblemBase, plan: RunPlan) -> dict[str, int | None]:
    """A population that the budget can evolve, and batches that occupy every worker."""
    evaluations, workers = plan.evaluations, _workers(problem)
    budget = _budget_class(problem, evaluations)
    if evaluations is None:
        size = _OPEN_ENDED_SIZE if problem.on_host else _SIZES[1]
    else:
        total, workers = evaluations + plan.known, min(workers, evaluations // 2)
        size = min(total // _LEAST_GENERATIONS, _SIZES[1])
        if budget == surrogate.SCARCE:
            size = min(max(problem.n_var + 2, _FEWEST_FIRST), int(_FIRST_SHARE * total))
    size = max(size, _SIZES[0], workers)
    if budget is not None:
        batch: int | None = max(workers, 1 if budget == surrogate.SCARCE else _SURROGATE_BATCH)
    else:
        batch = workers if workers > max(size // 2, _SIZES[0]) else None
    archive = _archive_size(problem, plan, budget)
    return {"pop_size": size, "batch": batch, "budget": budget, "archive": archive}


def _archive_size(problem: ProblemBase, plan: RunPlan, budget: int | None) -> int | None:
    """The archive is for fronts that a population is too small for. Trials serve as one too."""
    has_trials = problem._simulator is not None or problem._is_listable
    if has_trials and not plan.can_record:
        return budget or min(plan.evaluations or _SURFACE_POINTS, _SURFACE_POINTS)
    if budget is not None:
        return None if has_trials else budget
    if problem.n_obj == 3 and (problem.n_constraints or (problem.is_discrete and not has_trials)):
        return _SURFACE_POINTS
    is_finite = not problem.is_kind("real").any()
    return _DISCRETE_POINTS if problem.n_obj == 2 and is_finite and not has_trials else None


def is_outgrown(budget: int | None, used: int, evaluations: int | None) -> bool:
    """Whether a run that began with a surrogate should go on with the sizes of a long one."""
    return budget is not None and (evaluations or math.inf) >= max(2 * budget, used + _SIZES[1])

"""The settings with which `minimize` uses `Auto`."""

from typing import TypedDict

from jmoea.algorithms import Auto
from jmoea.algorithms.arms import surrogate
from jmoea.core import checks
from jmoea.core.executors import worker_count
from jmoea.core.loop import MAX_EVALUATIONS
from jmoea.core.problem_base import ProblemBase
from jmoea.runner.driving.listing import is_listable


class Settings(TypedDict, total=False):
    pop_size: int
    batch: int | None
    budget: int | None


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
    if (executor := problem._executor) is None:
        return 1
    workers = problem._simulator.objectives.workers or worker_count(executor)  # type: ignore[union-attr]
    if workers is None:
        checks.warn(
            f"the executor {type(executor).__name__} does not say how many workers it has, so "
            "some may stay idle. Give the problem their number as workers="
        )
    return workers or 1


def settings(problem: ProblemBase, evaluations: int | None, known: int = 0) -> Settings:
    """A population that the budget can evolve, and batches that occupy every worker."""
    budget, most = _budget_class(problem, evaluations), MAX_EVALUATIONS
    if evaluations is None:
        size = _OPEN_ENDED_SIZE if problem.on_host else _SIZES[1]
    else:
        total, most = evaluations + known, evaluations // 2
        size = min(total // _LEAST_GENERATIONS, _SIZES[1])
        if budget == surrogate.SCARCE:
            size = min(max(problem.n_var + 2, _FEWEST_FIRST), int(_FIRST_SHARE * total))
    workers = min(_workers(problem), most)
    size = max(size, _SIZES[0], workers)
    if budget is not None:
        batch: int | None = max(workers, 1 if budget == surrogate.SCARCE else _SURROGATE_BATCH)
    else:
        batch = workers if workers > max(size // 2, _SIZES[0]) else None
    return {"pop_size": size, "batch": batch, "budget": budget}


def has_outgrown(stored: Settings, used: int, evaluations: int | None) -> bool:
    """Whether a run that began with a surrogate should go on with the settings of a long one."""
    budget = stored.get("budget")
    if budget is None or evaluations is None:
        return budget is not None
    return evaluations >= max(2 * budget, used + _SIZES[1])


def archive_size(algo: Auto) -> int | None:
    """Of the archive that `front()` draws on, where a population would hold too little."""
    problem = algo.problem
    has_trials = problem._simulator is not None or is_listable(problem)
    if algo.budget is not None:
        return None if has_trials else algo.budget
    if problem.n_obj == 3 and (problem.n_constraints or (problem.is_discrete and not has_trials)):
        return _SURFACE_POINTS
    is_finite = not problem.is_kind("real").any()
    return _DISCRETE_POINTS if problem.n_obj == 2 and is_finite and not has_trials else None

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
import os
def T(name, default):
    return int(os.environ.get(name, default))
# A population has a member for this many evaluations, within these limits.
EVALUATIONS_PER_MEMBER, _FEWEST, _MOST = T("EPM", 20), 4, 100
# Beyond these budgets, a JAX function and a host function are taken to be cheap.
_COSTLY_IN_JAX, _COSTLY_ON_HOST = 2000, 50_000
SCARCE = 300
# A costly run starts from a few more points than there are variables, but from no more than this
# part of the budget.
_FEWEST_FIRST, _FIRST_SHARE, _COSTLY_BATCH = 8, 0.2, T("CB", 8)


def seems_costly(problem: ProblemBase, budget: float) -> bool:
    return budget <= (_COSTLY_ON_HOST if problem.on_host else _COSTLY_IN_JAX)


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
    evaluations, workers, costly = plan.evaluations, _workers(problem), plan.costly
    total = math.inf if evaluations is None else evaluations + plan.known
    if evaluations is not None:
        workers = max(min(workers, evaluations // 2), 1)
    if costly is None:
        costly = problem.on_host if evaluations is None else seems_costly(problem, evaluations)
    chosen = {"budget": None, "max_pop_size": None, "surrogate_batch": None, "costly": costly}
    chosen["archive"] = _archive_size(problem, plan)
    if not costly:
        size = max(int(min(total / EVALUATIONS_PER_MEMBER, _MOST)), _FEWEST, workers)
        batch = workers if workers > max(size // 2, _FEWEST) else None
        return chosen | {"pop_size": size, "batch": batch}
    size = min(max(problem.n_var + 2, _FEWEST_FIRST), _FIRST_SHARE * min(total, surrogate.OPENING))
    chosen["pop_size"] = max(int(size), _FEWEST, workers)
    suits = surrogate.suits(problem, has_gradients=problem.differentiable)
    if suits and total <= surrogate.OPENING:
        return chosen | {"budget": SCARCE, "batch": workers}
    batch = workers * math.ceil(_COSTLY_BATCH / workers)
    return chosen | {"batch": batch, "surrogate_batch": workers, "max_pop_size": _MOST}


def _archive_size(problem: ProblemBase, plan: RunPlan) -> int | None:
    """The archive is for fronts that a population is too small for. Trials serve as one too."""
    has_trials = problem._simulator is not None or problem._is_listable
    if has_trials and plan.can_record:
        return None
    return _SURFACE_POINTS if problem.n_obj == 3 else _DISCRETE_POINTS


def is_outgrown(budget: int | None, used: int, evaluations: int | None) -> bool:
    """Whether a run that began with a surrogate should go on with the sizes of a long one."""
    return budget is not None and (evaluations or math.inf) >= max(2 * budget, used + _MOST)

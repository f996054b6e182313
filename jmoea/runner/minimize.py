"""Optimisation in one call."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

from jmoea import algorithms
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.host import own_exceptions
from jmoea.core.loop import MAX_EVALUATIONS, checked, execute
from jmoea.core.problem import require_problem
from jmoea.core.problem_base import ProblemBase
from jmoea.core.result import Result
from jmoea.pareto.mfront import MFront
from jmoea.runner.driving import start as starts
from jmoea.runner.driving.checkpoint import Checkpoint, stored_sizes
from jmoea.runner.driving.listing import is_listable
from jmoea.runner.driving.search import Search
from jmoea.runner.driving.watch import Watch
from jmoea.runner.progress import progress_bar
from jmoea.runner.run import empty_archive

MAX_SEED = 2**31 - 1
# A hundred points hold 99% of a curve's hypervolume, but only about 93% of a surface's.
_SURFACE_POINTS = 3000
# A discrete front is finite, and its owner wants all of it.
_DISCRETE_POINTS = 1000
_SIZES, _LEAST_GENERATIONS = (4, 100), 20
# Without a budget: the population for a simulator, and the generations that a schedule spans.
_OPEN_ENDED_SIZE, _OPEN_ENDED_GENERATIONS = 40, 250


def build(algorithm: Any, problem: ProblemBase) -> Algorithm:
    """An algorithm for `problem` from a name, a class or factory, or an instance to copy."""
    if isinstance(algorithm, Algorithm):
        return algorithm.replace(problem=problem)
    return (algorithm if callable(algorithm) else algorithms.get(algorithm))(problem)


def _default_sizes(problem: ProblemBase, evaluations: int | None, known: int) -> dict[str, Any]:
    """A population that the budget can evolve, and batches that occupy every worker."""
    if evaluations is None:
        size, most = _OPEN_ENDED_SIZE if problem.on_host else _SIZES[1], MAX_EVALUATIONS
    else:
        size = min(max((evaluations + known) // _LEAST_GENERATIONS, _SIZES[0]), _SIZES[1])
        most = evaluations // 2
    workers = min(getattr(problem._executor, "_max_workers", 1), most)
    size = max(size, workers)
    return {"pop_size": size, "batch": workers if workers > max(size // 2, _SIZES[0]) else None}


def _archive_size(problem: ProblemBase) -> int | None:
    has_trials = problem._simulator is not None or is_listable(problem)
    if problem.n_obj == 3 and (problem.n_constraints or (problem.is_discrete and not has_trials)):
        return _SURFACE_POINTS
    is_finite = not problem.is_kind("real").any()
    return _DISCRETE_POINTS if problem.n_obj == 2 and is_finite and not has_trials else None


def _is_tracing() -> bool:
    with jax.core.eval_context():
        outside = get_opaque_trace_state()
    return get_opaque_trace_state() != outside


def _fused(
    algo: Algorithm, seed: int, evaluations: int, start: Any, archive: MFront | None
) -> Result:
    key = jax.random.key(seed)
    state = None
    if start is not None:
        state = algo.for_budget(evaluations).init(key, start, archive=archive)
    return execute(algo, key, evaluations, state=state, archive=archive)


def _require_start(algo: Algorithm, budget: int, start: starts.Start | None) -> None:
    checked(algo, budget if start is None else MAX_EVALUATIONS)
    if start and budget < (needed := len(start.points) + starts.missing(start, algo.pop_size)):
        raise ValueError(
            f"evaluations={budget} is less than the {needed} that start and the first population "
            "need; raise the budget, give fewer points, or lower pop_size"
        )


def minimize(
    problem: ProblemBase,
    *,
    evaluations: int | None = None,
    seed: int = 0,
    algorithm: Any = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: int | None = None,
    seconds: float | None = None,
    patience: int | None = None,
    callback: Callable[[Result], object] | None = None,
    start: starts.Given | None = None,
    progress: bool | None = None,
    ignore_changes: bool = False,
) -> Result:
    """Optimise `problem` until its budget, its time or its patience runs out.

    Ctrl-C and a function's own exception propagate, with the run so far as their `.result`. Under
    a JAX transformation this is one compiled loop, as `run` is, and nothing can watch it.

    Args:
        problem: What to optimise.
        evaluations: The budget. It may be left out if something else stops the run.
        seed: The same seed gives the same result.
        algorithm: A name, a class, or an instance whose settings are used. The default is `Auto`
            with a population sized to the budget. It also keeps an archive, which `front()` gives:
            of 3,000 points for three objectives with constraints or discrete variables, and of
            1,000 for two objectives without real variables.
        checkpoint: A file for the run. The same call then resumes, and so does a larger budget.
        checkpoint_every: Evaluations between saves of the state: by default a population's worth
            for a host function, and otherwise 5% of the budget, but less often if saving is slow.
            A host function's evaluations are each written as they finish.
        seconds: Stop after this long, compile included. The search itself gets at least a second.
        patience: Stop once so many evaluations have raised the hypervolume by under 0.1% or,
            while no point is feasible, lowered the least violation by as little.
        callback: Called with the `Result` so far after each generation, or for a host function,
            each batch. Returning True stops the run.
        start: Points or designs to begin from; or an earlier `Result`, or `(x, f)`, which cost
            nothing. If they outnumber the population, it takes the best. A `Result` of another JAX
            function gives only the points of its front.
        progress: Whether to show a bar. By default, in a terminal or a notebook.
        ignore_changes: Resume `checkpoint` although the problem's functions have changed.
    """
    began, seed = time.monotonic(), checks.integer("seed", seed, 0, MAX_SEED)
    require_problem(problem)
    if evaluations is seconds is patience is callback is None:
        raise TypeError("minimize needs a reason to stop: give evaluations, seconds or patience")
    if evaluations is not None:
        evaluations = checks.integer("evaluations", evaluations, 1, MAX_EVALUATIONS)
    seconds = None if seconds is None else checks.real("seconds", seconds, 0)
    patience = None if patience is None else checks.integer("patience", patience)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of the Result so far, got {callback!r}")
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    is_traced = _is_tracing() or checks.is_traced(problem, algorithm)
    if is_traced and not (seconds is patience is callback is path is None):
        raise ValueError(
            "seconds, patience, callback and checkpoint need a loop in Python, "
            "so they do not work under jit, vmap or grad"
        )
    given = None if start is None or is_traced else starts.parse(start, problem)

    archive = None
    if algorithm is None:
        sizes = _default_sizes(problem, evaluations, len(given.known.x) if given else 0)
        algo: Algorithm = algorithms.Auto(problem, **sizes | (stored_sizes(path) if path else {}))
        archive = empty_archive(algo, _archive_size(problem))
    else:
        algo = build(algorithm, problem)
    budget = evaluations or MAX_EVALUATIONS
    if is_traced:
        return _fused(algo, seed, budget, start, archive)
    _require_start(algo, budget, given)

    horizon, saver = evaluations or _OPEN_ENDED_GENERATIONS * algo.pop_size, None
    if path is not None:
        usual = algo.pop_size if problem.on_host else horizon // 20
        every = checks.integer("checkpoint_every", checkpoint_every or 0, 0)
        thrifty = checkpoint_every is None
        saver = Checkpoint(path, algo, seed, usual if thrifty else every, ignore_changes, thrifty)
    bar = progress_bar(evaluations, progress, type(algo).__name__, " evaluations")
    with bar, own_exceptions():
        bar.set_postfix_str("compiling")
        search = Search(algo.for_budget(horizon), seed, budget, archive, given)
        with saver.holding(search) if saver else contextlib.nullcontext():
            return Watch(search, bar, began, seconds, patience, callback, saver).finish()

"""Optimisation in one call."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

import jax

from jmoea import algorithms
from jmoea.core import checks
from jmoea.core.algorithm import OPEN_ENDED_GENERATIONS, Algorithm, require_algorithm
from jmoea.core.arrays import Numbers
from jmoea.core.host import own_exceptions
from jmoea.core.loop import MAX_EVALUATIONS
from jmoea.core.precision import is_tracing
from jmoea.core.problem import require_problem
from jmoea.core.problem_base import ProblemBase
from jmoea.core.result import Result
from jmoea.core.retracing import up_to_date
from jmoea.fused import empty_archive, run
from jmoea.runner import default
from jmoea.runner.driving import start as starts
from jmoea.runner.driving.checkpoint import Checkpoint, stored_default
from jmoea.runner.driving.search import Search
from jmoea.runner.driving.watch import Watch
from jmoea.runner.progress import progress_bar
from jmoea.runner.storage.changes import Fingerprints

MAX_SEED = 2**31 - 1
# A name, a class or other function of the problem, or an instance to take the settings from.
AlgorithmLike = str | Callable[[ProblemBase], Algorithm] | Algorithm


def build(algorithm: AlgorithmLike, problem: ProblemBase) -> Algorithm:
    """An algorithm for `problem` from a name, a class or factory, or an instance to copy."""
    if isinstance(algorithm, Algorithm):
        return algorithm.replace(problem=problem)
    return (algorithm if callable(algorithm) else algorithms.get(algorithm))(problem)


def _fused(
    algo: Algorithm, seed: int, evaluations: int, start: starts.Given | None, capacity: int | None
) -> Result:
    key, state = jax.random.key(seed), None
    if start is not None:
        points, archive = cast(Numbers, start), empty_archive(algo, capacity)
        state = algo.for_budget(evaluations).init(key, points, archive=archive)
    return run(algo, key, evaluations=evaluations, state=state, archive=capacity)


def _require_start(algo: Algorithm, budget: int, start: starts.Start | None) -> None:
    require_algorithm(algo, budget if start is None else MAX_EVALUATIONS)
    if start and budget < (needed := start.cost(algo.pop_size)):
        raise ValueError(
            f"evaluations={budget} is less than the {needed} that start and the first population "
            f"need; raise the budget, give fewer points, or lower pop_size{start.remedy}"
        )


def minimize(
    problem: ProblemBase,
    *,
    evaluations: int | None = None,
    seed: int = 0,
    algorithm: AlgorithmLike | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: int | None = None,
    seconds: float | None = None,
    patience: int | None = None,
    callback: Callable[[Result], object] | None = None,
    start: starts.Given | None = None,
    progress: bool | None = None,
    ignore_changes: bool = False,
    retry_failed: bool = False,
) -> Result:
    """Optimise `problem` until its budget, its time or its patience runs out.

    Ctrl-C and a function's own exception propagate, with the run so far as their `.result`. Under
    a JAX transformation this is one compiled loop, as `run` is, and nothing can watch it.
    A search has no derivative, so `grad` and `jvp` through it are refused.

    Args:
        problem: What to optimise.
        evaluations: The budget. It may be left out if something else stops the run.
        seed: The same seed gives the same result.
        algorithm: A name, a class, or an instance whose settings are used. The default is `Auto`
            with a population sized to the budget, and with a surrogate if that is small. It also
            keeps an archive, which `front()` gives: of all points with a surrogate, of 3,000 for
            three objectives with constraints or discrete variables, and of 1,000 for two
            objectives without real variables.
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
            nothing. Where constraints take a call to the host, each point costs one, unless they
            are given too: `(x, f, constraints)`, or for `from_simulator` a dict of the outputs that
            have limits. If they outnumber the population, it takes the best. A `Result` of
            another JAX function gives only the points of its front.
        progress: Whether to show a bar. By default, in a terminal or a notebook.
        ignore_changes: Resume `checkpoint` although the problem's functions have changed.
        retry_failed: Evaluate again the designs that failed in `checkpoint` or in `start`, as
            after an outage. Their failed calls no longer count against the budget.
    """
    began, seed = time.monotonic(), checks.integer("seed", seed, 0, MAX_SEED)
    problem = up_to_date(require_problem(problem))
    if evaluations is seconds is patience is callback is None:
        raise TypeError("minimize needs a reason to stop: give evaluations, seconds or patience")
    if evaluations is not None:
        evaluations = checks.integer("evaluations", evaluations, 1, MAX_EVALUATIONS)
    seconds = None if seconds is None else checks.real("seconds", seconds, 0)
    patience = None if patience is None else checks.integer("patience", patience)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of the Result so far, got {callback!r}")
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    is_traced = is_tracing() or checks.is_traced(problem, algorithm)
    if is_traced and not (seconds is patience is callback is path is None):
        raise ValueError(
            "seconds, patience, callback and checkpoint need a loop in Python, "
            "so they do not work under jit, vmap or grad"
        )
    given = None if start is None or is_traced else starts.parse(start, problem)
    if checks.flag("retry_failed", retry_failed) and given:
        given = given.retrying_failures()

    capacity, former = None, None
    if algorithm is None:
        settings = default.settings(problem, evaluations, len(given.known.x) if given else 0)
        if is_traced and start is not None:  # all its points must fit in the first population
            settings["pop_size"] = max(settings["pop_size"], len(start))  # type: ignore[arg-type]
        stored, used = stored_default(path)
        if default.has_outgrown(stored, used, evaluations):
            former, stored = algorithms.Auto(problem, **stored), {}
        auto = algorithms.Auto(problem, **settings | stored)
        capacity = default.archive_size(auto)
        algo: Algorithm = auto
    else:
        algo = build(algorithm, problem)
    budget = evaluations or MAX_EVALUATIONS
    if is_traced:
        return _fused(algo, seed, budget, start, capacity)
    _require_start(algo, budget, given)

    horizon, saver = evaluations or OPEN_ENDED_GENERATIONS * algo.pop_size, None
    if path is not None:
        usual = algo.pop_size if problem.on_host else horizon // 20
        every = checks.integer("checkpoint_every", checkpoint_every or 0, 0)
        thrifty = checkpoint_every is None
        every = usual if thrifty else every
        saver = Checkpoint(path, algo, seed, every, ignore_changes, thrifty, former)
    fingerprints = problem._simulator and Fingerprints.of(problem._simulator)
    bar = progress_bar(evaluations, progress, type(algo).__name__, " evaluations")
    with bar, own_exceptions():
        bar.set_postfix_str("compiling")
        search = Search(
            algo.for_budget(horizon), seed, budget, empty_archive(algo, capacity), given
        )
        with saver.holding(search) if saver else contextlib.nullcontext():
            watch = Watch(search, bar, began, seconds, patience, callback, saver, retry_failed)
            result = watch.finish()
    result._set(_fingerprint=fingerprints and fingerprints.steady())
    return result

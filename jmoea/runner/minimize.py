"""Optimisation in one call."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

import jax

from jmoea.core import checks
from jmoea.core.algorithm import OPEN_ENDED_GENERATIONS, Algorithm, RunPlan, require_algorithm
from jmoea.core.arrays import Numbers
from jmoea.core.host import own_exceptions
from jmoea.core.precision import is_tracing
from jmoea.core.problem_base import ProblemBase, require_problem, up_to_date
from jmoea.loop.evolve import MAX_EVALUATIONS, MAX_SEED
from jmoea.loop.run import run
from jmoea.results.result import Result
from jmoea.runner.building import AlgorithmLike, build
from jmoea.runner.driving.checkpoint import Checkpoint
from jmoea.runner.driving.given import Given, parse
from jmoea.runner.driving.monitor import Monitor
from jmoea.runner.driving.optimisation import Optimisation
from jmoea.runner.driving.start import Start
from jmoea.runner.progress import progress_bar
from jmoea.storage.changes import Fingerprints
from jmoea.storage.states import stored_run


def _compiled(
    algorithm: AlgorithmLike, problem: ProblemBase, seed: int, evaluations: int, start: Given | None
) -> Result:
    """Under a JAX transformation, the whole run is one program."""
    algo, key = build(algorithm, problem, RunPlan(evaluations), {}), jax.random.key(seed)
    if start is None:
        return run(algo, key, evaluations=evaluations)
    count = len(start)  # type: ignore[arg-type]
    if isinstance(algorithm, str | type) and count > algo.pop_size:
        algo = algo.replace(pop_size=count)  # all the points must fit in the first population
    state = algo.for_budget(evaluations).init(key, cast(Numbers, start))
    return run(algo, key, evaluations=evaluations, state=state)


def _require_start(algo: Algorithm, budget: int, start: Start | None) -> None:
    require_algorithm(algo, budget if start is None else MAX_EVALUATIONS)
    if start and budget < (needed := start.cost(algo.problem, algo.pop_size)):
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
    start: Given | None = None,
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
    if checkpoint_every is not None:
        checkpoint_every = checks.integer("checkpoint_every", checkpoint_every, 0)
    retry_failed = checks.flag("retry_failed", retry_failed)
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    algorithm, budget = "auto" if algorithm is None else algorithm, evaluations or MAX_EVALUATIONS
    if is_tracing() or checks.is_traced(problem, algorithm):
        if not (seconds is patience is callback is path is None):
            raise ValueError(
                "seconds, patience, callback and checkpoint need a loop in Python, "
                "so they do not work under jit, vmap or grad"
            )
        return _compiled(algorithm, problem, seed, budget, start)

    is_opaque = problem._simulator or (path and problem.leaves_jax)
    fingerprints = Fingerprints.of(problem) if is_opaque else Fingerprints({})
    given = None if start is None else parse(start, problem, fingerprints)
    if given and retry_failed:
        given = given.retrying_failures(problem)
    plan = RunPlan(evaluations, len(given.known.x) if given else 0, keeps_trials=True)
    stored, used = stored_run(path)
    algo = former = build(algorithm, problem, plan, stored)
    if stored and former._is_outgrown(used, evaluations):
        algo = build(algorithm, problem, plan, {})
    _require_start(algo, budget, given)

    horizon = evaluations or OPEN_ENDED_GENERATIONS * algo.pop_size
    saver = None
    if path is not None:
        saver = Checkpoint(
            path,
            algo,
            seed,
            fingerprints,
            every=checkpoint_every,
            horizon=horizon,
            ignore_changes=ignore_changes,
            former=None if algo is former or repr(algo) == repr(former) else former,
        )
    bar = progress_bar(evaluations, progress, type(algo).__name__, " evaluations")
    with bar, own_exceptions():
        bar.set_postfix_str("compiling")
        running = Optimisation(algo.for_budget(horizon), seed, budget, given)
        with saver.holding(running) if saver else contextlib.nullcontext():
            monitor = Monitor(running, bar, began, seconds, patience, callback, saver, retry_failed)
            result = monitor.finish()
    result._set(_fingerprint=fingerprints.steady())
    return result

"""Optimisation in one call."""

import os
from pathlib import Path
from typing import Any

import jax

from jmoea import algorithms
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.host import own_exceptions
from jmoea.core.loop import checked, compiled_run, execute, schedule
from jmoea.core.problem_base import ProblemBase
from jmoea.core.result import Result
from jmoea.pareto.mfront import MFront
from jmoea.runner.run import empty_archive
from jmoea.runner.storage.configuration import Configuration
from jmoea.runner.storage.files import sole_writer
from jmoea.runner.storage.states import read_state, write_state

MAX_SEED = 2**31 - 1
# A hundred points hold 99% of a curve's hypervolume, but only about 93% of a surface's.
_SURFACE_POINTS = 3000


def build(algorithm: Any, problem: ProblemBase) -> Algorithm:
    """An algorithm for `problem` from a name, a class or factory, or an instance to copy."""
    if isinstance(algorithm, Algorithm):
        return algorithm.replace(problem=problem)
    return (algorithm if callable(algorithm) else algorithms.get(algorithm))(problem)


def _checkpointed(
    algo: Algorithm,
    seed: int,
    evaluations: int,
    path: Path,
    every: int | None,
    archive: MFront | None,
) -> Any:
    """The last state of a run that is saved as it goes, and continues from what was saved."""
    if every is None:
        every = algo.pop_size if algo.problem.on_host else evaluations // 20
    every = max(checks.integer("checkpoint_every", every, 0), algo.step_cost)
    configuration, key = Configuration({"algorithm": algo, "seed": seed}), jax.random.key(seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    with sole_writer(path.with_name(f".{path.name}.lock"), path), own_exceptions():
        state = read_state(path, algo, configuration) if path.exists() else None
        fitted = algo.for_budget(evaluations)
        while state is None or state.evaluations + fitted.next_cost(state) <= evaluations:
            mark = 0 if state is None else min(int(state.evaluations) + every, evaluations)
            state = compiled_run(fitted, key, schedule(mark, 1), state, (), archive).state
            write_state(path, state, configuration.described)
    return state


def minimize(
    problem: ProblemBase,
    *,
    evaluations: int,
    seed: int = 0,
    algorithm: Any = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: int | None = None,
) -> Result:
    """Optimise `problem` within a budget.

    Args:
        problem: What to optimise.
        evaluations: The budget.
        seed: The same seed gives the same result.
        algorithm: A name, a class, or an instance whose settings are used. The default is `Auto`
            with a population sized to the budget. With constraints and three objectives, it also
            keeps an archive of up to 3,000 points, which `front()` gives.
        checkpoint: A file for the state. The same call then resumes.
        checkpoint_every: Evaluations between saves: by default a population's worth for a host
            function, and otherwise 5% of the budget.
    """
    evaluations, seed = (
        checks.integer("evaluations", evaluations),
        checks.integer("seed", seed, 0, MAX_SEED),
    )
    archive = None
    if algorithm is None:
        algo: Algorithm = algorithms.Auto(problem, min(100, max(4, evaluations // 20)))
        if problem.n_constraints and problem.n_obj == 3:
            archive = empty_archive(algo, _SURFACE_POINTS)
    else:
        algo = build(algorithm, problem)
    state = None
    if checkpoint is not None:
        path = Path(checkpoint).expanduser()
        state = _checkpointed(
            checked(algo, evaluations), seed, evaluations, path, checkpoint_every, archive
        )
    return execute(algo, jax.random.key(seed), evaluations, state=state, archive=archive)

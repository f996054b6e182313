"""Taking over an earlier result's trials, also if the objectives, limits or bounds have changed."""

from typing import cast

import jax
import numpy as np
from jaxtyping import Bool

from jmoea.core import checks
from jmoea.core.problem_base import ProblemBase
from jmoea.evaluation.trials import Trials
from jmoea.problem.problem import Simulation
from jmoea.problem.space import space_of
from jmoea.results.result import Result
from jmoea.runner.driving.start import held_by
from jmoea.storage.changes import Fingerprints


def reusable_trials(result: Result, problem: ProblemBase, present: Fingerprints) -> Trials | None:
    """The result's trials as evaluations of `problem`, or None if they are of another function."""
    old, new, trials = result.problem._simulator, problem._simulator, held_by(result)
    if not (old and new):
        return trials if _is_same(result.problem, problem) else None
    has_same_values = _roles(old) == _roles(new)
    has_same_space = not (old.space and new.space and old.space != new.space)
    if not has_same_values and not (isinstance(old, Simulation) and isinstance(new, Simulation)):
        return None
    if present.differ_from(result.problem, result._fingerprint):
        if not (has_same_values and has_same_space):
            checks.warn(
                f"the {len(trials.x):,} trials in start are not reused, as the function has "
                "changed. Its front is evaluated again. If they are still valid, pass "
                "ignore_changes=True"
            )
            return None
        checks.warn(
            "start is a result of another function, and its values are taken as they are. "
            "To evaluate its points again, pass start=result.front()[0]"
        )
    count, fits = len(trials.x), np.ones(len(trials.x), bool)
    if new.space and new.space != old.space:
        space = space_of(new)
        x, fits = space.recognised((old.space or space).table(trials.x), count)  # type: ignore[arg-type]
        if not old.space:  # its columns mean what the new space says, if they are valid there
            fits &= np.isclose(x, trials.x).all(axis=1)
        # A design that keeps its meaning keeps its very digits.
        trials = trials.replace(x=np.where(np.isclose(x, trials.x, 1e-12, 0), trials.x, x))
    if not has_same_values:
        trials, lacks = with_values_for(new, trials)
        fits &= ~lacks
    if not fits.all():
        checks.warn(
            f"{count - fits.sum():,} of the {count:,} trials in start are left out, as they lack "
            "an output or do not fit the new variables. The earlier result has them"
        )
    return trials.take(np.flatnonzero(fits)).judged_by(new) if fits.any() else None


def with_values_for(problem: ProblemBase, trials: Trials) -> tuple[Trials, Bool[np.ndarray, " k"]]:
    """The trials with values that are derived again from their outputs; and which lack one."""
    values, lacks = cast(Simulation, problem).outputs.of_trials(
        trials.outputs or [{}] * len(trials.x)
    )
    failed = [row for row, _ in trials.errors]
    values[failed], lacks[failed] = np.nan, False
    return trials.replace(values=values), lacks


def _is_same(a: ProblemBase, b: ProblemBase) -> bool:
    (these, this), (those, that) = map(jax.tree.flatten, (a, b))
    return bool(this == that) and all(map(np.array_equal, these, those))  # type: ignore[operator]


def _roles(problem: ProblemBase) -> tuple:
    """What the values of a simulator's trials mean."""
    outputs = getattr(problem, "outputs", None)
    return problem.n_obj, problem.n_constraints, problem.n_equalities, outputs

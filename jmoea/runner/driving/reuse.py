"""Taking over an earlier result's trials, also if the objectives, limits or bounds have changed."""

import jax
import numpy as np

from jmoea.core import checks
from jmoea.core.problem_base import ProblemBase
from jmoea.evaluation.trials import Trials
from jmoea.problem.problem import Simulation
from jmoea.results.result import Result
from jmoea.runner.driving.start import held_by
from jmoea.storage.changes import Fingerprints


def reusable_trials(result: Result, problem: ProblemBase, present: Fingerprints) -> Trials | None:
    """The result's trials as evaluations of `problem`, or None if they are of another function."""
    old, new, trials = result.problem._simulator, problem._simulator, held_by(result)
    if not (old and new):
        return trials if _is_same(result.problem, problem) else None
    is_changed = present.differ_from(result.problem, result._fingerprint)
    if _has_same_columns(old, new):
        if is_changed:
            checks.warn(
                "start is a result of another function, and its values are taken as they are. "
                "To evaluate its points again, pass start=result.front()[0]"
            )
        is_outside = new._is_outside(trials.x, np.asarray(new.repair(new._points(trials.x))))
        usable = trials.take(np.flatnonzero(~is_outside.any(axis=1)))
    elif not (isinstance(old, Simulation) and isinstance(new, Simulation)):
        return None
    elif is_changed:
        checks.warn(
            f"the {len(trials.x):,} trials in start are not reused, as the function has changed. "
            "Its front is evaluated again. If they are still valid, pass ignore_changes=True"
        )
        return None
    else:
        usable = _by_name(trials, old, new)
    if len(usable.x) < len(trials.x):
        checks.warn(
            f"{len(trials.x) - len(usable.x):,} of the {len(trials.x):,} trials in start are left "
            "out, as they lie outside the new space or lack an output. The earlier result has them"
        )
    return usable if len(usable.x) else None


def _is_same(a: ProblemBase, b: ProblemBase) -> bool:
    (these, this), (those, that) = map(jax.tree.flatten, (a, b))
    return bool(this == that) and all(map(np.array_equal, these, those))  # type: ignore[operator]


def _has_same_columns(a: ProblemBase, b: ProblemBase) -> bool:
    """Whether the designs and the values of one simulator mean the same for the other."""
    roles = [
        (p.n_obj, p.n_constraints, p.n_equalities, getattr(p, "outputs", None)) for p in (a, b)
    ]
    return roles[0] == roles[1] and not (a.space and b.space and a.space != b.space)


def _by_name(trials: Trials, old: Simulation, new: Simulation) -> Trials:
    """The trials that fit the new space, with values derived again from their outputs."""
    spaces, failed = (old._named_space(), new._named_space()), dict(trials.errors)
    x, values, rows = np.array(trials.x), np.full((len(trials.x), new.outputs.width), np.nan), []
    for row, outputs in enumerate(trials.outputs or [{}] * len(x)):
        try:
            if spaces[0] != spaces[1]:
                x[row] = spaces[1].encode(spaces[0].plain(x[row]))
            if row not in failed:
                values[row] = new.outputs.values(outputs)
        except (ValueError, checks.WrongResult):
            continue
        rows.append(row)
    return trials.replace(x=x, values=values).take(np.array(rows, int))

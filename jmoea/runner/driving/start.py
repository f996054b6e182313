"""What `minimize(start=...)` is given, and the first population that it makes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jmoea.core import checks
from jmoea.core.problem_base import ProblemBase
from jmoea.core.result import Result
from jmoea.core.space import Designs
from jmoea.core.trials import Trials
from jmoea.operators.survival import rank_and_crowd
from jmoea.pareto.mfront import MFront
from jmoea.runner.driving.ledger import violation_of
from jmoea.runner.driving.stages import Values
from jmoea.runner.storage.fingerprint import looks_changed

Given = Result | tuple[ArrayLike, ArrayLike] | ArrayLike | Designs


class Start(NamedTuple):
    """Points to evaluate, and evaluations that are `known`, both in the problem's coordinates."""

    points: Float[np.ndarray, "k n"]
    known: Trials

    @property
    def size(self) -> int:
        return len(self.points) + len(self.known.x)


def _nothing(problem: ProblemBase) -> Trials:
    widths = problem.n_var, problem.n_obj, problem.n_constraints
    x, f, constraints = (np.zeros((0, width)) for width in widths)
    return Trials(x, f, constraints, np.zeros(0))


def _distinct_rows(x: Float[np.ndarray, "k n"]) -> Int[np.ndarray, " distinct"]:
    return np.sort(np.unique(x, axis=0, return_index=True)[1])


def _points(problem: ProblemBase, x: ArrayLike) -> Float[np.ndarray, "k n"]:
    x = checks.floats("start", x)
    return np.asarray(problem._starts("start", x[None] if x.shape == (problem.n_var,) else x))


def _is_named(start: object) -> bool:
    """Whether it is a design, a list of them, or a table."""
    return hasattr(start[0] if isinstance(start, list | tuple) and start else start, "keys")


def _is_pair(start: object, problem: ProblemBase) -> bool:
    if not (isinstance(start, tuple | list) and len(start) == 2):
        return False
    try:
        x, f = map(np.shape, start)
    except ValueError:
        return False  # the points' own check names what is ragged
    if isinstance(start, tuple) and x == f == (problem.n_var,) == (problem.n_obj,):
        raise ValueError(
            "start could be two points, or one point and its objectives; "
            "write [a, b] for the first, or ([x], [f]) for the second"
        )
    return len(x) == 2 or (len(x) == 1 and x != f and f == (problem.n_obj,))


def _from_pair(problem: ProblemBase, x: ArrayLike, f: ArrayLike) -> Trials:
    """The constraints are not given, so they are evaluated."""
    inside, values = _points(problem, x), np.atleast_2d(np.asarray(f, float))
    if values.shape != (len(inside), problem.n_obj):
        needed = len(inside), problem.n_obj
        raise ValueError(f"the objectives in start must have shape {needed}, got {np.shape(f)}")
    constraints = np.asarray(problem.signed_constraints(inside), float)
    return _trials(problem, np.atleast_2d(np.asarray(x, float)), problem.flip(values), constraints)


def _trials(problem: ProblemBase, x: np.ndarray, f: np.ndarray, constraints: np.ndarray) -> Trials:
    tolerance = np.asarray(problem.tolerance, float)
    violation = violation_of(f, constraints, problem.n_inequalities, tolerance)
    return Trials(x, f, constraints, violation)


def held_by(result: Result) -> Trials:
    """Every evaluation that a result still holds, in its problem's coordinates."""
    if result._trials is not None:
        return result._trials.replace(x=result.problem._from_simulator(result._trials.x))
    sets = [result._candidates(), jax.device_get(result.population)]
    parts = [(s.x, s.f, result._constraints(s), s.violation) for s in sets]
    x, f, constraints, violation = (
        np.concatenate(p).astype(float) for p in zip(*parts, strict=True)
    )
    rows = np.flatnonzero(np.isfinite(violation))
    rows = rows[_distinct_rows(x[rows])]
    return Trials(x[rows], f[rows], constraints[rows], violation[rows])


def _is_same(a: ProblemBase, b: ProblemBase) -> bool:
    (these, this), (those, that) = map(jax.tree.flatten, (a, b))
    return bool(this == that) and all(map(np.array_equal, these, those))  # type: ignore[operator]


def _from_result(problem: ProblemBase, result: Result) -> Start:
    earlier, held = result.problem, held_by(result)
    if earlier.n_var != problem.n_var:
        raise ValueError(
            f"start has {earlier.n_var} variables, but the problem has {problem.n_var}"
        )
    if earlier.space != problem.space and earlier.space and problem.space:
        # The same columns may mean other values.
        return parse(result.to_pandas(), problem)
    sizes = [(p.n_obj, p.n_constraints, p.n_equalities) for p in (earlier, problem)]
    simulators = earlier._simulator, problem._simulator
    same_roles = getattr(earlier, "outputs", None) == getattr(problem, "outputs", None)
    if simulators[0] and simulators[1] and sizes[0] == sizes[1] and same_roles:
        if looks_changed(simulators[0], simulators[1]):
            checks.warn(
                "start is a result of another function, and its values are taken as they are. "
                "To evaluate its points again, pass start=result.front()[0]"
            )
    elif not _is_same(earlier, problem):
        # Its values are another function's, and cheap to replace.
        x = np.asarray(result._placed(result._front()).x)
        x = x if len(x) else np.asarray(result.population.x)
        return Start(np.asarray(problem.repair(problem._points(x))), _nothing(problem))
    _points(problem, held.x)
    known = _trials(problem, held.x, problem.flip(earlier.flip(held.f)), held.constraints)
    return Start(
        known.x[:0].astype(problem.dtype), known.replace(errors=held.errors, outputs=held.outputs)
    )


def parse(start: Given, problem: ProblemBase) -> Start:
    if isinstance(start, Result):
        return _from_result(problem, start)
    if problem.space and _is_named(start):
        try:
            start = problem.encode(start)  # type: ignore[arg-type]
        except ValueError as error:
            raise ValueError(f"start does not fit the problem: {error}") from None
    if _is_pair(start, problem):
        known = _from_pair(problem, *start)  # type: ignore[misc]
        return Start(known.x[:0].astype(problem.dtype), known)
    points = _points(problem, start)  # type: ignore[arg-type]
    return Start(points[_distinct_rows(points)], _nothing(problem))


def missing(start: Start, pop_size: int) -> int:
    """How many random points complete the first population."""
    return max(pop_size - len(start.points) - int(np.isfinite(start.known.violation).sum()), 0)


def pool(
    start: Start,
    problem: ProblemBase,
    random_points: Float[np.ndarray, "N n"],
    evaluate: Callable[[Float[np.ndarray, "k n"]], Values],
) -> Values:
    """At least a population: what is known and did not fail, the given points, and random ones."""
    known, usable = start.known, np.isfinite(start.known.violation)
    inside = _points(problem, known.x)
    parts = [Values(inside[usable], known.f[usable], known.constraints[usable])]
    size = len(random_points)
    new = np.vstack([start.points, random_points[size - missing(start, size) :]])
    if len(new):
        parts.append(evaluate(new))
    with np.errstate(over="ignore"):
        return Values(*(np.vstack(part).astype(problem.dtype) for part in zip(*parts, strict=True)))


@jax.jit(static_argnames="size")
def best_rows(shape: ProblemBase, values: Values, size: int) -> Int[Array, " size"]:
    return rank_and_crowd(values.population(shape), size)


@jax.jit
def archived(shape: ProblemBase, values: Values, archive: MFront) -> MFront:
    return archive.record(values.population(shape))

"""What `minimize(start=...)` is given, and the first population that it makes."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jmoea.core import checks
from jmoea.core.jaxprs import calls_host
from jmoea.core.problem_base import ProblemBase
from jmoea.core.result import Result
from jmoea.core.space import Designs
from jmoea.core.trials import COLUMNS, Trials
from jmoea.operators.survival import rank_and_crowd
from jmoea.pareto.mfront import MFront
from jmoea.runner.driving.ledger import violation_of
from jmoea.runner.driving.stages import Values
from jmoea.runner.storage.changes import Fingerprints

Limited = ArrayLike | Mapping[str, ArrayLike]
Given = (
    Result
    | tuple[ArrayLike, ArrayLike]
    | tuple[ArrayLike, ArrayLike, Limited]
    | ArrayLike
    | Designs
)


class Start(NamedTuple):
    """Points to evaluate, and evaluations that are `known`, both in the problem's coordinates.

    Attributes:
        lacks_constraints: Whether each known point still needs a call for its constraints.
        remedy: What to say if the budget cannot pay for the start.
    """

    points: Float[np.ndarray, "k n"]
    known: Trials
    lacks_constraints: bool = False
    remedy: str = ""

    def cost(self, pop_size: int) -> int:
        """The evaluations that it and the rest of the first population take."""
        unpaid = len(self.points) + self.lacks_constraints * len(self.known.x)
        return unpaid + missing(self, pop_size)

    def retrying_failures(self) -> "Start":
        known, failed = self.known, np.isinf(self.known.violation)
        good = [getattr(known, name)[~failed] for name in COLUMNS]
        return self._replace(
            points=np.vstack([self.points, known.x[failed].astype(self.points.dtype)]),
            known=Trials.of(good, outputs=known.outputs.at(np.flatnonzero(~failed))),
        )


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


def _has_values(start: object, problem: ProblemBase) -> bool:
    """Whether it is `(x, f)` or `(x, f, constraints)`."""
    if not (isinstance(start, tuple | list) and len(start) in (2, 3)):
        return False
    try:
        x, f = map(np.shape, start[:2])
    except ValueError:
        return False  # the points' own check names what is ragged
    if len(start) == 3:
        return len(x) == 2
    if isinstance(start, tuple) and x == f == (problem.n_var,) == (problem.n_obj,):
        raise ValueError(
            "start could be two points, or one point and its objectives; "
            "write [a, b] for the first, or ([x], [f]) for the second"
        )
    return len(x) == 2 or (len(x) == 1 and x != f and f == (problem.n_obj,))


def _given_constraints(problem: ProblemBase, given: Limited, count: int) -> np.ndarray:
    """From a simulator's outputs by name, or else from the constraints' own values."""
    outputs = getattr(problem._simulator, "outputs", None)
    if outputs is None:
        values = np.asarray(checks.unmasked(given), float)
        values = values[:, None] if values.ndim == 1 else values
        if values.shape != (needed := (count, problem.n_constraints)):
            raise ValueError(
                f"the constraints in start must have shape {needed}, got {values.shape}"
            )
        return values
    names = sorted({limit.name for limit in outputs.limits})
    columns = {
        name: np.ma.asanyarray(v) for name, v in getattr(given, "items", dict)() if name in names
    }
    if len(columns) < len(names) or any(v.shape[:1] != (count,) for v in columns.values()):
        raise ValueError(f"start needs a dict with {count} values for each of the outputs {names}")
    rows = zip(*(columns[name] for name in names), strict=True)
    excesses = [outputs.excesses(dict(zip(names, row, strict=True))) for row in rows]
    return np.array(excesses, float).reshape(count, problem.n_constraints)


def _from_values(
    problem: ProblemBase, x: ArrayLike, f: ArrayLike, constraints: Limited | None = None
) -> Start:
    inside, values = _points(problem, x), np.atleast_2d(np.asarray(checks.unmasked(f), float))
    if values.shape != (len(inside), problem.n_obj):
        needed = len(inside), problem.n_obj
        raise ValueError(f"the objectives in start must have shape {needed}, got {np.shape(f)}")
    is_costly = constraints is None and calls_host(problem.signed_constraints, inside)
    outputs = getattr(problem._simulator, "outputs", None)
    shown = (
        f"{{{outputs.limits[0].name!r}: values, ...}}" if outputs and is_costly else "constraints"
    )
    remedy = (
        f". Each point of start=(x, f) takes a call for the values of its "
        f"{'limits' if outputs else 'constraints'}, unless you give them: start=(x, f, {shown})"
    )
    if is_costly and (outputs or problem.told_as_excess):  # one call gives the objectives too
        return Start(inside[_distinct_rows(inside)], _nothing(problem), remedy=remedy)
    if constraints is not None:
        signed = _given_constraints(problem, constraints, len(inside))
    elif is_costly:
        signed = np.zeros((len(inside), problem.n_constraints))
    else:
        signed = np.asarray(problem.signed_constraints(inside), float)
    known = _trials(problem, np.atleast_2d(np.asarray(x, float)), problem.flip(values), signed)
    return Start(inside[:0], known, lacks_constraints=is_costly, remedy=remedy * is_costly)


def with_constraints(start: Start, problem: ProblemBase) -> Start:
    """After the calls for the constraints that its known points lack."""
    known = start.known
    signed = np.asarray(problem.signed_constraints(known.x), float)
    return Start(start.points, _trials(problem, known.x, known.f, signed))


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
        if Fingerprints.of(simulators[1]).differ_from(simulators[0], result._fingerprint):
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
    if _has_values(start, problem):
        return _from_values(problem, *start)  # type: ignore[misc]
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

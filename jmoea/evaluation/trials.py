"""Evaluations as the user's functions gave them."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct, leaf, static


class NamedOutputs(tuple[dict[str, object], ...]):
    """A dict per trial. They may hold anything, so JAX tells two of these apart by identity."""

    __hash__, __eq__ = object.__hash__, object.__eq__  # type: ignore[assignment]


class Trials(Struct):
    """Evaluations in float64, in the order in which they were asked for.

    Attributes:
        x: The designs as the function got them. A problem's `space` names the columns.
        values: The objectives in the user's signs, the inequalities, and the equalities with
            their signs. A call that raised has NaN.
        errors: The rows whose calls raised, each with its message.
        outputs: For a simulator with named outputs, everything that each call returned. With
            other objectives or limits, `values` can be derived from these again.
        excluded: Which designs lie outside the bounds or break `requires`, if any do. They come
            from elsewhere, and count as infeasible.
    """

    x: Float[np.ndarray, "k n"]
    values: Float[np.ndarray, "k w"]
    errors: tuple[tuple[int, str], ...] = static(default=())
    outputs: NamedOutputs = static(default=NamedOutputs())
    excluded: Bool[np.ndarray, " k"] | None = leaf(default=None)

    @classmethod
    def of(
        cls,
        x: object,
        values: object,
        errors: Iterable[Sequence] = (),
        outputs: Iterable[dict] = (),
    ) -> "Trials":
        return cls(
            np.asarray(x, float),
            np.asarray(values, float),
            errors=tuple((row, text) for row, text in errors),
            outputs=NamedOutputs(outputs),
        )

    @classmethod
    def empty(cls, problem: ProblemBase) -> "Trials":
        width = problem.n_obj + problem.n_constraints
        return cls(np.zeros((0, problem.n_var)), np.zeros((0, width)))

    def take(self, rows: Int[np.ndarray, " j"]) -> "Trials":
        texts, listed = dict(self.errors), rows.tolist()
        errors = [(i, texts[row]) for i, row in enumerate(listed) if row in texts]
        outputs = [self.outputs[row] for row in listed] if self.outputs else []
        taken = Trials.of(self.x[rows], self.values[rows], errors, outputs)
        return taken if self.excluded is None else taken.excluding(self.excluded[rows])

    def excluding(self, excluded: Bool[np.ndarray, " k"]) -> "Trials":
        return self.replace(excluded=excluded if excluded.any() else None)

    def judged_by(self, problem: ProblemBase) -> "Trials":
        """With the designs that this problem does not allow marked as excluded."""
        return self.excluding((problem._simulator or problem)._excludes(self.x))

    def rows(self, problem: ProblemBase, *, failed: bool) -> Int[np.ndarray, " j"]:
        """Of the trials that are not excluded, those that failed or those that did not."""
        chosen = np.isinf(self.points(problem).violation) == failed
        return np.flatnonzero(chosen if self.excluded is None else chosen & ~self.excluded)

    def points(self, problem: ProblemBase) -> Population:
        """The trials with minimised objectives, and with a violation that is +inf for a failure."""
        f, constraints = np.hsplit(self.values, [problem.n_obj])
        points = problem._host_population(self.x, problem.flip(f), constraints)
        if self.excluded is None:
            return points
        return points.replace(violation=points.violation + self.excluded, constraints=constraints)

"""Evaluations as the user's functions gave them."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct, static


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
    """

    x: Float[np.ndarray, "k n"]
    values: Float[np.ndarray, "k w"]
    errors: tuple[tuple[int, str], ...] = static(default=())
    outputs: NamedOutputs = static(default=NamedOutputs())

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
        return Trials.of(self.x[rows], self.values[rows], errors, outputs)

    def points(self, problem: ProblemBase) -> Population:
        """The trials with minimised objectives, and with a violation that is +inf for a failure."""
        f, constraints = np.hsplit(self.values, [problem.n_obj])
        return problem._host_population(self.x, problem.flip(f), constraints)

"""Every evaluation of a simulator."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float

from jmoea.core.population import Population
from jmoea.core.struct import Struct, static

COLUMNS = ("x", "f", "constraints", "violation")


class Records(tuple[dict[str, object], ...]):
    """A dict per row. They may hold anything, so JAX tells two of these apart by identity."""

    __hash__, __eq__ = object.__hash__, object.__eq__  # type: ignore[assignment]

    def at(self, rows: Iterable[int]) -> "Records":
        return Records(self[row] for row in rows) if self else self


class Trials(Struct):
    """Evaluations in the order in which they were asked for, in float64.

    Attributes:
        x: The points as the simulator got them.
        f: Its objectives, minimised. A call that raised has NaN.
        constraints: The inequalities, then the equalities with their signs; NaN where not known.
        violation: As in `Population`, so +inf for a failure.
        errors: The rows whose calls raised, each with its message.
        outputs: For a simulator with named outputs, each call's others than the objectives.
    """

    x: Float[np.ndarray, "k n"]
    f: Float[np.ndarray, "k m"]
    constraints: Float[np.ndarray, "k c"]
    violation: Float[np.ndarray, " k"]
    errors: tuple[tuple[int, str], ...] = static(default=())
    outputs: Records = static(default=Records())

    @classmethod
    def of(
        cls,
        columns: Sequence[np.ndarray],
        errors: Iterable[Sequence] = (),
        outputs: Iterable[dict] = (),
    ) -> "Trials":
        """From the arrays in the order of `COLUMNS`."""
        x, f, constraints, violation = columns
        listed = tuple((row, text) for row, text in errors)
        return cls(x, f, constraints, violation, errors=listed, outputs=Records(outputs))

    @property
    def points(self) -> Population:
        return Population(self.x, self.f, self.violation, constraints=self.constraints)  # type: ignore[arg-type]

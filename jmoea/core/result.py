"""What a run returns."""

import warnings
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.review import no_feasible
from jmoea.core.struct import Struct


class Result(Struct):
    """A finished run.

    Attributes:
        problem: What was optimised.
        state: The last state; `run(..., state=...)` continues from it.
        history: Each metric, and "evaluations", with one row per record.
    """

    problem: ProblemBase
    state: Any
    history: dict[str, Array]

    @property
    def population(self) -> Population:
        return self.state.population

    @property
    def evaluations(self) -> Array:
        return self.state.evaluations

    @property
    def non_finite(self) -> Array:
        """How many evaluations gave NaN or an infinity."""
        return self.state.non_finite

    @property
    def archive(self) -> Any:
        """The `pareto.MFront` of everything evaluated, if the run kept one."""
        return self.state.kept

    def front(self) -> tuple[np.ndarray, np.ndarray]:
        """The feasible, non-dominated, distinct points `(x, f)`, in the user's signs.

        They are sorted by the first objective, best first. An archive, if kept, supplies them.
        """
        points = self._front()
        return np.asarray(points.x), self.problem.flip(points.f)

    def constraints(self) -> tuple[Float[np.ndarray, "k i"], Float[np.ndarray, "k e"]]:
        """The values `(g, h)` of `constraints` and `equalities` at the points of `front()`.

        An inequality binds where its value is near 0. A value that was not kept is NaN.
        """
        points, problem = self._front(), self.problem
        values = np.full((points.size, problem.n_constraints), np.nan, points.f.dtype)
        if points.constraints is not None:
            values = np.where(points.constraints == np.inf, values, points.constraints)
        return values[:, : problem.n_inequalities], values[:, problem.n_inequalities :]

    def _front(self) -> Population:
        points = population = jax.device_get(self.population)
        if population.f.ndim != 2:
            raise ValueError(
                "front() needs one run, but this result is a batch; "
                "take one with jax.tree.map(lambda a: a[i], result)"
            )
        if self.archive is not None:
            kept = jax.device_get(self.archive)
            empty = np.where(kept.mask, 0, np.inf)
            points = points.replace(
                x=kept.x, f=kept.f, violation=empty, constraints=kept.constraints
            )
        rows = front_rows(points.f, points.violation)
        if not len(rows):
            message = no_feasible(self.problem, population.violation, population.constraints)
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return points.take(rows)

    def __repr__(self) -> str:
        if checks.is_traced(self.state) or self.population.f.ndim != 2:
            return f"Result({self.population!r})"
        size = len(front_rows(*jax.device_get((self.population.f, self.population.violation))))
        return f"Result({self.problem.name!r}, evaluations={self.evaluations}, front of {size})"


def front_rows(f: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Indices of the feasible, non-dominated, distinct rows of minimised `f`, sorted."""
    import moocore

    rows = np.flatnonzero(violation <= 0)
    rows = rows[moocore.is_nondominated(f[rows])] if len(rows) else rows
    return rows[np.lexsort(f[rows].T[::-1])]

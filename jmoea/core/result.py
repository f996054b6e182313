"""What a run returns, and the warnings that it deserves."""

import warnings
from typing import Any

import jax
import numpy as np
from jax import Array

from jmoea.core import checks
from jmoea.core.population import Population
from jmoea.core.problem import ProblemBase
from jmoea.core.struct import Struct

_NO_FEASIBLE = (
    "no feasible point was found{}, so the front is empty; "
    "the population holds the least-violating points"
)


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
        population = jax.device_get(self.population)
        if population.f.ndim != 2:
            raise ValueError(
                "front() needs one run, but this result is a batch; "
                "take one with jax.tree.map(lambda a: a[i], result)"
            )
        if self.archive is not None:
            x, f = self.archive.front()
            population = population.replace(x=x, f=f, violation=np.zeros(len(f)))
        rows = front_rows(population.f, population.violation)
        if not len(rows):
            warnings.warn(_NO_FEASIBLE.format(""), RuntimeWarning, stacklevel=2)
        return population.x[rows], self.problem.flip(population.f[rows])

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


def review(f: np.ndarray, violation: np.ndarray, non_finite: np.ndarray) -> None:
    """Raise or warn, once each, about final populations (any leading batch shape)."""

    def warn(message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=4)

    least = np.fmin.reduce(violation, axis=-1)
    if np.isinf(least).all():
        raise ValueError(
            "every evaluation gave NaN or an infinity; "
            "check the objectives and constraints with problem.evaluate(x)"
        )
    if non_finite.any():
        warn(f"{non_finite.sum():,} evaluations gave NaN or an infinity, and were ranked last")
    if (least > 0).any():
        warn(
            _NO_FEASIBLE.format(
                f" in {(least > 0).sum()} of {least.size} runs" if least.ndim else ""
            )
        )
    if f.dtype == np.float32:
        finite = np.where(np.isfinite(f), f, np.nan)
        low, high = np.fmin.reduce(finite, axis=-2), np.fmax.reduce(finite, axis=-2)
        size = np.maximum(np.abs(low), np.abs(high))
        # A small constant objective is legitimate; a huge one has probably been rounded flat.
        coarse = (size >= 1e4) & (high - low <= 64 * np.finfo(np.float32).eps * size)
        for index in np.argwhere(coarse)[:1]:
            warn(
                f"objective {index[-1]} is about {size[tuple(index)]:.3g} at every point, too "
                "close for float32 to tell apart. Subtract the offset, or enable float64 before "
                'building the problem: jax.config.update("jax_enable_x64", True)'
            )

"""What a run begins from: points to evaluate, and evaluations that are known."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.evaluation.evaluator import Evaluator
from jmoea.evaluation.trials import Trials
from jmoea.results.result import Result


class Start(NamedTuple):
    """Points to evaluate, and `known` trials, which cost nothing.

    If the problem wraps a simulator, the trials are in the simulator's coordinates, as all are.

    Attributes:
        lacks_constraints: Whether each known trial still needs a call for its constraints.
        remedy: What to say if the budget cannot pay for the start.
    """

    points: Float[np.ndarray, "k n"]
    known: Trials
    lacks_constraints: bool = False
    remedy: str = ""

    @classmethod
    def from_trials(cls, known: Trials) -> "Start":
        return cls(known.x[:0], known)

    def _succeeded(self, problem: ProblemBase) -> Int[np.ndarray, " k"]:
        return np.flatnonzero(np.isfinite(self.known.points(problem).violation))

    def missing(self, problem: ProblemBase, pop_size: int) -> int:
        """How many random points complete the first population."""
        return max(pop_size - len(self.points) - len(self._succeeded(problem)), 0)

    def cost(self, problem: ProblemBase, pop_size: int) -> int:
        """The evaluations that it and the rest of the first population take."""
        unpaid = len(self.points) + self.lacks_constraints * len(self.known.x)
        return unpaid + self.missing(problem, pop_size)

    def retrying_failures(self, problem: ProblemBase) -> "Start":
        good = self._succeeded(problem)
        failed = problem._from_simulator(np.delete(self.known.x, good, axis=0))
        return self._replace(points=np.vstack([self.points, failed]), known=self.known.take(good))

    def with_constraints(self, evaluator: Evaluator) -> "Start":
        """This start, after the calls for the constraints that its known trials lack."""
        if not self.lacks_constraints:
            return self
        x, f = self.known.x, self.known.values[:, : evaluator.problem.n_obj]
        values = np.hstack([f, evaluator.simulator.signed_constraints(x)])
        evaluator.charge(len(x))
        return Start(self.points, Trials.of(x, values))

    def evaluated(self, evaluator: Evaluator, random: Float[np.ndarray, "N n"]) -> Population:
        """At least a population: the known trials that succeeded, the points, and random ones."""
        problem, size = evaluator.problem, len(random)
        evaluator.take_over(self.known)
        good = self.known.take(self._succeeded(problem))
        x = np.vstack([self.points, random[size - self.missing(problem, size) :]])
        values = np.vstack([good.values, evaluator.values(problem._to_simulator(x))])
        inside = np.asarray(problem._starts("start", problem._from_simulator(good.x)))
        return Trials(np.vstack([inside, x]), values).points(problem)


def distinct_rows(x: Float[np.ndarray, "k n"]) -> Int[np.ndarray, " distinct"]:
    return np.sort(np.unique(x, axis=0, return_index=True)[1])


def held_by(result: Result) -> Trials:
    """Every evaluation that a result still holds: its trials, or else the points of its state."""
    if result._trials is not None:
        return result._trials
    problem, population = result.problem, jax.device_get(result.population)
    sets = [
        points.take(np.isfinite(points.violation)) for points in (result._candidates(), population)
    ]
    x = np.vstack([points.x for points in sets])
    values = [np.hstack([problem.flip(points.f), result._constraints(points)]) for points in sets]
    return Trials.of(problem._to_simulator(x), np.vstack(values)).take(distinct_rows(x))

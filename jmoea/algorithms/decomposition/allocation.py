"""MOEA/D with dynamic resource allocation."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoea.algorithms.decomposition.moead import MOEADDE, Decomposition, DecompositionState
from jmoea.core.algorithm import State
from jmoea.core.population import Population, where
from jmoea.core.random import Draws
from jmoea.core.struct import integer, real
from jmoea.operators.mating import tournament
from jmoea.operators.scalarising import above

_ENOUGH_PROGRESS = 0.001


class AllocationState(DecompositionState):
    """`utility` says how much each subproblem improves; `earlier` is whom it is compared with."""

    utility: Array
    earlier: Population


class Allocating(Decomposition):
    """Each step breeds a fifth of the subproblems: the extreme ones, and those that improve most.

    Neighbourhoods default to a tenth of the population, and replacements to a hundredth.

    Args:
        utility_period: Steps between updates of the utilities.
    """

    local_prob: float = real(default=0.9, high=1)
    replacements: int | None = integer(default=None)
    utility_period: int = integer(default=50)

    @property
    def step_cost(self) -> int:
        return self.batch or min(self.pop_size, max(self.pop_size // 5, 2 * self.problem.n_obj))

    @property
    def neighbourhood_size(self) -> int:
        return min(self.neighbours or max(self.pop_size // 10, 5), self.pop_size)

    @property
    def replacement_limit(self) -> int:
        return self.replacements or max(self.pop_size // 100, 1)

    def start(self, state: State, key: Array) -> Any:
        utility, earlier = jnp.ones_like(state.population.violation), state.population
        return super().start(state, key).extend(AllocationState, utility=utility, earlier=earlier)

    def aims(self, state: Any) -> Array:
        """Vectors whose largest entries mark the extreme subproblems."""
        return state.weights

    def subproblems(self, state: Any, random: Draws) -> Array:
        extremes = self.aims(state).argmax(axis=0).astype(jnp.int32)[: self.step_cost // 2]
        others = tournament(random, -state.utility, self.step_cost - len(extremes), 10)
        return jnp.concatenate([extremes, others])

    def finish_step(self, state: Any, offspring: Population) -> Any:
        state = super().finish_step(state, offspring)
        span = self.span(state.population, state.ideal)
        old, new = (
            self.scalarise(above(points, state.ideal, span), state.weights)
            for points in (state.earlier, state.population)
        )
        gain = jnp.maximum(old - new, 0) / jnp.where(old > 0, old, 1) / _ENOUGH_PROGRESS
        utility = jnp.where(
            (gain > 1) | ~state.earlier.feasible, 1, (0.95 + 0.05 * gain) * state.utility
        )
        due = (state.generation + 1) % self.utility_period == 0
        utility, earlier = where(due, (utility, state.population), (state.utility, state.earlier))
        return state.replace(utility=utility, earlier=earlier)


class MOEADDRA(Allocating, MOEADDE):
    """MOEA/D-DE with dynamic resource allocation (Zhang, Liu and Li 2009).

    See `Allocating`, and `Decomposition` for the departures. Also, old and new values are taken
    from the present ideal point, so that its moves do not count as progress.
    """

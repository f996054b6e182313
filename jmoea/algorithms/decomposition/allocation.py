"""MOEA/D with dynamic resource allocation."""

from typing import TypeVar, cast

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from jmoea.algorithms.decomposition.moead import MOEADDE, Decomposition, DecompositionState
from jmoea.core.population import Population, where
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import integer, real
from jmoea.operators.mating import tournament
from jmoea.operators.scalarising import from_ideal

# The paper's constants: the relative gain that restores a utility to 1, what a utility decays by
# without any, and the size of a tournament among subproblems.
_ENOUGH_PROGRESS, _DECAY, _TOURNAMENT = 0.001, 0.05, 10
# Also the paper's: a step's children, T and nᵣ are one part in this many of the population.
_BRED_PARTS, _NEIGHBOUR_PARTS, _REPLACEMENT_PARTS = 5, 10, 100
# In a small population, a tenth would leave too few mates.
_FEWEST_NEIGHBOURS = 5


class AllocationState(DecompositionState):
    """`utility` says how much each subproblem improves; `earlier` is the population before."""

    utility: Float[Array, " N"]
    earlier: Population


S = TypeVar("S", bound=AllocationState)


class Allocating(Decomposition[S]):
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
        share = max(self.pop_size // _BRED_PARTS, 2 * self.problem.n_obj)
        return self.batch or min(self.pop_size, share)

    @property
    def neighbourhood_size(self) -> int:
        default = max(self.pop_size // _NEIGHBOUR_PARTS, _FEWEST_NEIGHBOURS)
        return min(self.neighbours or default, self.pop_size)

    @property
    def replacement_limit(self) -> int:
        return self.replacements or max(self.pop_size // _REPLACEMENT_PARTS, 1)

    def start(self, state: State, key: PRNGKeyArray) -> S:
        utility, earlier = jnp.ones_like(state.population.violation), state.population
        started = super().start(state, key)
        return cast(S, started.extend(AllocationState, utility=utility, earlier=earlier))

    def aims(self, state: S) -> Float[Array, "N m"]:
        """Vectors whose largest entries mark the extreme subproblems."""
        return state.weights

    def subproblems(self, state: S, random: Draws) -> Int[Array, " k"]:
        extremes = self.aims(state).argmax(axis=0).astype(jnp.int32)[: self.step_cost // 2]
        others = tournament(random, -state.utility, self.step_cost - len(extremes), _TOURNAMENT)
        return jnp.concatenate([extremes, others])

    def finish_step(self, state: S, offspring: Population) -> S:
        state = super().finish_step(state, offspring)
        span = self.span(state.population, state.ideal)
        old, new = (
            self.scalarise(from_ideal(points, state.ideal, span), state.weights)
            for points in (state.earlier, state.population)
        )
        gain = jnp.maximum(old - new, 0) / jnp.where(old > 0, old, 1) / _ENOUGH_PROGRESS
        decayed = (1 - _DECAY + _DECAY * gain) * state.utility
        utility = jnp.where((gain > 1) | ~state.earlier.feasible, 1, decayed)
        due = (state.generation + 1) % self.utility_period == 0
        utility, earlier = where(due, (utility, state.population), (state.utility, state.earlier))
        return state.replace(utility=utility, earlier=earlier)


class MOEADDRA(Allocating[AllocationState], MOEADDE[AllocationState]):
    """MOEA/D-DE with dynamic resource allocation (Zhang, Liu and Li 2009).

    doi:10.1109/CEC.2009.4982949. Subproblems breed by tournaments on their utility π. With Δ the
    relative fall of a subproblem's value in the last `utility_period` steps:

        π ← 1                               if Δ > 0.001
        π ← (0.95 + 0.05 Δ / 0.001) π       otherwise

    See `Allocating`, and `Decomposition` for the departures. Also, old and new values are taken
    from the present ideal point, so that its moves do not count as progress.
    """

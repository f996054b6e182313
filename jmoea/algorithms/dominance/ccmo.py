"""CCMO."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jmoea.algorithms.genetic import Breeding
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import real
from jmoea.operators.mating import sorted_tournament
from jmoea.operators.survival import relaxed, strength_survival


class CCMOState(State):
    """`helpers` are selected as if there were no constraints. Both sets are sorted best first."""

    helpers: Population


class CCMO(Breeding[CCMOState]):
    """Coevolution with a helper population (Tian, Zhang, Xiao, Zhang and Jin 2021).

    Each of two populations breeds half of the children, and selects from itself and all of them
    by SPEA2's rule. `population` heeds the constraints. The helpers ignore them, and so cross
    infeasible regions. doi:10.1109/TEVC.2020.3004012; the settings are those of the authors' code
    in PlatEMO.

        Q ← N/2 children of P, and N/2 of H
        P ← SPEA2's selection from P ∪ Q
        H ← SPEA2's selection from H ∪ Q, without the constraints

    Departures: both populations start from the same points, so that the first costs `pop_size`
    evaluations, as in every other algorithm. Infeasible points rank by violation alone, and do not
    count towards the strength or density of feasible ones. Only the genetic variant is built.
    """

    crossover_prob: float = real(default=1.0, high=1)

    pairwise: ClassVar[bool] = True

    def _select(self, state: CCMOState, newcomers: Population) -> CCMOState:
        pools = state.population.join(newcomers), state.helpers.join(newcomers)
        # Stacked, so that selection compiles once.
        seen = pools[0].replace(constraints=None), relaxed(pools[1])
        both = jax.tree.map(lambda *a: jnp.stack(a), *seen)
        rows = jax.lax.map(lambda pool: strength_survival(pool, self.pop_size), both)
        return state.replace(population=pools[0].take(rows[0]), helpers=pools[1].take(rows[1]))

    def start(self, state: State, key: PRNGKeyArray) -> CCMOState:
        first = state.population
        return self._select(state.extend(CCMOState, helpers=first), first.blanks(self.pop_size))

    def propose(self, state: CCMOState, random: Draws) -> tuple[Float[Array, "N n"], CCMOState]:
        size = self.pop_size
        among_helpers = (jnp.arange(size) >= -(-size // 2)).astype(jnp.int32)
        x = jnp.concatenate([state.population.x, state.helpers.x])
        mothers, fathers = (
            take(x, sorted_tournament(random, size, size) + size * among_helpers) for _ in range(2)
        )
        return self.breed(random, mothers, fathers, size), state

    def update(self, state: CCMOState, offspring: Population) -> CCMOState:
        return self._select(state, offspring)

    def absorb(self, state: CCMOState, newcomers: Population) -> CCMOState:
        return self._select(state, newcomers)

"""What the algorithms that breed by SBX and polynomial mutation share."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jmoea.core.algorithm import Algorithm, State
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.struct import real
from jmoea.operators.mating import sorted_tournament
from jmoea.operators.variation import crossed, mutated
from jmoea.operators.weights import spread_weights


class Mutating(Algorithm):
    """An algorithm with polynomial mutation.

    Args:
        mutation_prob: Chance that a variable mutates; None is 1/n.
        mutation_eta: Distribution index; larger keeps a child nearer.
    """

    mutation_prob: float | None = real(default=None, high=1)
    mutation_eta: float = real(default=20.0)

    def spread(self) -> Array:
        """One weight vector per individual."""
        return jnp.asarray(spread_weights(self.pop_size, self.problem.n_obj), self.problem.dtype)

    def mutate(self, random: Draws, x: Array) -> Array:
        return mutated(random, self.problem, x, self.mutation_eta, self.mutation_prob)


class Breeding(Mutating):
    """An algorithm with SBX followed by polynomial mutation.

    Args:
        crossover_prob: Chance that a pair of parents crosses.
        crossover_eta: SBX's distribution index.
    """

    crossover_prob: float = real(default=0.9, high=1)
    crossover_eta: float = real(default=20.0)

    def breed(self, random: Draws, mothers: Array, fathers: Array, count: int) -> Array:
        """`count` children: the first child of every pair, then second children."""
        children = crossed(
            random, self.problem, mothers, fathers, self.crossover_eta, self.crossover_prob
        )
        return self.mutate(random, children.reshape(-1, self.problem.n_var)[:count])

    def mate(
        self, random: Draws, x: Array, count: int, tournament_size: int = 2, *, among: Any = None
    ) -> Array:
        """`count` children of tournament winners in `x`, which is sorted best first. With `among`,
        only that many leading rows take part.
        """
        pairs, rows = -(-count // 2), len(x) if among is None else among
        parents = sorted_tournament(random, rows, 2 * pairs, tournament_size)
        return self.breed(random, take(x, parents[:pairs]), take(x, parents[pairs:]), count)


class Genetic(Breeding):
    """A (μ + λ) algorithm. A subclass writes `survivors`; the population is kept best first."""

    tournament_size: ClassVar[int] = 2

    def survivors(self, state: Any, pool: Population) -> Array:
        """Indices of the `pop_size` points of `pool` that go on, best first."""
        raise NotImplementedError

    def select(self, state: Any, pool: Population) -> Any:
        """The next state from a pool. Override this where selection has a memory."""
        return state.replace(population=pool.take(self.survivors(state, pool)))

    def start(self, state: State, key: Array) -> Any:
        # Blanks give the pool a step's shape, so that XLA compiles its kernels only once.
        return self.select(state, state.population.join(state.population.blanks(self.step_cost)))

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        return self.mate(random, state.population.x, self.step_cost, self.tournament_size), state

    def update(self, state: Any, offspring: Population) -> Any:
        return self.select(state, state.population.join(offspring))

    def absorb(self, state: Any, newcomers: Population) -> Any:
        return self.update(state, newcomers)

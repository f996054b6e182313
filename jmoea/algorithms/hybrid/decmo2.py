"""DECMO2: DECMO with a decomposition archive, and a bonus for the search that feeds it best."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoea.algorithms.hybrid.decmo import Coevolution, TeamState, environmental_selection
from jmoea.core.algorithm import State
from jmoea.core.fence import fence
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws
from jmoea.core.struct import integer, real
from jmoea.operators.mating import distinct
from jmoea.operators.scalarising import above, lowered, merit, neighbourhoods, tchebycheff
from jmoea.operators.variation import differenced
from jmoea.pareto.order import argmin, argsort
from jmoea.pareto.pairwise import summed

P, Q, A = range(3)
_MOST_NEIGHBOURS = 512


def neighbour_stride(pop_size: int) -> int:
    """A neighbourhood is half of the archive. A large one is thinned, to keep memory linear."""
    return max(-(-(pop_size // 2) // _MOST_NEIGHBOURS), 1)


class DECMO2State(TeamState):
    """Attributes:
    archive: The best point for each weight vector.
    idle: Generations since each of them was replaced or bred from.
    insertion_ratios: The share of the last offspring of P, Q and A that entered the archive.
    bonus: Which of P, Q and A (0, 1, 2) made the last bonus offspring.
    """

    archive: Population
    ideal: Array
    neighbours: Array
    idle: Array
    insertion_ratios: Array
    bonus: Array


class DECMO2(Coevolution):
    """Coevolution of SPEA2, DE and a Chebyshev archive (Zăvoianu et al. 2015, Algorithm 1).

    `pop_size` is the archive's size, and `population` the set that the paper returns. A tenth of
    each generation is bred from the archive, except that in odd generations it goes to a
    subpopulation whose insertion ratio was the highest.

    From the authors' code: E_sel is SPEA2's full selection, and the archive's offspring are
    mutated. Departures: the ideal point takes in a whole generation before the insertions, and DE
    trials are made at once. A bonus offspring of the archive is x + F (a - b), for the longest
    idle x and two of its nearest half; breeding ends the idleness, or converged subproblems would
    take every bonus. A half of over 512 points is thinned evenly, to keep memory linear.
    """

    pop_size: int = integer(default=200, kw_only=False)
    crossover_prob: float = real(default=1.0, high=1)
    archive_F: float = real(default=0.5)
    archive_CR: float = real(default=1.0, high=1)

    min_pop_size: ClassVar[int] = 9

    @property
    def team_size(self) -> int:
        return 9 * self.pop_size // 20

    @property
    def bonus_size(self) -> int:
        return self.pop_size - 2 * self.team_size

    def start(self, state: State, key: Array) -> Any:
        half = self.pop_size // 2
        return (
            super()
            .start(state, key)
            .extend(
                DECMO2State,
                archive=state.population,
                ideal=lowered(jnp.inf, state.population),
                neighbours=neighbourhoods(self.spread(), half, neighbour_stride(self.pop_size)),
                idle=jnp.zeros(self.pop_size, jnp.int32),
                insertion_ratios=jnp.ones(3, self.problem.dtype),
                bonus=jnp.int32(A),
            )
        )

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        count, (p, q, a), odd = self.bonus_size, state.insertion_ratios, state.generation % 2 == 0
        bonus = jnp.select([odd & (p > q) & (p > a), odd & (q > p) & (q > a)], [P, Q], A).astype(
            jnp.int32
        )

        x, rows = state.teams.x[Q], random.integers(self.team_size, count)
        donors = take(x, distinct(random, self.team_size, 3, rows))
        from_q = differenced(random, self.problem, take(x, rows), donors, self.F, self.CR)

        x, rows = state.archive.x, argsort(-state.idle, random.uniform(self.pop_size))[:count]
        picks = distinct(random, state.neighbours.shape[1], 2, jnp.zeros_like(rows))
        donors = take(x, jnp.concatenate([rows[None], state.neighbours[rows[None], picks]]))
        from_a = differenced(
            random, self.problem, donors[0], donors, self.archive_F, self.archive_CR, mutates=False
        )
        from_a = self.mutate(random, self.problem.repair(from_a))

        extra = lax.select_n(bonus, self.mate(random, state.teams.x[P], count), from_q, from_a)
        idle = jnp.where(bonus == A, state.idle.at[rows].set(0), state.idle) + 1
        offspring = jnp.concatenate([self.breed_teams(random, state.teams), extra])
        return offspring, state.replace(bonus=bonus, idle=idle)

    def _insert(self, state: Any, points: Population) -> tuple[Any, Array]:
        """Each point in turn takes the slot that it improves most. Also, which of them did."""
        ideal, weights, pool = (
            lowered(state.ideal, points),
            self.spread(),
            state.archive.join(points),
        )
        f, size = fence(above(pool, ideal)), self.pop_size
        held = (
            tchebycheff(f[:size], weights),
            pool.violation[:size],
            jnp.arange(size, dtype=jnp.int32),
        )

        def improves(values: Array, violation: Array, held: Any) -> Array:
            return merit(values, violation) < merit(held[0], held[1])

        def is_better(row: Sequence[Array], column: Sequence[Array]) -> Array:
            offer = tchebycheff(jnp.stack(column[1:], -1), jnp.stack(row[1:], -1))
            return merit(offer, column[0]) < row[0]

        # Slots only get better, so a point that improves none of them now never will.
        merits = merit(*held[:2])
        slots = [(merits, jnp.iinfo(merits.dtype).min), *((weight, 0) for weight in weights.T)]
        hopeful = summed(is_better, slots, [points.violation, *f[size:].T]) > 0
        queue = argsort(~hopeful)

        def insert(turn: Array, carry: tuple) -> tuple:
            (held, entered), i = carry, queue[turn]
            offer = tchebycheff(f[size + i][None], weights), points.violation[i], size + i
            better = improves(offer[0], offer[1], held)
            slot = argmin(~better, -held[1], offer[0] - held[0])
            taken = better & (jnp.arange(size, dtype=jnp.int32) == slot)
            held = tuple(jnp.where(taken, new, old) for new, old in zip(offer, held, strict=True))
            return held, entered.at[i].set(better[slot])

        turns = hopeful.sum(dtype=jnp.int32)
        (*_, owner), entered = lax.fori_loop(0, turns, insert, (held, jnp.zeros_like(hopeful)))
        idle = jnp.where(owner >= size, 0, state.idle)
        return state.replace(archive=pool.take(owner), ideal=ideal, idle=idle), entered

    def update(self, state: Any, offspring: Population) -> Any:
        state, entered = self._insert(state, offspring)
        size, count = self.team_size, self.bonus_size
        makers = jnp.concatenate(
            [jnp.repeat(jnp.int32([P, Q]), size), jnp.full(count, state.bonus)]
        )
        made = (makers[None] == jnp.arange(3, dtype=jnp.int32)[:, None]).astype(offspring.f.dtype)
        ratios = made.sum(axis=1, where=entered[None]) / jnp.maximum(made.sum(axis=1), 1)

        extra, none = offspring.take(slice(2 * size, None)), offspring.blanks(count)
        guests = jax.vmap(lambda team: where(state.bonus == team, extra, none))(jnp.int32([P, Q]))
        teams = self.select_teams(state.teams, offspring, guests)
        elite = environmental_selection(self.members(teams).join(state.archive), count)
        return state.replace(teams=self.share(teams, elite), insertion_ratios=ratios)

    def absorb(self, state: Any, newcomers: Population) -> Any:
        return super().absorb(self._insert(state, newcomers)[0], newcomers)

    def publish(self, state: Any) -> Any:
        everyone = self.members(state.teams).join(state.archive)
        return state.replace(population=environmental_selection(everyone, self.pop_size))

"""MOEA/D, and its form with differential evolution."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.genetic import Breeding, Mutating
from jmoea.core.algorithm import State
from jmoea.core.fence import fence
from jmoea.core.population import Population, like, take, where
from jmoea.core.random import Draws, fast_key, with_draws
from jmoea.core.struct import choice, integer, real
from jmoea.operators import scalarising
from jmoea.operators.mating import distinct
from jmoea.operators.scalarising import above, best_for_each, lowered, merit, neighbourhoods
from jmoea.operators.variation import differenced


class DecompositionState(State):
    """Row i of the population is the best point found for `weights[i]`.

    `contested` lists, between `ask` and `tell`, the rows that each child may take, in turn.
    """

    weights: Array
    neighbours: Array
    ideal: Array
    contested: Array


class Decomposition(Mutating):
    """What the forms of MOEA/D share. A subclass writes `recombine`.

    Departures: by default a step's children are made at once, and a row that several may replace
    goes to the best of them. A child bred from the whole population contests a random sample of a
    neighbourhood's size, so that a step costs O(N T), not O(N²).

    Args:
        scalarisation: "tchebycheff", "pbi" or "weighted_sum".
        neighbours: T, the size of a neighbourhood. The default is 20.
        local_prob: Chance of mating and replacing within the neighbourhood.
        replacements: The most rows that one child takes; None is no limit, or 2 under constraints.
        batch: Children per step; None is one per subproblem. Periods count steps.
        order: "batch", or "sequential" for the papers' order: within a step, each child takes its
            rows before the next is bred. That is slower, and `ask` and `tell` stay batched.
        theta: PBI's penalty.
    """

    scalarisation: str = choice(
        default="tchebycheff", options=["tchebycheff", "pbi", "weighted_sum"]
    )
    neighbours: int | None = integer(default=None, low=2)
    local_prob: float = real(default=1.0, high=1)
    replacements: int | None = integer(default=None)
    batch: int | None = integer(default=None)
    theta: float = real(default=5.0)
    order: str = choice(default="batch", options=["batch", "sequential"])

    min_pop_size: ClassVar[int] = 3
    pairwise: ClassVar[bool] = True

    @property
    def step_cost(self) -> int:
        return self.batch or self.pop_size

    @property
    def neighbourhood_size(self) -> int:
        return min(self.neighbours or 20, self.pop_size)

    @property
    def replacement_limit(self) -> int | None:
        # Unlimited, the first feasible child would take every place that it contests.
        return self.replacements or (2 if self.problem.n_constraints else None)

    def first_weights(self) -> Array:
        return self.spread()

    def subproblems(self, state: Any, random: Draws) -> Array:
        """Which rows breed in this step."""
        first = state.generation * self.step_cost % self.pop_size
        return (first + jnp.arange(self.step_cost, dtype=jnp.int32)) % self.pop_size

    def recombine(self, random: Draws, own: Array, mates: Array) -> Array:
        """One child for each row of `own` (K, n), given two mates each (2, K, n)."""
        raise NotImplementedError

    def scalarise(self, f: Array, weights: Array) -> Array:
        if self.scalarisation == "pbi":
            return scalarising.pbi(f, weights, self.theta)
        return getattr(scalarising, self.scalarisation)(f, weights)

    def start(self, state: State, key: Array) -> Any:
        weights, size = self.first_weights(), self.neighbourhood_size
        return state.extend(
            DecompositionState,
            weights=weights,
            neighbours=neighbourhoods(weights, size),
            ideal=lowered(jnp.inf, state.population),
            contested=jnp.zeros((size, self.step_cost), jnp.int32),
        )

    def _children(
        self, state: DecompositionState, rows: Int[Array, " k"], random: Draws
    ) -> tuple[Float[Array, "k n"], Int[Array, "T k"]]:
        """A child for each of `rows`, and the rows that it contests, in turn."""
        size, count = self.neighbourhood_size, len(rows)
        local = random.uniform(1, count) < self.local_prob
        turns = (
            jnp.arange(size, dtype=jnp.int32)[:, None] + random.integers(size, 1, count)
        ) % size
        near = take(state.neighbours.ravel(), rows[None] * size + turns)
        contested = fence(jnp.where(local, near, random.integers(self.pop_size, size, count)))
        first = random.integers(size, count)
        picks = jnp.stack([first, *distinct(random, size, 1, first)])
        mates, x = jnp.take_along_axis(contested, picks, axis=0), state.population.x
        return self.recombine(random, take(x, rows), take(x, mates)), contested

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        x, contested = self._children(state, self.subproblems(state, random), random)
        return x, state.replace(contested=contested)

    def _merits(self, points: Population, ideal: Array, weights: Array) -> Array:
        f = above(points, ideal)
        return merit(self.scalarise(f, weights), points.violation)

    def _first_wins(self, wins: Bool[Array, "T k"]) -> Bool[Array, "T k"]:
        if not self.replacement_limit:
            return wins
        count = lambda won, row: (won + row.astype(jnp.int32), won)  # noqa: E731
        earlier = lax.scan(count, jnp.zeros(wins.shape[1], jnp.int32), wins, unroll=32)[1]
        return wins & (earlier < self.replacement_limit)

    def update(self, state: Any, offspring: Population) -> Any:
        ideal, population, rows = lowered(state.ideal, offspring), state.population, state.contested
        held = self._merits(population, ideal, state.weights)
        scores = self.scalarise(above(offspring, ideal)[None], take(state.weights, rows))
        offers = merit(scores, offspring.violation[None])
        wins = self._first_wins(offers < take(fence(held), rows))
        rows, offers = fence((jnp.where(wins, rows, self.pop_size), offers))
        best = held.at[rows].min(offers, mode="drop")
        rows = jnp.where(offers == best.at[rows].get(mode="clip"), rows, self.pop_size)
        child = lax.broadcasted_iota(jnp.int32, rows.shape, 1)
        winner = jnp.zeros(self.pop_size, jnp.int32).at[rows].max(child, mode="drop")
        population = where(best < held, offspring.take(winner), population)
        return self.finish_step(state.replace(population=population, ideal=ideal), offspring)

    def finish_step(self, state: Any, offspring: Population) -> Any:
        """What follows the replacements, in either order."""
        return state

    @property
    def _evaluates_once(self) -> bool:
        return self.order == "batch" and type(self).advance is Decomposition.advance

    def advance(self, state: Any, key: Array) -> Any:
        if self.order == "batch":
            return super().advance(state, key)
        keys = jax.random.split(fast_key(key), self.step_cost + 1)
        chosen = with_draws(keys[0], lambda random: self.subproblems(state, random))

        def one_child(
            carry: tuple[Population, Array], turn: tuple[Array, Array]
        ) -> tuple[tuple[Population, Array], Population]:
            (population, ideal), (row, key) = carry, turn
            now = state.replace(population=population)
            x, rows = with_draws(key, lambda random: self._children(now, row[None], random))
            child = self.problem.assess(self.problem.repair(x))
            ideal, weights = lowered(ideal, child), take(state.weights, rows[:, 0])
            copies = child.take(jnp.zeros_like(rows[:, 0]))
            held = self._merits(population.take(rows[:, 0]), ideal, weights)
            wins = self._first_wins((self._merits(copies, ideal, weights) < held)[:, None])
            population = population.put(jnp.where(wins, rows, self.pop_size)[:, 0], copies)
            return (like(carry[0], population), ideal), child.take(0)

        start = state.population, state.ideal
        (population, ideal), offspring = lax.scan(one_child, start, (chosen, keys[1:]))
        state = state.charge(offspring).replace(population=population, ideal=ideal)
        return self.finish_step(state, offspring).replace(generation=state.generation + 1)

    def absorb(self, state: Any, newcomers: Population) -> Any:
        """Give each subproblem the best of the population and the newcomers."""
        ideal, pool = lowered(state.ideal, newcomers), state.population.join(newcomers)
        scores = self.scalarise(above(pool, ideal)[:, None], state.weights[None])
        best = best_for_each(merit(scores, pool.violation[:, None]), pool.feasible)
        return state.replace(population=pool.take(best), ideal=ideal)


class MOEAD(Decomposition, Breeding):
    """Decomposition into scalar subproblems, with SBX (Zhang and Li 2007).

    See `Decomposition` for the settings and departures.
    """

    crossover_prob: float = real(default=1.0, high=1)

    def recombine(self, random: Draws, own: Array, mates: Array) -> Array:
        return self.breed(random, mates[0], mates[1], len(own))


class MOEADDE(Decomposition):
    """MOEA/D with differential evolution (Li and Zhang 2009).

    A child is x + F (a - b), crossed with x and mutated. See `Decomposition` for the settings and
    departures. Also, a variable outside the bounds is clipped rather than drawn anew, as in jMetal.
    """

    F: float = real(default=0.5)
    CR: float = real(default=1.0, high=1)
    local_prob: float = real(default=0.9, high=1)
    replacements: int | None = integer(default=2)

    def recombine(self, random: Draws, own: Array, mates: Array) -> Array:
        trials = differenced(
            random, self.problem, own, (own, mates[0], mates[1]), self.F, self.CR, mutates=False
        )
        return self.mutate(random, self.problem.repair(trials))

"""RVEA."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jmoea.algorithms.genetic import Genetic
from jmoea.core.algorithm import Scheduled, State
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.struct import real
from jmoea.operators.scalarising import above, lowered, nearest_rays
from jmoea.operators.survival import best_first, place_in_group
from jmoea.pareto.geometry import angles, directions, extent
from jmoea.pareto.order import argsort


class RVEAState(State):
    """`gaps` are the angles from each vector to its nearest; `adaptations` counts their updates."""

    ideal: Array
    vectors: Array
    gaps: Array
    adaptations: Array


class RVEA(Genetic, Scheduled):
    """Reference vectors with an angle-penalised distance (Cheng, Jin, Olhofer and Sendhoff 2016).

    Departure: runners-up fill the places of vectors that have no point, so that the population
    keeps its size. They do not breed, as the paper would have dropped them.

    Args:
        alpha: How late in the run the angle starts to count.
        adapt_every: The share of the budget between fits of the vectors to the objectives' ranges.
    """

    crossover_prob: float = real(default=1.0, high=1)
    crossover_eta: float = real(default=30.0)
    alpha: float = real(default=2.0)
    adapt_every: float = real(default=0.1, low=1e-6)

    tournament_size: ClassVar[int] = 1
    pairwise: ClassVar[bool] = True

    def _fitted(self, span: Array) -> tuple[Array, Array]:
        vectors = directions(self.spread() * jnp.where(span > 0, span, 1)[None])
        gaps = jnp.where(jnp.eye(self.pop_size, dtype=bool), jnp.inf, angles(vectors, vectors)).min(
            axis=0
        )
        return vectors, jnp.maximum(gaps, 1e-12)

    def start(self, state: State, key: Array) -> Any:
        ideal = lowered(jnp.inf, state.population)
        vectors, gaps = self._fitted(jnp.ones_like(ideal))
        return state.extend(
            RVEAState, ideal=ideal, vectors=vectors, gaps=gaps, adaptations=jnp.int32(0)
        )

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        held, rows = state.population, jnp.arange(self.pop_size, dtype=jnp.int32)
        niche = nearest_rays(directions(above(held, state.ideal)), state.vectors)[0]
        # Infeasible points have no niche of their own, and may be all there is to breed from.
        breeds = (place_in_group(niche, self.pop_size, rows) == 0) | ~held.feasible
        x, among = take(held.x, argsort(~breeds)), breeds.sum()
        return self.mate(random, x, self.step_cost, self.tournament_size, among=among), state

    def select(self, state: Any, pool: Population) -> Any:
        ideal, progress = lowered(state.ideal, pool), self.progress(state)
        f = above(pool, ideal)
        niche, sine = nearest_rays(directions(f), state.vectors)
        angle = jnp.arcsin(jnp.minimum(sine, 1)) / take(state.gaps, niche)
        distance = (1 + f.shape[1] * progress**self.alpha * angle) * jnp.linalg.norm(f, axis=1)
        place = place_in_group(niche, self.pop_size, jnp.where(pool.feasible, distance, jnp.inf))
        population = pool.take(best_first(pool, self.pop_size, place, distance))

        def adapt() -> tuple[Array, Array]:
            return self._fitted(extent(f, pool.feasible & (place == 0))[1])

        due = (progress / self.adapt_every).astype(jnp.int32)
        vectors, gaps = lax.cond(
            due > state.adaptations, adapt, lambda: (state.vectors, state.gaps)
        )
        return state.replace(
            population=population, ideal=ideal, vectors=vectors, gaps=gaps, adaptations=due
        )

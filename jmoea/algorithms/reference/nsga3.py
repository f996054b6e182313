"""NSGA-III."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.algorithms.genetic import Genetic
from jmoea.core.algorithm import State
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.struct import real
from jmoea.operators.scalarising import above, lowered, nearest_rays
from jmoea.operators.survival import best_first, contenders, place_in_group, split_front
from jmoea.pareto.geometry import extent
from jmoea.pareto.order import argmin


class NSGA3State(State):
    """`luck` orders the niches that are equally full."""

    ideal: Array
    extremes: Population
    luck: Array


def _solve(matrix: Array) -> Array:
    """x with matrix @ x = 1, by elimination: a library call would cost more than a generation."""
    rows = jnp.column_stack([matrix, jnp.ones_like(matrix[0])])
    for k in range(len(matrix)):
        pivot = rows[k] / rows[k, k]
        rows = (rows - rows[:, k, None] * pivot[None]).at[k].set(pivot)
    return rows[:, -1]


class NSGA3(Genetic):
    """Non-dominated sorting with niches around reference directions (Deb and Jain 2014).

    Where the extreme points span no usable hyperplane, the fronts' worst values normalise, as
    Blank, Deb and Roy 2019 advise. Departure: a niche that is not empty also takes its nearest
    point, where the paper takes a random one, so that all niches fill in one pass.
    """

    crossover_prob: float = real(default=1.0, high=1)
    crossover_eta: float = real(default=30.0)

    tournament_size: ClassVar[int] = 1
    pairwise: ClassVar[bool] = True

    def start(self, state: State, key: Array) -> Any:
        first = state.population
        extremes, luck = first.blanks(self.problem.n_obj), jnp.zeros_like(first.violation)
        return state.extend(NSGA3State, ideal=lowered(jnp.inf, first), extremes=extremes, luck=luck)

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        return super().propose(state.replace(luck=random.uniform(self.pop_size)), random)

    def niches(self, unit: Float[Array, "N m"]) -> tuple[Int[Array, " N"], Float[Array, " N"]]:
        """Each normalised point's direction, and the distance by which it competes there."""
        return nearest_rays(unit, self.spread())

    def select(self, state: Any, pool: Population) -> Any:
        ideal, n_obj = lowered(state.ideal, pool), self.problem.n_obj
        ranks, last, _ = split_front(*contenders(pool), self.pop_size)
        f, needed = above(pool, ideal), ranks < pool.size
        worst = extent(f, needed)[1]
        worst = jnp.where(worst > 0, worst, 1)

        candidates = state.extremes.join(pool)
        unit = above(candidates, ideal) / worst[None]
        # Within a thousandth counts as on the axis, or a far outlier would always win.
        off_axis = jnp.where(unit < 1e-3, 0, 1e6 * unit)
        asf = jnp.where(jnp.eye(n_obj, dtype=bool)[None], unit[:, None], off_axis[:, None]).max(
            axis=2
        )
        rows = argmin(jnp.where(candidates.feasible[:, None], asf, jnp.inf))
        intercepts = 1 / _solve(take(unit, rows))
        scale = (
            jnp.where(
                ((intercepts > 1e-6) & (intercepts < 1e6)).all(), jnp.minimum(intercepts, 1), 1
            )
            * worst
        )

        niche, distance = self.niches(f / scale[None])
        crowd = place_in_group(niche, self.pop_size, ranks, distance)
        tier = jnp.where(last, 1 + crowd, jnp.where(needed, 0, pool.size + 1))
        population = pool.take(best_first(pool, self.pop_size, tier, take(state.luck, niche)))
        return state.replace(population=population, ideal=ideal, extremes=candidates.take(rows))

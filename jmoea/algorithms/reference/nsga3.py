"""NSGA-III."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jmoea.algorithms.genetic import Genetic
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import real
from jmoea.operators.scalarising import from_ideal, nearest_rays, updated_ideal
from jmoea.operators.survival import best_first, masked_f, place_in_group, split_front
from jmoea.pareto.geometry import extent
from jmoea.pareto.order import argmin

# Within this of an axis counts as on it, or a far outlier would always be the extreme point.
_ON_AXIS = 1e-3
# The paper's ASF divides the other objectives by 10⁻⁶. Intercepts beyond this ratio are unusable.
_ASF_PENALTY = 1e6


class NSGA3State(State):
    """`luck` holds the random numbers that break ties between niches that are equally full."""

    ideal: Float[Array, " m"]
    extremes: Population
    luck: Float[Array, " N"]


def _solve(matrix: Float[Array, "m m"]) -> Float[Array, " m"]:
    """x with matrix @ x = 1, by elimination: a library call would cost more than a generation."""
    rows = jnp.column_stack([matrix, jnp.ones_like(matrix[0])])
    for k in range(len(matrix)):
        pivot = rows[k] / rows[k, k]
        rows = (rows - rows[:, k, None] * pivot[None]).at[k].set(pivot)
    return rows[:, -1]


def _extreme_rows(unit: Float[Array, "k m"], feasible: Bool[Array, " k"]) -> Int[Array, " m"]:
    """For each axis, the point with the least achievement scalarising function."""
    off_axis = jnp.where(unit < _ON_AXIS, 0, _ASF_PENALTY * unit)
    on_axis = jnp.eye(unit.shape[1], dtype=bool)[None]
    asf = jnp.where(on_axis, unit[:, None], off_axis[:, None]).max(axis=2)
    return argmin(jnp.where(feasible[:, None], asf, jnp.inf))


def _intercepts(extremes: Float[Array, "m m"]) -> Float[Array, " m"]:
    """Where their hyperplane cuts the axes, at most at 1; or 1 if it is degenerate."""
    intercepts = 1 / _solve(extremes)
    is_usable = ((intercepts > 1 / _ASF_PENALTY) & (intercepts < _ASF_PENALTY)).all()
    return jnp.where(is_usable, jnp.minimum(intercepts, 1), 1)


class NSGA3(Genetic[NSGA3State]):
    """Non-dominated sorting with niches around reference directions (Deb and Jain 2014).

    doi:10.1109/TEVC.2013.2281535.

        keep whole fronts of P ∪ Q while they fit
        normalise by the ideal point, and the intercepts of the extreme points' hyperplane
        associate each point with its nearest direction; ρ counts a direction's survivors
        fill up from the next front, always at a direction with the least ρ

    Where the extreme points span no usable hyperplane, the fronts' worst values normalise, as
    Blank, Deb and Roy 2019 advise. Departure: a niche that is not empty also takes its nearest
    point, where the paper takes a random one, so that all niches fill in one pass.
    """

    crossover_prob: float = real(default=1.0, high=1)
    crossover_eta: float = real(default=30.0)

    tournament_size: ClassVar[int] = 1
    pairwise: ClassVar[bool] = True

    def start(self, state: State, key: PRNGKeyArray) -> NSGA3State:
        first = state.population
        extremes, luck = first.blanks(self.problem.n_obj), jnp.zeros_like(first.violation)
        return state.extend(
            NSGA3State, ideal=updated_ideal(jnp.inf, first), extremes=extremes, luck=luck
        )

    def propose(self, state: NSGA3State, random: Draws) -> tuple[Float[Array, "N n"], NSGA3State]:
        return super().propose(state.replace(luck=random.uniform(self.pop_size)), random)

    def niches(self, unit: Float[Array, "N m"]) -> tuple[Int[Array, " N"], Float[Array, " N"]]:
        """Each normalised point's direction, and the distance by which it competes there."""
        return nearest_rays(unit, self.spread())

    def select(self, state: NSGA3State, pool: Population) -> NSGA3State:
        ideal = updated_ideal(state.ideal, pool)
        ranks, last, _ = split_front(*masked_f(pool), self.pop_size)
        f, needed = from_ideal(pool, ideal), ranks < pool.size
        worst = extent(f, needed)[1]
        worst = jnp.where(worst > 0, worst, 1)

        candidates = state.extremes.join(pool)
        unit = from_ideal(candidates, ideal) / worst[None]
        rows = _extreme_rows(unit, candidates.feasible)
        scale = _intercepts(take(unit, rows)) * worst

        niche, distance = self.niches(f / scale[None])
        rho = place_in_group(niche, self.pop_size, ranks, distance)
        tier = jnp.where(last, 1 + rho, jnp.where(needed, 0, pool.size + 1))
        population = pool.take(best_first(pool, self.pop_size, tier, take(state.luck, niche)))
        return state.replace(population=population, ideal=ideal, extremes=candidates.take(rows))

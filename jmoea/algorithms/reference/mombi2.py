"""MOMBI-II."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jmoea.algorithms.genetic import Genetic
from jmoea.core.fusion import unfused
from jmoea.core.population import Population
from jmoea.core.state import State
from jmoea.core.struct import real
from jmoea.operators.scalarising import LEAST_WEIGHT, from_ideal, tchebycheff, updated_ideal
from jmoea.operators.survival import best_first
from jmoea.pareto.order import argmin

# The paper's record: how many generations' nadir points are kept.
_RECORD = 5


class MOMBI2State(State):
    """`span` is z_max - z_min, `nadirs` the last ranges, and `marks` delays a span's next fall."""

    ideal: Float[Array, " m"]
    span: Float[Array, " m"]
    nadirs: Float[Array, "record m"]
    marks: Int[Array, " m"]


def r2_ranks(
    utility: Float[Array, "N W"], norm: Float[Array, " N"], mask: Bool[Array, " N"], needed: int
) -> Int[Array, " N"]:
    """Each point's best position under any weight (column), until `needed` points have one."""
    size = len(mask)
    index, norms = jnp.arange(size, dtype=jnp.int32), jnp.broadcast_to(norm[:, None], utility.shape)
    wanted = jnp.minimum(needed, mask.sum(dtype=jnp.int32))

    def peel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, ranks, level = carry
        best = argmin(left, norms)
        left = jnp.where(index[:, None] == best[None], jnp.inf, left)
        return left, ranks.at[best].min(level), level + 1

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        _, ranks, level = carry
        return ((ranks < size).sum(dtype=jnp.int32) < wanted) & (level < size)

    left, ranks = jnp.where(mask[:, None], utility, jnp.inf), jnp.full(size, size, jnp.int32)
    return lax.while_loop(unfinished, peel, (left, ranks, jnp.int32(0)))[1]


class MOMBI2(Genetic[MOMBI2State]):
    """Ranking by the R2 indicator (Hernández Gómez and Coello Coello 2015).

    doi:10.1145/2739480.2754776. With objectives normalised between z_min and z_max:

        u(x | w) = max fₖ(x) / wₖ
        rank(x)  = its best position by u under any weight w
        P        ← the first N of P ∪ Q by rank, and then by ‖f‖
        z_max follows the nadir points of the last five generations

    Departure: the upper bounds are kept as distances from the ideal point, so that a shift of the
    objectives changes nothing.

    Args:
        alpha: Above this variance of the recent nadirs, all objectives share one bound.
        epsilon: A range below this counts as collapsed.
    """

    alpha: float = real(default=0.5)
    epsilon: float = real(default=0.001)

    pairwise: ClassVar[bool] = True

    def start(self, state: State, key: PRNGKeyArray) -> MOMBI2State:
        ideal = updated_ideal(jnp.inf, state.population)
        span = from_ideal(state.population, ideal).max(axis=0)
        nadirs, marks = jnp.tile(span, (_RECORD, 1)), jnp.zeros(len(span), jnp.int32)
        return state.extend(MOMBI2State, ideal=ideal, span=span, nadirs=nadirs, marks=marks)

    def select(self, state: MOMBI2State, pool: Population) -> MOMBI2State:
        ideal = updated_ideal(state.ideal, pool)
        unit = unfused(from_ideal(pool, ideal) / jnp.where(state.span > 0, state.span, 1)[None])
        utility = tchebycheff(unit[:, None], 1 / jnp.maximum(self.spread(), LEAST_WEIGHT)[None])
        norm = jnp.linalg.norm(unit, axis=1)
        ranks = r2_ranks(utility, norm, pool.feasible, self.pop_size)
        population = pool.take(best_first(pool, self.pop_size, ranks, norm))
        return self._with_new_bounds(state.replace(population=population, ideal=ideal))

    def _with_new_bounds(self, state: MOMBI2State) -> MOMBI2State:
        """The paper's update of z_max."""
        nadir = from_ideal(state.population, state.ideal).max(axis=0)
        # The span is 0 until some points are feasible.
        span = jnp.where(state.span.max() > 0, state.span, nadir)
        nadirs = jnp.concatenate([state.nadirs[1:], nadir[None]])
        is_still = (nadirs == nadir[None]).all(axis=0) & (state.marks == 0)
        cases = [span < self.epsilon, nadir > span, is_still]
        bounds = [jnp.full_like(span, span.max()), 2 * nadir - span, (span + nadir) / 2]
        varies = (nadirs.var(axis=0) > self.alpha).any()
        is_marked = jnp.stack(cases).any(axis=0) & ~varies
        return state.replace(
            span=jnp.where(varies, span.max(), jnp.select(cases, bounds, span)),
            nadirs=nadirs,
            marks=jnp.where(is_marked, _RECORD, jnp.maximum(state.marks - 1, 0)),
        )

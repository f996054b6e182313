"""MOEA/DD."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoea.algorithms.steady_state import SteadyState
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.struct import integer, real
from jmoea.operators.scalarising import above, lowered, nearest_rays, neighbourhoods, pbi
from jmoea.operators.steady import Rule, replaced
from jmoea.pareto.order import argmin
from jmoea.pareto.ranking import rank_until


class _CrowdedRegion(Rule):
    weights: Array
    theta: Any
    neighbours: int = integer(default=20)

    def memory(self, population: Population) -> Any:
        """The ideal point, each point's region, and each region's neighbours."""
        ideal = lowered(jnp.inf, population)
        regions = nearest_rays(above(population, ideal), self.weights)[0]
        return ideal, regions, neighbourhoods(self.weights, self.neighbours)

    def victim(
        self, memory: Any, f: Array, violation: Array, dominators: Array | None
    ) -> tuple[Array, Any]:
        assert dominators is not None
        pool = Population(f, f, violation)
        ideal, size = lowered(memory[0], pool), len(self.weights)
        f = above(pool, ideal)
        regions = lax.cond(
            (ideal == memory[0]).all(),
            lambda: jnp.append(memory[1], nearest_rays(f[-1:], self.weights)[0]),
            lambda: nearest_rays(f, self.weights)[0],
        )
        # Mostly, one point at most is dominated.
        ranks = lax.cond(
            (dominators > 0).sum(dtype=jnp.int32) > 1,
            lambda: rank_until(f, pool.feasible, len(f)),
            lambda: jnp.where(pool.feasible, jnp.minimum(dominators, 1), len(f)),
        )
        score = pbi(f, take(self.weights, regions), self.theta)
        totals = (
            jnp.zeros((size, 2), f.dtype)
            .at[regions]
            .add(jnp.stack([jnp.ones_like(score), score], 1))
        )
        members, burden = take(totals, regions).T
        # A point alone in its region is spared, even in the last front.
        exposed = (ranks == ranks.max()) & (members > 1)
        victim = argmin(-violation, ~exposed, -members, -burden, regions, -ranks, -score)
        return victim, (ideal, replaced(regions, victim), memory[2])


class MOEADD(SteadyState):
    """Dominance and decomposition together (Li, Deb, Zhang and Kwong 2015).

    The worst point of the most crowded region that the last front touches leaves. As in the
    paper, objectives are not normalised. Departure: the most violating point always leaves first,
    as everywhere in the library.

    Args:
        neighbours: The regions within which parents are drawn.
        local_prob: Chance that they are, rather than from the whole population.
        theta: PBI's penalty.
    """

    crossover_prob: float = real(default=1.0, high=1)
    crossover_eta: float = real(default=30.0)
    neighbours: int = integer(default=20)
    local_prob: float = real(default=0.9, high=1)
    theta: float = real(default=5.0)

    @property
    def rule(self) -> Rule:
        return _CrowdedRegion(
            self.spread(), self.theta, neighbours=min(self.neighbours, self.pop_size)
        )

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        _, regions, neighbours = state.memory
        turn = (
            state.generation * self.batch + jnp.arange(self.batch, dtype=jnp.int32)
        ) % self.pop_size
        near = (take(neighbours, turn)[:, :, None] == regions[None, None]).any(axis=1)
        local = (random.uniform(self.batch, 1) < self.local_prob) & (
            near.sum(axis=1, keepdims=True) > 1
        )
        allowed = jnp.cumsum(near | ~local, axis=1, dtype=jnp.int32)
        picks = random.integers(allowed[None, :, -1:], 2, self.batch, 1)
        parents = take(state.population.x, (allowed[None] <= picks).sum(axis=2, dtype=jnp.int32))
        return self.breed(random, parents[0], parents[1], self.batch), state

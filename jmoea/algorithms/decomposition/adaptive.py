"""Forms of MOEA/D that fit their weight vectors to the front."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoea.algorithms.decomposition.allocation import Allocating, AllocationState
from jmoea.algorithms.decomposition.moead import MOEAD, Decomposition, DecompositionState
from jmoea.core.algorithm import Scheduled, State
from jmoea.core.population import Population, where
from jmoea.core.struct import integer, real
from jmoea.operators.scalarising import above, aiming_at, neighbourhoods
from jmoea.operators.supersphere import best_spread, exponent_of
from jmoea.operators.survival import contenders, first_front, non_dominated_archive
from jmoea.pareto.geometry import extent, nearest, normalise, rescale, squared_distances
from jmoea.pareto.order import argsort, smallest
from jmoea.pareto.pruning import prune_mnn

Squares = tuple[Array, ...]


class AdaptiveState(DecompositionState):
    archive: Population


class AWAState(AllocationState):
    archive: Population


class Adapting(Decomposition, Scheduled):
    """After `onset` of the budget: keep 1.5 N non-dominated points, and `adapt` every `period`."""

    onset: float = real(default=0.8, high=1)
    period: int = integer(default=100)

    def adapt(self, state: Any) -> Any:
        raise NotImplementedError

    def first_weights(self) -> Array:
        return aiming_at(super().first_weights())

    def start(self, state: State, key: Array) -> Any:
        state = super().start(state, key)
        kind = AWAState if isinstance(state, AllocationState) else AdaptiveState
        return state.extend(kind, archive=state.population.blanks(3 * self.pop_size // 2))

    def finish_step(self, state: Any, offspring: Population) -> Any:
        def refit(state: Any) -> Any:
            state = self.adapt(state)
            return state.replace(neighbours=neighbourhoods(state.weights, self.neighbourhood_size))

        def late(state: Any) -> Any:
            archive = non_dominated_archive(state.archive, offspring, prune_mnn)
            due = ((state.generation + 1) % self.period == 0) & (archive.feasible.sum() > 1)
            return lax.cond(due, refit, lambda same: same, state.replace(archive=archive))

        state = super().finish_step(state, offspring)
        return lax.cond(self.progress(state) >= self.onset, late, lambda same: same, state)


class MOEADAWA(Adapting, Allocating, MOEAD):
    """MOEA/D with adaptive weight adjustment (Qi et al. 2014).

    Late in the run, the most crowded 5% of the subproblems make way for new ones, aimed at the
    archive's points in the sparsest regions. See `Adapting`, `Allocating` and `Decomposition`.

    Departure: crowding is measured in normalised objectives and spares the extremes, as in
    `pareto.mnn_pruning`, so that the front cannot shrink.
    """

    local_prob: float = real(default=0.9, high=1)

    def aims(self, state: Any) -> Array:
        return aiming_at(state.weights)

    def adapt(self, state: Any) -> Any:
        state, size = self.absorb(state, state.archive), self.pop_size
        pool = state.population.join(state.archive)
        f, feasible = contenders(pool)
        unit, moved = normalise(f, feasible), max(size // 20, 1)
        kept = prune_mnn(f[:size], feasible[:size], size - moved)

        def add_sparsest(squares: Squares, _: None) -> tuple[Squares, Array]:
            sparsity = sum(jnp.log(jnp.minimum(square, f.shape[1])) for square in squares)
            chosen = jnp.where(feasible, jnp.asarray(sparsity), -jnp.inf).argmax().astype(jnp.int32)
            new = squared_distances(unit[chosen][None], unit)
            return smallest(jnp.vstack([*squares, new]), len(squares)), chosen

        members = jnp.pad(kept, (0, pool.size - size))
        # A member is its own nearest.
        squares = jnp.vstack([*nearest(unit, members, f.shape[1]), jnp.where(members, 0, jnp.inf)])
        added = lax.scan(add_sparsest, smallest(squares, f.shape[1]), length=moved)[1]
        source = jnp.arange(size, dtype=jnp.int32).at[argsort(kept)[:moved]].set(added)
        population, new = pool.take(source), source != jnp.arange(size, dtype=jnp.int32)
        span = self.span(population, state.ideal)
        weights = where(new, aiming_at(above(population, state.ideal, span)), state.weights)
        utility = jnp.where(new, 1, state.utility)
        return state.replace(population=population, weights=weights, utility=utility)


class PaLambdaMOEAD(Adapting, MOEAD):
    """MOEA/D with Pareto-adaptive weight vectors, paλ (Jiang, Cai, Zhang and Ong 2011).

    It models the normalised front as Σ fᵖ = 1, with the archive's hypervolume, and aims the
    weights at the points of that surface which have the most hypervolume.

    The paper was not at hand: the archive, `onset` and `period` are this library's choices. See
    `Adapting` and `Decomposition`.
    """

    onset: float = real(default=0.5, high=1)
    period: int = integer(default=50)

    def adapt(self, state: Any) -> Any:
        # The population's range, as the archive also keeps far points that nothing dominates.
        (f, mask), (low, high) = contenders(state.archive), extent(*first_front(state.population))
        unit = rescale(f, low, high)
        p = exponent_of(jnp.maximum(unit, 0), mask & (unit < 1).all(axis=1))
        targets = best_spread(p, self.pop_size, f.shape[1])
        aims, span = (
            targets * (high - low)[None] + (low - state.ideal)[None],
            self.span(state.population, state.ideal),
        )
        weights = aiming_at(aims if span is None else aims / span[None])
        return self.absorb(state.replace(weights=weights), state.archive)

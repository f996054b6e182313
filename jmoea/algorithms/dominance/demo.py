"""DEMO and GDE3: differential evolution with Pareto survival."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jmoea.core.algorithm import Algorithm
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.struct import choice, real
from jmoea.operators.differential import CROSSOVERS, de_rand_1
from jmoea.operators.survival import rank_and_crowd, rank_and_prune
from jmoea.pareto.pruning import prune_crowding, prune_mnn

_PRUNINGS = ("mnn", "crowding", "crowding_once")


class DEMO(Algorithm):
    """Differential evolution for multi-objective optimisation (Robič and Filipič 2005).

    As in Drozdík 2015, Algorithm 3: every individual makes one DE/rand/1 trial, clipped to the
    search space. If either dominates the other, the loser goes; then fronts and pruning restore
    the size.

    Departure: a generation's trials are made at once, so a trial cannot be a donor until the
    next generation. That is what makes the step one batch.

    Args:
        F: Scale of the difference vector.
        CR: Crossover probability.
        crossover: "binomial" or "exponential".
        pruning: "mnn" (M nearest neighbours), "crowding" (one point at a time) or
            "crowding_once" (NSGA-II's cut, as in the 2005 paper).
    """

    F: float = real(default=0.5)
    CR: float = real(default=0.3, high=1)
    crossover: str = choice(default="binomial", options=tuple(CROSSOVERS))
    pruning: str = choice(default="mnn", options=_PRUNINGS)

    min_pop_size: ClassVar[int] = 4

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        return de_rand_1(random, state.population.x, self.F, self.CR, self.crossover), state

    def replaces(self, trials: Population, targets: Population) -> Array:
        """Which trials put their targets out of the running."""
        return trials.dominates(targets)

    def survivors(self, pool: Population, eligible: Array | None) -> Array:
        if self.pruning == "crowding_once":
            return rank_and_crowd(pool, self.pop_size, eligible)
        thin = prune_mnn if self.pruning == "mnn" else prune_crowding
        return rank_and_prune(pool, self.pop_size, thin, eligible)

    def update(self, state: Any, offspring: Population) -> Any:
        parents = state.population
        losers = jnp.concatenate([self.replaces(offspring, parents), parents.dominates(offspring)])
        pool = parents.join(offspring)
        return state.replace(population=pool.take(self.survivors(pool, ~losers)))

    def absorb(self, state: Any, newcomers: Population) -> Any:
        pool = state.population.join(newcomers)
        return state.replace(population=pool.take(self.survivors(pool, None)))


class GDE3(DEMO):
    """Generalised differential evolution 3 (Kukkonen and Lampinen 2005).

    DEMO in which a trial also replaces an equal target, and crowding distance prunes one point
    at a time. F and CR default to the values of Zăvoianu et al. 2015.

    Departure: infeasible points compare by total violation, as everywhere in the library, and
    not by dominance in constraint space.
    """

    pruning: str = choice(default="crowding", options=_PRUNINGS)

    def replaces(self, trials: Population, targets: Population) -> Array:
        no_worse = (trials.f <= targets.f).all(axis=1) | ~targets.feasible
        return (trials.violation <= targets.violation) & no_worse

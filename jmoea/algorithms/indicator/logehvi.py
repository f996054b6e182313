"""Bayesian optimisation by the expected improvement in hypervolume."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jmoea.algorithms.indicator.smsemoa import SMSEMOA
from jmoea.algorithms.steady_state import SteadyMemory
from jmoea.core.algorithm import State
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.struct import integer
from jmoea.surrogate.optimiser import CAPACITY, BayesianSearch, Model, with_centre


class LogEHVIState(SteadyMemory):
    model: Model


class LogEHVI(SMSEMOA):
    pop_size: int = integer(default=10, kw_only=False)
    capacity: int = integer(default=CAPACITY, low=4)

    @property
    def search(self) -> BayesianSearch:
        return BayesianSearch(self.problem, size=self.batch, capacity=self.capacity)

    def _first_points(self, key):
        x, key = super()._first_points(key)
        return with_centre(self.problem, x), key

    def start(self, state: State, key: Array) -> LogEHVIState:
        return super().start(state, key).extend(LogEHVIState, model=self.search.start(state.population))

    def propose(self, state: LogEHVIState, random: Draws) -> tuple[Float[Array, "k n"], LogEHVIState]:
        x, model = self.search.propose(state.model, random)
        return x, state.replace(model=model)

    def absorb(self, state: LogEHVIState, newcomers: Population) -> LogEHVIState:
        model = self.search.observe(state.model, newcomers, jnp.ones(newcomers.size, bool))
        return super().absorb(state, newcomers).replace(model=model)

    def update(self, state: LogEHVIState, offspring: Population) -> LogEHVIState:
        return self.absorb(state.replace(model=self.search.judged(state.model, offspring)), offspring)

"""What the (μ + 1) algorithms share."""

from typing import Any, ClassVar

from jax import Array

from jmoea.algorithms.genetic import Breeding
from jmoea.core.algorithm import State
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.struct import integer
from jmoea.operators.steady import Rule, admit


class SteadyMemory(State):
    memory: Any


class SteadyState(Breeding):
    """Random parents make one child, and one point leaves by the subclass's `rule`.

    Args:
        batch: Children made and evaluated per step. They still join one at a time. 1 is the
            papers' algorithm; more suit a simulator or an accelerator.
    """

    batch: int = integer(default=1)

    pairwise: ClassVar[bool] = True

    @property
    def step_cost(self) -> int:
        return self.batch

    @property
    def rule(self) -> Rule:
        raise NotImplementedError

    def start(self, state: State, key: Array) -> Any:
        return state.extend(SteadyMemory, memory=self.rule.memory(state.population))

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        return self.mate(random, state.population.x, self.batch, 1), state

    def _admit(self, state: SteadyMemory, newcomers: Population) -> SteadyMemory:
        population, memory = admit(self.rule, state.memory, state.population, newcomers)
        return state.replace(population=population, memory=memory)

    def absorb(self, state: Any, newcomers: Population) -> Any:
        return self._admit(state, newcomers)

    def update(self, state: Any, offspring: Population) -> Any:
        return self.absorb(state, offspring)

"""What the (μ + 1) algorithms share."""

from typing import ClassVar, Generic, TypeVar, cast

from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jmoea.algorithms.genetic import Breeding
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import integer
from jmoea.operators.steady import Memory, Rule, admit


class SteadyMemory(State, Generic[Memory]):
    """`memory` is what the rule keeps between newcomers."""

    memory: Memory


S = TypeVar("S", bound=SteadyMemory)


class SteadyState(Breeding[S]):
    """A (μ + 1) algorithm: random parents make one child, and the `rule` removes one point.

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

    def start(self, state: State, key: PRNGKeyArray) -> S:
        return cast(S, state.extend(SteadyMemory, memory=self.rule.memory(state.population)))

    def propose(self, state: S, random: Draws) -> tuple[Float[Array, "k n"], S]:
        return self.mate(random, state.population.x, self.batch, 1), state

    def absorb(self, state: S, newcomers: Population) -> S:
        population, memory = admit(self.rule, state.memory, state.population, newcomers)
        return state.replace(population=population, memory=memory)

    def update(self, state: S, offspring: Population) -> S:
        return self.absorb(state, offspring)

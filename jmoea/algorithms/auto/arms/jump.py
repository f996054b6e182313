"""The arm that leaves local fronts."""

from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Origin, Proposal, View
from jmoea.core.arrays import Number
from jmoea.core.population import take, where
from jmoea.core.random import Draws
from jmoea.core.struct import Struct
from jmoea.operators.differential import binomial_crossover
from jmoea.operators.mating import distinct, tournament
from jmoea.operators.variation import ordered_only

# Selection by violation narrows a population early, and so its past members too. With constraints,
# this share of the jumps therefore draws the variable afresh.
_FRESH_CHANCE = 0.5


class Reservoir(Struct):
    """A reservoir sample of the members' variables, over the first `generations`."""

    x: Float[Array, "N n"]
    generations: Int[Array, ""]


class Jump(Arm[Reservoir]):
    """Moves one variable by a difference between past members.

    Past members still differ after a local optimum has filled the population with its children.
    """

    name = "jump"

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return self.has_numbers

    def start(self, view: View) -> Reservoir:
        return Reservoir(x=view.population.x, generations=view.generation + 1)

    def propose(self, memory: Reservoir, view: View, random: Draws) -> tuple[Proposal, Reservoir]:
        population, rows = view.population, tournament(random, view.standing, self.size)
        parents, now = population.take(rows), view.generation + 1
        a, b = take(memory.x, distinct(random, population.size, 2, rows))
        values = parents.x + a - b
        if self.problem.n_constraints:
            fresh = random.uniform(self.size) < _FRESH_CHANCE
            values = where(fresh, self.problem.sample(random, self.size), values)
        jumps = binomial_crossover(random, parents.x, values, 0.0)
        stays = random.integers(now, population.size) < memory.generations
        elders = Reservoir(x=where(stays, memory.x, population.x), generations=now)
        return Proposal(
            ordered_only(self.problem, jumps, parents.x), origin=Origin.at(parents)
        ), elders

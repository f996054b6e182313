"""The arm that follows linked variables."""

from jax import Array
from jaxtyping import Bool

from jmoea.algorithms.auto.arms.arm import Memoryless, Origin, Proposal, View
from jmoea.algorithms.auto.arms.parents import two_neighbours
from jmoea.core.arrays import Number
from jmoea.core.population import take, where
from jmoea.core.random import Draws
from jmoea.operators.mating import distinct, tournament
from jmoea.operators.variation import ordered_only

# The step and the neighbourhood are MOEA/D-DE's. Now and then a difference is between any two.
_F, _NEIGHBOURS, _LOCAL_CHANCE = 0.5, 20, 0.8


class NeighbourDE(Memoryless):
    """Adds a difference between neighbours on the front to all variables, and mutates."""

    name = "neighbour_de"

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return self.has_numbers

    def vary(self, view: View, random: Draws) -> Proposal:
        population, rows = view.population, tournament(random, view.standing, self.size)
        local = two_neighbours(random, view, rows, _NEIGHBOURS)
        anywhere = distinct(random, population.size, 2, rows)
        pair = where((random.uniform(self.size) < _LOCAL_CHANCE)[None], local, anywhere)
        parents, (a, b) = population.take(rows), take(population.x, pair)
        moved = ordered_only(self.problem, parents.x + _F * (a - b), parents.x)
        trials = self.breeding.mutate(random, self.problem.repair(moved))
        return Proposal(trials, origin=Origin.at(parents))

"""The arm of differential evolution."""

from jax import Array
from jaxtyping import Bool

from jmoea.algorithms.auto.arms.arm import Memoryless, Origin, Proposal, View
from jmoea.core.arrays import Number
from jmoea.core.population import take
from jmoea.core.random import Draws
from jmoea.operators.mating import distinct, tournament
from jmoea.operators.variation import differenced

# As in DECMO2's subpopulation Q.
_F, _CR = 0.5, 0.2


class DE(Memoryless):
    """DE/rand/1/bin on a few variables."""

    name = "de"

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return self.has_numbers

    def vary(self, view: View, random: Draws) -> Proposal:
        population, rows = view.population, tournament(random, view.standing, self.size)
        parents, donors = population.take(rows), distinct(random, population.size, 3, rows)
        trials = differenced(random, self.problem, parents.x, take(population.x, donors), _F, _CR)
        return Proposal(trials, origin=Origin.at(parents))

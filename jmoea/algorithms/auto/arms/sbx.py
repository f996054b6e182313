"""The genetic arm."""

from jmoea.algorithms.auto.arms.arm import Memoryless, Origin, Proposal, View
from jmoea.core.random import Draws
from jmoea.operators.mating import tournament


class SBX(Memoryless):
    """Simulated binary crossover of tournament winners, and polynomial mutation."""

    name = "sbx"

    def vary(self, view: View, random: Draws) -> Proposal:
        mothers, fathers = (
            view.population.take(tournament(random, view.standing, self.size)) for _ in range(2)
        )
        return Proposal(
            self.breeding.breed(random, mothers.x, fathers.x, self.size), origin=Origin.at(mothers)
        )

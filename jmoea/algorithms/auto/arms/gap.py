"""The arm that closes wide gaps in the front."""

from jax import Array
from jaxtyping import Bool

from jmoea.algorithms.auto.arms.arm import Memoryless, Proposal, View
from jmoea.algorithms.auto.arms.interpolation import interpolated
from jmoea.algorithms.auto.arms.parents import across_gaps
from jmoea.core.arrays import Number
from jmoea.core.random import Draws


class Gap(Memoryless):
    """A point between the members on either side of a gap.

    Descents along constraints are costly, so they leave few points, far apart. Those points'
    closest neighbours, which `Interpolation` uses, all lie on one side of a gap.
    """

    name = "gap"

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return self.problem.n_constraints > 0 and self.has_numbers

    def vary(self, view: View, random: Draws) -> Proposal:
        sides = across_gaps(random, view, self.size)
        # The mean of two draws favours the middle.
        return interpolated(
            self.problem, view, sides[0], sides[1:], random.uniform(2, 1, self.size, 1).mean(axis=0)
        )

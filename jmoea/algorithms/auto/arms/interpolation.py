"""The arms that fill in the front between its members."""

import jax
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Memoryless, Origin, Proposal
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.arrays import Number
from jmoea.core.population import take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.operators.variation import ordered_only

# How far a child goes towards each neighbour. Going away from them extends the front's ends.
_LEAST, _MOST = -0.5, 0.7


def _interpolated(
    problem: ProblemBase,
    view: View,
    rows: Int[Array, " k"],
    others: Int[Array, "p k"],
    shares: Float[Array, "p k 1"],
) -> Proposal:
    """The members in `rows`, moved by `shares` of the way to the members in `others`."""

    def between(values: Array) -> Array:
        own = take(values, rows)
        return own + (shares * (take(values, others) - own[None])).sum(axis=0)

    # The constraints are interpolated too, which errs only by their curvature.
    child = jax.tree.map(between, Origin.at(view.population))
    child = child.replace(x=ordered_only(problem, child.x, take(view.population.x, rows)))
    return Proposal(child.x, origin=child)


class Interpolation(Memoryless):
    """A point in the plane through a member and two of its closest neighbours on the front."""

    name = "interpolation"

    def vary(self, view: View, random: Draws) -> Proposal:
        rows = view.winners(random, self.size)
        pair = view.two_neighbours(random, rows, 2 * self.problem.n_obj + 1)
        shares = _LEAST + (_MOST - _LEAST) * random.uniform(2, self.size, 1)
        return _interpolated(self.problem, view, rows, pair, shares)


class Gap(Memoryless):
    """A point between the members on either side of a gap.

    Descents along constraints are costly, so they leave few points, far apart. Those points'
    closest neighbours, which `Interpolation` uses, all lie on one side of a gap.
    """

    name = "gap"

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return self.problem.n_constraints > 0 and super().applies(budget)

    def vary(self, view: View, random: Draws) -> Proposal:
        sides = view.across_gaps(random, self.size)
        # The mean of two draws favours the middle.
        shares = random.uniform(2, 1, self.size, 1).mean(axis=0)
        return _interpolated(self.problem, view, sides[0], sides[1:], shares)

"""The arm that fills in the front."""

import jax
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Memoryless, Origin, Proposal, View
from jmoea.algorithms.auto.arms.parents import two_neighbours
from jmoea.core.arrays import Number
from jmoea.core.population import take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.operators.mating import tournament
from jmoea.operators.variation import ordered_only

# How far a child goes towards each neighbour. Going away from them extends the front's ends.
_LEAST, _MOST = -0.5, 0.7


def interpolated(
    problem: ProblemBase,
    view: View,
    rows: Int[Array, " k"],
    others: Int[Array, "p k"],
    shares: Float[Array, "p k 1"],
) -> Proposal:
    """Members, moved by `shares` of the way to `others`."""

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

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return self.has_numbers

    def vary(self, view: View, random: Draws) -> Proposal:
        rows = tournament(random, view.standing, self.size)
        pair = two_neighbours(random, view, rows, 2 * self.problem.n_obj + 1)
        return interpolated(
            self.problem,
            view,
            rows,
            pair,
            _LEAST + (_MOST - _LEAST) * random.uniform(2, self.size, 1),
        )

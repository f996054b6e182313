"""The arm that fills in the front between its members, and extends it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.algorithms.auto.arms.arm import Memoryless, Origin, Proposal
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.population import take, where
from jmoea.core.random import Draws, log_uniform
from jmoea.core.struct import static
from jmoea.operators.variation import ordered_only

# How far a child goes towards each neighbour. Going away from them extends the front's ends.
_LEAST, _MOST = -0.5, 0.7
# With constraints, these shares of the children go into a gap, and beyond an end.
_GAP_CHANCE, _BEYOND_CHANCE = 0.35, 0.15
# How far beyond an end, in multiples of its distance to another member.
_BEYOND = (0.3, 5.0)


class Moves(NamedTuple):
    """Each child is the member in `rows`, moved by `shares` of the way to two `others`."""

    rows: Int[Array, " k"]
    others: Int[Array, "k 2"]
    shares: Float[Array, "k 2"]

    @classmethod
    def towards(cls, pairs: Int[Array, "2 k"], shares: Float[Array, " k"]) -> "Moves":
        return cls(pairs[0], pairs.T, jnp.column_stack([jnp.zeros_like(shares), shares]))


class Interpolation(Memoryless):
    """A point in the plane through a member and two of its closest neighbours on the front.

    Constraints break a front into pieces, and descents along them leave few points, far apart. The
    closest neighbours then lie on one side of a gap. So with constraints, and if it `bridges`, some
    children lie between the two sides of a gap, and some well beyond an end of the front.
    """

    bridges: bool = static(default=True)

    name = "interpolation"

    def _bridging(self, near: Moves, view: View, random: Draws) -> Moves:
        count, chances = self.size, random.uniform(self.size)
        # The mean of two draws favours the middle.
        gaps = Moves.towards(view.across_gaps(random, count), random.uniform(2, count).mean(axis=0))
        ends = view.population.feasible_f.argmin(axis=0).astype(jnp.int32)
        pairs = [ends[random.integers(len(ends), count)], view.winners(random, count)]
        beyond = Moves.towards(jnp.stack(pairs), -log_uniform(random, _BEYOND, count))
        far = where(chances < _BEYOND_CHANCE, beyond, gaps)
        return where(chances < _BEYOND_CHANCE + _GAP_CHANCE, far, near)

    def vary(self, view: View, random: Draws) -> Proposal:
        rows = view.winners(random, self.size)
        pair = view.two_neighbours(random, rows, 2 * self.problem.n_obj + 1)
        moves = Moves(rows, pair.T, _LEAST + (_MOST - _LEAST) * random.uniform(2, self.size).T)
        if self.bridges and self.problem.n_constraints:
            moves = self._bridging(moves, view, random)

        def moved(values: Array) -> Array:
            own = take(values, moves.rows)
            steps = moves.shares[:, :, None] * (take(values, moves.others) - own[:, None])
            return own + steps.sum(axis=1)

        # The constraints are interpolated too, which errs only by their curvature.
        child = jax.tree.map(moved, Origin.at(view.population))
        x = ordered_only(self.problem, child.x, take(view.population.x, moves.rows))
        return Proposal(x, origin=child.replace(x=x))

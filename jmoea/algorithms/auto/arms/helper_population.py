"""The arm that crosses infeasible regions with a population that ignores the constraints."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.algorithms.auto.arms.arm import Arm, Proposal
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.arrays import Number
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import Struct, stored_as
from jmoea.operators.survival import first_front, rank_and_crowd, relaxed
from jmoea.pareto.dominance import first_copies
from jmoea.pareto.geometry import extent, rescale

# Its children gain nothing until they come out on the far side, so the arm reserves up to this
# share: all of it while a tenth of them advance the helpers' front by a hundredth of its range.
_GREATEST_SHARE, _GOOD_RATE, _NOTICEABLE = 0.4, 0.1, 0.01
_LEARNING_RATE = 0.1


class Helpers(Struct):
    """The helper population, best first, and the recent share of children that advanced it."""

    points: Population
    success: Float[Array, ""] = stored_as("pace")


class HelperPopulation(Arm[Helpers]):
    """Breeds a second population that ignores the constraints, as CCMO does (Tian et al. 2021).

    It is selected as in NSGA-II, from itself, its children and the first population. The children
    are not brought onto the constraints, so none would meet an equality.
    """

    name = "crossing"

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        has_inequalities_only = self.problem.n_constraints > 0 and not self.problem.n_equalities
        return has_inequalities_only and super().applies(budget)

    def start(self, view: View) -> Helpers:
        return Helpers(relaxed(view.population), jnp.asarray(_GOOD_RATE, self.problem.dtype))

    def propose(self, memory: Helpers, view: View, random: Draws) -> tuple[Proposal, Helpers]:
        return Proposal(self.breeding.mate(random, memory.points.x, self.size)), memory

    def learn(self, memory: Helpers, view: View, points: Population) -> Helpers:
        known, children = memory.points.join(relaxed(view.population)), relaxed(points)
        f, front = first_front(known)
        frame = extent(f, front)
        leads = rescale(f, *frame)[:, None] - rescale(children.f, *frame)[None]
        beaten = front[:, None] & (leads.min(axis=2) >= 0) & (leads.max(axis=2) > _NOTICEABLE)
        success = beaten.any(axis=0).astype(f.dtype).mean()
        pool = known.join(children)
        rows = rank_and_crowd(pool, memory.points.size, first_copies(pool.f, pool.feasible))
        average = memory.success + _LEARNING_RATE * (success - memory.success)
        return Helpers(pool.take(rows), average)

    def reserved_share(self, memory: Helpers, run: State) -> Float[Array, ""]:
        return _GREATEST_SHARE * jnp.minimum(memory.success / _GOOD_RATE, 1)

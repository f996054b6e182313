"""The arm that descends along constraints."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Proposal, Report, View
from jmoea.algorithms.auto.arms.gradient import FAR, Descent
from jmoea.algorithms.auto.arms.parents import across_gaps
from jmoea.algorithms.auto.arms.sqp_descent import ConstrainedScouts
from jmoea.core.arrays import Number
from jmoea.core.population import Population, where
from jmoea.core.random import Draws
from jmoea.core.request import Gradients
from jmoea.core.struct import Struct
from jmoea.evaluation.derivatives import WeightedSums
from jmoea.numerics.jacobians import JacobianCache
from jmoea.numerics.sqp.tracking import most_passes, survey_length
from jmoea.numerics.tchebycheff import SmoothTchebycheff
from jmoea.operators.survival import contenders
from jmoea.pareto.order import argsort

# A descent shows no feasible point until it ends, so the arm claims up to this share, in
# proportion to how many of its last ten or so descents were useful.
_GREATEST_SHARE, _LEARNING_RATE = 0.7, 0.1
# A useful one beats every member by this part of the spacing of an even front, or halves the
# least violation.
_USEFUL_LEAD, _USEFUL_FALL = 0.2, 0.5
# Launches go to an end of the front, or mostly into a gap. A few ignore the constraints at first.
_END_CHANCE, _GAP_CHANCE, _BOLD_CHANCE = 0.2, 0.7, 0.1
# With a budget for fewer steps than this, the scouts would get nowhere.
_FEWEST_STEPS = 5


class Expedition(Struct):
    """Per scout: its launch's number, whether its last gradients were finite, and what it has to
    beat: the best member's value for its goal, and the least violation, at the launch.
    """

    scouts: ConstrainedScouts
    tickets: Int[Array, " k"]
    measured: Bool[Array, " k"]
    best_value: Float[Array, " k"]
    shortfall: Float[Array, " k"]
    usefulness: Float[Array, ""]


class ConstrainedGradient(Descent[Expedition]):
    """`ConstrainedScouts`. Each starts with the normals and multipliers of the nearest site."""

    @property
    def passes(self) -> int:
        return self.problem.n_obj + most_passes(self.problem.n_constraints)

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        count = self.problem.n_constraints
        return count > 0 and budget >= self.cost * (survey_length(count) + _FEWEST_STEPS)

    def start(self, view: View) -> Expedition:
        starts = view.population.take(argsort(view.standing)[: self.size])
        return Expedition(
            scouts=ConstrainedScouts.launched(self.problem, starts, self.first_goal(view, starts)),
            tickets=jnp.arange(self.size, dtype=jnp.int32),
            measured=jnp.zeros(self.size, bool),
            best_value=jnp.full_like(starts.violation, jnp.inf),
            shortfall=jnp.full_like(starts.violation, view.least_violation),
            usefulness=jnp.ones_like(view.least_violation),
        )

    def _launch(
        self, tickets: Int[Array, " k"], view: View, random: Draws
    ) -> tuple[Population, SmoothTchebycheff, Bool[Array, " k"]]:
        """Starts, goals, and which are bold."""
        (starts, goal), population, n_obj = (
            self.next_launch(view, random),
            view.population,
            self.problem.n_obj,
        )
        sides, chances = (
            population.take(across_gaps(random, view, self.size)),
            random.uniform(3, self.size),
        )
        to_gap = (chances[0] < _GAP_CHANCE) & sides.feasible.all(axis=0)
        starts, target = where(to_gap, (sides.take(0), sides.f.mean(axis=0)), (starts, goal.target))
        # The first descents knew only the ranges of random points, so each end gets a second one.
        again = tickets < n_obj
        objective = jnp.where(again, tickets, random.integers(n_obj, self.size))
        ends = population.take(population.feasible_f.argmin(axis=0)[objective])
        to_end = (again | (chances[1] < _END_CHANCE)) & ends.feasible
        beyond = ends.f - FAR * jax.nn.one_hot(objective, n_obj, dtype=target.dtype) * goal.scale
        starts, target = where(to_end, (ends, beyond), (starts, target))
        return starts, goal.replace(target=target), ~to_end & (chances[2] < _BOLD_CHANCE)

    def propose(self, memory: Expedition, view: View, random: Draws) -> tuple[Proposal, Expedition]:
        assert view.jacobians is not None
        (starts, goal, bold), due = (
            self._launch(memory.tickets, view, random),
            memory.scouts.control.finished,
        )
        starts = starts.replace(x=self.relocated(random, starts.x))
        scouts = memory.scouts.relaunch(
            starts, goal, view.jacobians.nearest(self.problem, starts.x), bold
        )
        x, scouts = scouts.trial(self.problem, random)
        f, feasible = contenders(view.population)
        values = jnp.where(feasible[:, None], jax.vmap(goal.value)(f[:, None]), jnp.inf)
        return Proposal(x, scalars=scouts.sums), memory.replace(
            scouts=scouts,
            tickets=jnp.where(
                due, memory.tickets.max() + due.cumsum(dtype=jnp.int32), memory.tickets
            ),
            best_value=jnp.where(
                due, jnp.nanmin(values, axis=0, initial=jnp.inf), memory.best_value
            ),
            shortfall=jnp.where(due, view.least_violation, memory.shortfall),
        )

    def learn(
        self, memory: Expedition, view: View, points: Population, gradients: Gradients | None
    ) -> Expedition:
        assert gradients is not None
        scouts = memory.scouts.learn(self.problem, points, gradients, view.span)
        f, feasible = contenders(scouts.points)
        spacing = view.population.size ** (-1 / (self.problem.n_obj - 1))
        leads = memory.best_value - scouts.goal.value(f) > _USEFUL_LEAD * spacing
        useful = jnp.where(feasible, leads, view.least_violation < _USEFUL_FALL * memory.shortfall)
        surprises = jnp.where(
            scouts.control.finished, useful.astype(f.dtype) - memory.usefulness, 0
        )
        return memory.replace(
            scouts=scouts,
            measured=jnp.isfinite(gradients.constraints).all(axis=(1, 2)),
            usefulness=jnp.clip(memory.usefulness + _LEARNING_RATE * surprises.sum(), 0, 1),
        )

    def scalars(self, memory: Expedition) -> WeightedSums:
        return memory.scouts.sums

    def report(self, memory: Expedition) -> Report:
        scouts = memory.scouts
        sites = JacobianCache(
            scouts.points.x, scouts.normals, multipliers=scouts.multipliers, known=memory.measured
        )
        return Report(memory.tickets, sites)

    def claim(self, memory: Expedition, population: Population) -> Float[Array, ""]:
        return _GREATEST_SHARE * memory.usefulness

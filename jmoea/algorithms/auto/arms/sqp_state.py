"""A few descents by SQP, each to a place of its own on a constrained front."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.request import Gradients
from jmoea.core.struct import Struct, zeros_like_result
from jmoea.numerics.box import in_widths, room, widths
from jmoea.numerics.lbfgs import LBFGSMemory, damped
from jmoea.numerics.linear import LowRank, exact, finite, row_lengths
from jmoea.numerics.sqp.control import StepControl, StepResult
from jmoea.numerics.sqp.model import QuadraticModel
from jmoea.numerics.sqp.subproblem import solve_subproblem
from jmoea.numerics.sqp.tracking import Tracker
from jmoea.numerics.tchebycheff import SmoothTchebycheff

_HISTORY = 20
# A constraint may bind if a step ends within this part of its length of it, plus these box widths.
_NEAR_OF_STEP, _NEAR = 0.3, 0.01
# A step that the radius stops more than this part of its length from the constraints says nothing
# of the multipliers: they would only grow with the violation, and overshoot.
_BLOCKED = 0.5


class Plan(Struct):
    """A step as its `model` predicts it.

    It holds the `change` of the rows, the merit's `decrease`, the Hessian times the step, and the
    `weights` of the objectives and constraints in the Lagrangian.
    """

    model: QuadraticModel
    change: Float[Array, "k r"]
    decrease: Float[Array, " k"]
    curvature: Float[Array, "k n"]
    weights: Float[Array, "k r"]


def _downward(problem: ProblemBase, x: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """The part of the trust radius by which each variable may fall.

    One that must stay positive, such as a thickness, often divides, so it falls by parts of itself.
    """
    return jnp.where(problem.lower[None] > 0, jnp.minimum(in_widths(problem, x), 1), 1)


class SQPState(Struct):
    """Descents that each minimise their `goal` by stabilised SQP (Wright 1998) in a trust region.

    A step minimises a model of the augmented Lagrangian (Nocedal and Wright 2006, §17.4): the
    functions are linearised inside it, and L-BFGS supplies the Lagrangian's curvature. The true
    augmented Lagrangian accepts or rejects the step, and an accepted one updates the multipliers.
    So a descent can start anywhere, and needs no exact Jacobian (see `Tracker`). It ends with
    steps that only restore feasibility.

    Attributes:
        points: The present point of each descent, and `jacobian` that of the objectives and
            constraints there, in box widths.
        memory: It outlives a restart, so the next descent knows the curvature.
        new: Whether it has just started, so that its point is still to be differentiated.
    """

    points: Population
    jacobian: Float[Array, "k r n"]
    multipliers: Float[Array, "k c"]
    goal: SmoothTchebycheff
    memory: LBFGSMemory
    tracker: Tracker
    control: StepControl
    new: Bool[Array, " k"]
    plan: Plan | None

    @classmethod
    def initial(cls, problem: ProblemBase, points: Population, goal: SmoothTchebycheff) -> Self:
        rows, none = problem.n_obj + problem.n_constraints, jnp.zeros(points.size, bool)
        jacobian = jnp.zeros((points.size, rows, problem.n_var), problem.dtype)
        state = cls(
            points=points,
            jacobian=jacobian,
            multipliers=jnp.zeros_like(points.signed),
            goal=goal,
            memory=LBFGSMemory.empty(points.x, _HISTORY),
            tracker=Tracker.empty(jacobian[:, problem.n_obj :]),
            control=StepControl.initial(jnp.zeros_like(points.violation), lenient=none),
            new=~none,
            plan=None,
        )
        return state.replace(plan=zeros_like_result(lambda: state._step(problem)[1]))

    @property
    def constraint_jacobian(self) -> Float[Array, "k c n"]:
        return self.jacobian[:, self.points.f.shape[1] :]

    def _step(self, problem: ProblemBase) -> tuple[Float[Array, "k n"], Plan]:
        x, f, g, control = self.points.x, self.points.f, self.points.signed, self.control
        model = QuadraticModel.at(
            problem, x, f, g, self.jacobian, self.goal, self.multipliers, control
        )
        jacobian, hessians = model.scaled(self.jacobian), model.hessians(self.memory)
        (low, high), reach = room(problem, x), control.trust_radius[:, None]
        low, high = jnp.maximum(low, -reach * _downward(problem, x)), jnp.minimum(high, reach)
        high = jnp.where(high > low, high, reach)  # a fixed variable has no width to move by
        step, weights, decrease = jax.vmap(solve_subproblem)(
            model.merit, model.values, jacobian, hessians, low, high
        )
        step = where(self.new, 0, finite(step))
        return step, Plan(
            model=model,
            change=exact("kra,ka->kr", jacobian, step),
            decrease=finite(decrease),
            curvature=finite(jax.vmap(LowRank.times)(hessians, step) * model.unit[:, None]),
            weights=model.unscaled(weights),
        )

    def trial(self, problem: ProblemBase, random: Draws) -> tuple[Float[Array, "k n"], Self]:
        """The next points, and the state that has planned the reverse passes there."""
        (step, plan), x, m = self._step(problem), self.points.x, problem.n_obj
        ends = (plan.model.values + plan.change)[:, m:]
        reach = -_NEAR_OF_STEP * row_lengths(step)[:, None] - _NEAR
        near = problem.is_equality[None] | (ends > reach)
        multipliers = where(self.new | plan.model.restores, self.multipliers, plan.weights[:, m:])
        tracker = self.tracker.plan(self.constraint_jacobian, multipliers, near, random)
        return x + step * widths(problem), self.replace(plan=plan, tracker=tracker)

    def _result(
        self, problem: ProblemBase, plan: Plan, trial: Population, span: Float[Array, " m"]
    ) -> StepResult:
        old, model, step = self.points, plan.model, in_widths(problem, trial.x - self.points.x)
        change = jnp.hstack([trial.f - old.f, trial.signed - old.signed])
        decrease = model.decrease(model.scaled(change))
        better = self.new | (decrease > 0) | (model.restores & trial.feasible)
        kept = better & jnp.isfinite(trial.violation)
        in_ranges = model.slope * (self.goal.scale / span[None]).mean(axis=1)
        return StepResult(
            descended=~self.new & ~model.restores,
            kept=kept,
            feasible=jnp.where(kept, trial.feasible, old.feasible),
            gain=finite(decrease * in_ranges),
            predicted=finite(plan.decrease * in_ranges),
            length=jnp.maximum(step, -step / _downward(problem, old.x)).max(axis=1),
            distance=row_lengths(step),
            violation=model.distance(jnp.zeros_like(plan.change)),
            planned=model.distance(plan.change),
        )

    def _multipliers(self, plan: Plan, result: StepResult) -> Float[Array, "k c"]:
        planned, size = plan.weights[:, plan.model.merit.n_obj :], jnp.abs(self.multipliers)
        blocked = self.control.at_radius(result) & (result.planned > _BLOCKED * result.distance)
        planned = where(blocked, jnp.clip(planned, -size, size), planned)
        return where(result.confirms_model, planned, self.multipliers)

    def learn(
        self,
        problem: ProblemBase,
        trial: Population,
        gradients: Gradients,
        span: Float[Array, " m"],
    ) -> Self:
        """Keep or undo each trial. Progress is judged against `span`, the front's present range."""
        assert self.plan is not None
        old, plan, m, width = self.points, self.plan, problem.n_obj, widths(problem)[None]
        result, evaluated = self._result(problem, plan, trial, span), jnp.isfinite(trial.violation)
        s, change = in_widths(problem, trial.x - old.x), trial.signed - old.signed
        measured = gradients.constraints * width
        tracker, rows = self.tracker.update(self.constraint_jacobian, s, change, measured)
        jacobian = jnp.concatenate([finite(gradients.objectives * width), rows], axis=1)
        y = damped(s, exact("kr,kra->ka", plan.weights, jacobian - self.jacobian), plan.curvature)
        # An estimated Jacobian that fails twice is worse than that of the nearby trial.
        replaces = evaluated & (self.control.failures > 0) & (not tracker.is_exact)
        if_rejected = where(replaces, self.jacobian.at[:, m:].set(rows), self.jacobian)
        return self.replace(
            points=where(result.kept, trial, old),
            jacobian=where(result.kept, jacobian, if_rejected),
            multipliers=self._multipliers(plan, result),
            memory=self.memory.remember(s, y, result.descended & evaluated)[0],
            tracker=tracker,
            control=self.control.after(result, aborted=self.new & ~evaluated),
            new=self.new & tracker.in_first_sweep,
        )

"""A few points that descend by L-BFGS, each to a place of its own on an unconstrained front."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.lbfgs import LBFGSMemory
from jmoea.numerics.tchebycheff import SmoothTchebycheff
from jmoea.operators.survival import contenders

# In box widths.
_FIRST_STEP = 0.05
# A descent ends after so many steps in a row that gain less than this part of the front's range.
_PATIENCE, _NEGLIGIBLE = 5, 1e-5
# A success multiplies the step by this, and a failure divides it.
_GROWTH = 3


class Scouts(Struct):
    """Each minimises its `goal`, with one reverse pass per trial.

    Attributes:
        points: The best point of each descent, and `gradient` the goal's there.
        new: Whether it has just been launched, so that its point is still to be evaluated.
        memory: In box widths. It outlives a launch, so the next starts with the curvature known.
        gamma: The inverse curvature assumed outside the memory; `trust` scales the whole step.
        idle: Trials in a row without progress.
    """

    points: Population
    gradient: Float[Array, "k n"]
    goal: SmoothTchebycheff
    new: Bool[Array, " k"]
    memory: LBFGSMemory
    gamma: Float[Array, " k"]
    trust: Float[Array, " k"]
    idle: Int[Array, " k"]

    @classmethod
    def launched(cls, points: Population, goal: SmoothTchebycheff) -> "Scouts":
        return cls(
            points=points,
            gradient=jnp.zeros_like(points.x),
            goal=goal,
            new=jnp.ones(points.size, bool),
            memory=LBFGSMemory.empty(points.x),
            gamma=jnp.zeros_like(points.violation),
            trust=jnp.ones_like(points.violation),
            idle=jnp.zeros(points.size, jnp.int32),
        )

    def relaunch(self, x: Float[Array, "k n"], goal: SmoothTchebycheff) -> "Scouts":
        """Send those that have stalled from `x` towards `goal`."""
        due = self.idle >= _PATIENCE
        return self.replace(
            points=self.points.replace(x=where(due, x, self.points.x)),
            goal=where(due, goal, self.goal),
            new=self.new | due,
            trust=jnp.where(due, 1, self.trust),
            idle=jnp.where(due, 0, self.idle),
        )

    def trial(self, problem: ProblemBase) -> Float[Array, "k n"]:
        x, width = self.points.x, widths(problem)

        def free(vectors: Array) -> Array:
            return problem.along_bounds(x, vectors, -self.gradient)

        step = -free(self.memory.solve(free(self.gradient) * width, self.gamma) * width)
        step = where(~self.new & jnp.isfinite(step).all(axis=1), step * self.trust[:, None], 0)
        return x + step / jnp.maximum(
            jnp.abs(in_widths(problem, step)).max(axis=1, keepdims=True), 1
        )

    def _update_curvature(
        self,
        problem: ProblemBase,
        trial: Population,
        gradient: Float[Array, "k n"],
        better: Bool[Array, " k"],
    ) -> "Scouts":
        s, width = in_widths(problem, trial.x - self.points.x), widths(problem)
        y = problem.along_bounds(trial.x, gradient - self.gradient, -gradient) * width
        comparable = ~self.new & (trial.feasible == self.points.feasible)
        memory, kept = self.memory.remember(s, y, comparable)
        bolder = self.gamma * jnp.where(better & ~self.new, _GROWTH, 1)
        gamma = jnp.where(kept, (s * y).sum(axis=1) / (y**2).sum(axis=1), bolder)
        first = _FIRST_STEP / jnp.maximum(jnp.abs(gradient * width).max(axis=1), 1e-20)
        return self.replace(
            memory=memory, gamma=jnp.where((gamma > 0) & jnp.isfinite(gamma), gamma, first)
        )

    def learn(
        self,
        problem: ProblemBase,
        trial: Population,
        gradient: Float[Array, "k n"],
        span: Float[Array, " m"],
    ) -> "Scouts":
        """Keep or undo each trial. Progress is judged against `span`, the front's present range."""
        old = self.points
        before, after = (self.goal.value(contenders(points)[0]) for points in (old, trial))
        better = trial.beats(after, old, before)
        gain = (before - after) * (self.goal.scale / span[None]).mean(axis=1)
        progress = self.new | (better & ((gain > _NEGLIGIBLE) | ~old.feasible))
        kept = better | self.new
        return self._update_curvature(problem, trial, gradient, better).replace(
            points=where(kept, trial, old),
            gradient=where(kept, gradient, self.gradient),
            new=jnp.zeros_like(self.new),
            trust=jnp.where(kept, jnp.minimum(_GROWTH * self.trust, 1), self.trust / _GROWTH),
            idle=jnp.where(progress, 0, self.idle + 1),
        )

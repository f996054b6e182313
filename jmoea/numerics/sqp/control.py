"""The trust region, the penalty parameter and the stopping rule of the SQP descent."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.struct import Struct

# The trust region, in box widths (Nocedal and Wright 2006, Algorithm 4.1). It follows the ratio
# of a step's gain to the predicted one.
_FIRST_RADIUS, _LEAST_RADIUS, _GREATEST_RADIUS = 0.1, 1e-7, 0.5
_POOR_RATIO, _GOOD_RATIO, _HIGH_RATIO = 0.1, 0.5, 1.5
_GROWTH, _SHRINKING, _MOST_SHRINKING = 2, 0.3, 0.1
# A step this part of the radius long was stopped by it.
_AT_RADIUS = 0.9
# The penalty rises while steps do not aim to remove most of the violation, and relaxes when they
# fail. A lenient descent starts with almost none, and so passes through infeasible regions.
_LENIENT_PENALTY, _LOW_PENALTY, _FIRST_PENALTY, _HIGH_PENALTY = 1e-3, 30, 100, 1e4
_TIGHTENING, _RELAXING = 3, 1.5
# A step is lax if it plans to keep these parts of the violation and of its own length.
_LAX_OF_VIOLATION, _LAX_OF_STEP, _ROUNDING = 0.25, 0.1, 1e-6
# A gain is negligible below a hundredth of the descent's so far, within these parts of the front's
# range. So early descents are rough and cheap, and later ones precise.
_NEGLIGIBLE_SHARE, _FINEST_GAIN, _COARSEST_GAIN = 0.01, 1e-5, 1e-3
# A gain, or a prediction of one, must pass the negligible by this factor to be significant.
_SIGNIFICANCE = 10
_PATIENCE, _MOST_FAILURES, _MOST_STEPS = 2, 6, 400
# A long descent stops for a feasible point after this many steps, so that the run has one to show.
_RESTORE_EVERY, _MOST_RESTORING_STEPS, _MOST_RESTORING_FAILURES = 40, 8, 3


class StepResult(Struct):
    """The outcome of one trial step of each descent.

    Attributes:
        descended: Whether it was a step of descent, and not a first or a restoring one.
        kept: Whether the trial is now the descent's point, which is or is not `feasible`.
        gain, predicted: The merit's decrease and the model's, in ranges of the front.
        length, distance: The step in the trust region's norm, and in the Euclidean one.
        violation, planned: The distance from the constraints before it, and after it by the model.
    """

    descended: Bool[Array, " k"]
    kept: Bool[Array, " k"]
    feasible: Bool[Array, " k"]
    gain: Float[Array, " k"]
    predicted: Float[Array, " k"]
    length: Float[Array, " k"]
    distance: Float[Array, " k"]
    violation: Float[Array, " k"]
    planned: Float[Array, " k"]

    @property
    def ratio(self) -> Float[Array, " k"]:
        return jnp.where(self.kept, self.gain / jnp.maximum(self.predicted, 1e-30), -1)

    @property
    def confirms_model(self) -> Bool[Array, " k"]:
        return self.descended & ((self.ratio > _POOR_RATIO) | (self.predicted <= 0))


class StepControl(Struct):
    """The trust `radius` and the `penalty` of each descent, and its counters.

    `idle` counts steps in a row without progress, `failures` those rejected, and `restoring` those
    towards feasibility alone. `age` and `gained` are totals since the descent started.
    """

    radius: Float[Array, " k"]
    penalty: Float[Array, " k"]
    gained: Float[Array, " k"]
    idle: Int[Array, " k"]
    failures: Int[Array, " k"]
    restoring: Int[Array, " k"]
    age: Int[Array, " k"]

    @classmethod
    def initial(cls, last_penalty: Float[Array, " k"], lenient: Bool[Array, " k"]) -> "StepControl":
        zeros = jnp.zeros(len(lenient), jnp.int32)
        penalty = jnp.maximum(last_penalty / _TIGHTENING, _FIRST_PENALTY)
        return cls(
            radius=jnp.full_like(penalty, _FIRST_RADIUS),
            penalty=jnp.where(lenient, _LENIENT_PENALTY, penalty),
            gained=jnp.zeros_like(penalty),
            idle=zeros,
            failures=zeros,
            restoring=zeros,
            age=zeros,
        )

    @property
    def finished(self) -> Bool[Array, " k"]:
        return (self.idle >= _PATIENCE) & (self.restoring == 0)

    @property
    def trust_radius(self) -> Float[Array, " k"]:
        """The radius for the next step. Restoring steps have their own."""
        restoring = _GREATEST_RADIUS * _SHRINKING ** self.failures.astype(self.radius.dtype)
        return jnp.where(self.restoring > 0, restoring, self.radius)

    def at_radius(self, step: StepResult) -> Bool[Array, " k"]:
        return step.length > _AT_RADIUS * self.radius

    def _radius(self, step: StepResult) -> Float[Array, " k"]:
        grown = jnp.maximum(self.radius, _GROWTH * step.length)
        shrunk = jnp.maximum(_SHRINKING * step.length, _MOST_SHRINKING * self.radius)
        cases = [step.ratio > _GOOD_RATIO, step.ratio > _POOR_RATIO]
        radius = jnp.select(cases, [grown, self.radius], shrunk)
        return jnp.clip(radius, _LEAST_RADIUS, _GREATEST_RADIUS)

    def _is_lax(self, step: StepResult) -> Bool[Array, " k"]:
        allowed = jnp.maximum(_LAX_OF_VIOLATION * step.violation, _LAX_OF_STEP * step.distance)
        return (step.planned > jnp.maximum(allowed, _ROUNDING)) & ~self.at_radius(step)

    def _penalty(self, step: StepResult) -> Float[Array, " k"]:
        tighter = jnp.minimum(_TIGHTENING * self.penalty, _HIGH_PENALTY)
        relaxed = jnp.minimum(self.penalty, jnp.maximum(self.penalty / _RELAXING, _LOW_PENALTY))
        return jnp.select([self._is_lax(step), step.kept], [tighter, self.penalty], relaxed)

    def _idle(self, step: StepResult) -> Int[Array, " k"]:
        negligible = jnp.clip(_NEGLIGIBLE_SHARE * self.gained, _FINEST_GAIN, _COARSEST_GAIN)
        held_back = step.ratio > jnp.where(self.at_radius(step), _GOOD_RATIO, _HIGH_RATIO)
        enough = jnp.where(held_back, negligible / _SIGNIFICANCE, negligible)
        progress = step.kept & (step.gain > enough)
        overreached = ~step.kept & (step.predicted > _SIGNIFICANCE * negligible)
        overreached &= self.failures < _MOST_FAILURES
        may_recover = overreached | ((self.penalty < _LOW_PENALTY) & self._is_lax(step))
        idle = jnp.where(progress, 0, self.idle + (~may_recover).astype(jnp.int32))
        return jnp.where(self.age >= _MOST_STEPS, _PATIENCE, idle)

    def after(self, step: StepResult, aborted: Bool[Array, " k"]) -> "StepControl":
        """`aborted` marks the descents whose first point could not be evaluated."""
        descended = step.descended
        cases = [self._idle(step), jnp.full_like(self.idle, _PATIENCE)]
        idle = jnp.select([descended, aborted], cases, self.idle)
        age = self.age + descended.astype(jnp.int32)
        pauses = descended & ((idle >= _PATIENCE) | (age % _RESTORE_EVERY == 0))
        goes_on = (self.restoring > 0) & (self.restoring < _MOST_RESTORING_STEPS)
        goes_on &= self.failures < _MOST_RESTORING_FAILURES
        restores = ~step.feasible & (pauses | goes_on)
        switches = restores != (self.restoring > 0)
        return StepControl(
            radius=jnp.where(descended, self._radius(step), self.radius),
            penalty=jnp.where(descended, self._penalty(step), self.penalty),
            gained=self.gained + jnp.where(descended & step.kept, step.gain, 0),
            idle=idle,
            failures=jnp.where(step.kept | switches, 0, self.failures + 1),
            restoring=jnp.where(restores, self.restoring + 1, 0),
            age=age,
        )

"""How far a constrained descent trusts its model, how hard it penalises, and when it ends."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.struct import Struct

# The trust region, in box widths (Nocedal and Wright 2006, Algorithm 4.1). It follows the ratio
# of a step's gain to the predicted one.
_FIRST_RADIUS, _LEAST_RADIUS, _GREATEST_RADIUS = 0.1, 1e-7, 0.5
_POOR_RATIO, _GOOD_RATIO, _TIMID_RATIO = 0.1, 0.5, 1.5
_GROWTH, _SHRINKING, _MOST_SHRINKING = 2, 0.3, 0.1
# A step this part of the radius long was stopped by it.
_AT_RADIUS = 0.9
# The penalty rises while steps do not aim to remove most of the violation, and relaxes when they
# fail. A bold descent starts with almost none, and so passes through infeasible regions.
_BOLD_PENALTY, _LOW_PENALTY, _FIRST_PENALTY, _HIGH_PENALTY = 1e-3, 30, 100, 1e4
_TIGHTENING, _RELAXING = 3, 1.5
# A step is lax if it plans to keep these parts of the violation and of its own length.
_LAX_OF_VIOLATION, _LAX_OF_STEP, _ROUNDING = 0.25, 0.1, 1e-6
# A gain is negligible below a hundredth of the descent's so far, within these parts of the front's
# range. So early descents are rough and cheap, and later ones precise.
_NEGLIGIBLE_SHARE, _FINEST_GAIN, _COARSEST_GAIN = 0.01, 1e-5, 1e-3
# A gain, or a prediction of one, must pass the negligible by this factor to be beyond doubt.
_DOUBT = 10
_PATIENCE, _MOST_FAILURES, _LONGEST_LIFE = 2, 6, 400
# A long descent stops for a feasible point after so many steps, so that the run has one to show.
_STINT, _MOST_RESTORING_STEPS, _MOST_RESTORING_FAILURES = 40, 8, 3


class Verdict(Struct):
    """What one trial of each descent showed.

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
    def bears_out_model(self) -> Bool[Array, " k"]:
        return self.descended & ((self.ratio > _POOR_RATIO) | (self.predicted <= 0))


class Control(Struct):
    """`idle` counts steps in a row without progress, `failures` those not kept, and `restoring`
    those towards feasibility alone. `age` and `gained` are totals since the launch.
    """

    radius: Float[Array, " k"]
    penalty: Float[Array, " k"]
    gained: Float[Array, " k"]
    idle: Int[Array, " k"]
    failures: Int[Array, " k"]
    restoring: Int[Array, " k"]
    age: Int[Array, " k"]

    @classmethod
    def launched(cls, last_penalty: Float[Array, " k"], bold: Bool[Array, " k"]) -> "Control":
        zeros, penalty = (
            jnp.zeros(len(bold), jnp.int32),
            jnp.maximum(last_penalty / _TIGHTENING, _FIRST_PENALTY),
        )
        return cls(
            radius=jnp.full_like(penalty, _FIRST_RADIUS),
            penalty=jnp.where(bold, _BOLD_PENALTY, penalty),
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
    def reach(self) -> Float[Array, " k"]:
        """The next step's trust radius."""
        restoring = _GREATEST_RADIUS * _SHRINKING ** self.failures.astype(self.radius.dtype)
        return jnp.where(self.restoring > 0, restoring, self.radius)

    def limited(self, verdict: Verdict) -> Bool[Array, " k"]:
        return verdict.length > _AT_RADIUS * self.radius

    def _radius(self, verdict: Verdict) -> Float[Array, " k"]:
        grown = jnp.maximum(self.radius, _GROWTH * verdict.length)
        shrunk = jnp.maximum(_SHRINKING * verdict.length, _MOST_SHRINKING * self.radius)
        radius = jnp.select(
            [verdict.ratio > _GOOD_RATIO, verdict.ratio > _POOR_RATIO], [grown, self.radius], shrunk
        )
        return jnp.clip(radius, _LEAST_RADIUS, _GREATEST_RADIUS)

    def _lax(self, verdict: Verdict) -> Bool[Array, " k"]:
        allowed = jnp.maximum(
            _LAX_OF_VIOLATION * verdict.violation, _LAX_OF_STEP * verdict.distance
        )
        return (verdict.planned > jnp.maximum(allowed, _ROUNDING)) & ~self.limited(verdict)

    def _penalty(self, verdict: Verdict) -> Float[Array, " k"]:
        tighter = jnp.minimum(_TIGHTENING * self.penalty, _HIGH_PENALTY)
        relaxed = jnp.minimum(self.penalty, jnp.maximum(self.penalty / _RELAXING, _LOW_PENALTY))
        return jnp.select([self._lax(verdict), verdict.kept], [tighter, self.penalty], relaxed)

    def _idle(self, verdict: Verdict) -> Int[Array, " k"]:
        negligible = jnp.clip(_NEGLIGIBLE_SHARE * self.gained, _FINEST_GAIN, _COARSEST_GAIN)
        held_back = verdict.ratio > jnp.where(self.limited(verdict), _GOOD_RATIO, _TIMID_RATIO)
        progress = verdict.kept & (
            verdict.gain > jnp.where(held_back, negligible / _DOUBT, negligible)
        )
        overreached = (
            ~verdict.kept
            & (verdict.predicted > _DOUBT * negligible)
            & (self.failures < _MOST_FAILURES)
        )
        hopeful = overreached | ((self.penalty < _LOW_PENALTY) & self._lax(verdict))
        idle = jnp.where(progress, 0, self.idle + (~hopeful).astype(jnp.int32))
        return jnp.where(self.age >= _LONGEST_LIFE, _PATIENCE, idle)

    def after(self, verdict: Verdict, aborted: Bool[Array, " k"]) -> "Control":
        """`aborted` are the launches whose first point could not be evaluated."""
        descended = verdict.descended
        idle = jnp.select(
            [descended, aborted],
            [self._idle(verdict), jnp.full_like(self.idle, _PATIENCE)],
            self.idle,
        )
        age = self.age + descended.astype(jnp.int32)
        pauses = descended & ((idle >= _PATIENCE) | (age % _STINT == 0))
        goes_on = (self.restoring > 0) & (self.restoring < _MOST_RESTORING_STEPS)
        restores = ~verdict.feasible & (
            pauses | (goes_on & (self.failures < _MOST_RESTORING_FAILURES))
        )
        return Control(
            radius=jnp.where(descended, self._radius(verdict), self.radius),
            penalty=jnp.where(descended, self._penalty(verdict), self.penalty),
            gained=self.gained + jnp.where(descended & verdict.kept, verdict.gain, 0),
            idle=idle,
            failures=jnp.where(
                verdict.kept | (restores != (self.restoring > 0)), 0, self.failures + 1
            ),
            restoring=jnp.where(restores, self.restoring + 1, 0),
            age=age,
        )

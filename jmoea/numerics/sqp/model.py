"""One step's quadratic model, scaled so that no unit matters and multipliers are about 1."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.population import where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.numerics.lbfgs import LBFGSMemory, compact_hessian
from jmoea.numerics.linear import LowRank, divisor, finite, row_lengths
from jmoea.numerics.projection import OVERSHOOT, with_margin
from jmoea.numerics.sqp.control import StepControl
from jmoea.numerics.sqp.subproblem import Merit
from jmoea.numerics.tchebycheff import SmoothTchebycheff

# How far the maximum of the objectives is rounded off, and the weight of the sum of them that
# keeps optima proper. Both are in ranges of the front.
_SOFTNESS, _AUGMENTATION = 0.1, 0.003
# At an objective's own optimum its slope, in ranges per box width, would vanish.
_LEAST_SLOPE = 0.3
# Linear problems have no curvature, and contradictory constraints no finite multipliers.
_LEAST_CURVATURE, _GREATEST_MULTIPLIER = 0.01, 1e4
# Under this penalty, with no objectives, a step is the shortest one onto the constraints.
_RESTORING_PENALTY = 1e5


def _augmented(rows: Float[Array, "k m ..."]) -> Float[Array, "k m ..."]:
    return rows + _AUGMENTATION * rows.sum(axis=1, keepdims=True)


class QuadraticModel(Struct):
    """The objectives, then the constraints, as rows divided by `sizes`. All then read as distances
    in box widths: a constraint is divided by its gradient's norm, and the objectives by a slope.

    Attributes:
        slope: The least of the objectives' slopes, in ranges of the front per box width.
        unit: What 1 of the merit is in the objectives' own units, in which multipliers and
            curvature are kept from one model to the next.
        restores: Whether the objectives are left out.
    """

    merit: Merit
    values: Float[Array, "k r"]
    sizes: Float[Array, "k r"]
    slope: Float[Array, " k"]
    unit: Float[Array, " k"]
    restores: Bool[Array, " k"]

    @classmethod
    def at(
        cls,
        problem: ProblemBase,
        x: Float[Array, "k n"],
        f: Float[Array, "k m"],
        constraints: Float[Array, "k c"],
        jacobian: Float[Array, "k r n"],
        goal: SmoothTchebycheff,
        multipliers: Float[Array, "k c"],
        control: StepControl,
    ) -> "QuadraticModel":
        m, lengths, restores = problem.n_obj, row_lengths(jacobian), control.restoring > 0
        slope = jnp.maximum(finite(lengths[:, :m] / goal.scale).min(axis=1), _LEAST_SLOPE)
        unit, ranges = slope * goal.unit, goal.scale * slope[:, None]
        gaps = _augmented(finite((f - goal.target) / ranges))
        gaps = where(restores, 0, gaps - gaps.max(axis=1, keepdims=True))
        overshoot = jnp.where(restores, OVERSHOOT, 0)[:, None]
        values = with_margin(problem, x, finite(constraints), jacobian[:, m:], overshoot)
        # Where its gradient nearly vanishes, a constraint still counts as at most a box away.
        lengths = divisor(jnp.maximum(lengths[:, m:], jnp.abs(values)))
        scaled = where(restores, 0, finite(multipliers * lengths / unit[:, None]))
        penalty = jnp.where(restores, _RESTORING_PENALTY, control.penalty)

        def rows(objectives: Array, constraints: Array) -> Array:
            left = jnp.broadcast_to(objectives, gaps.shape)
            return jnp.hstack([left, jnp.broadcast_to(constraints, values.shape)])

        scaled = jnp.clip(scaled, -_GREATEST_MULTIPLIER, _GREATEST_MULTIPLIER)
        merit = Merit(
            multipliers=rows(jnp.zeros_like(gaps), scaled),
            penalties=rows(slope[:, None] / _SOFTNESS, penalty[:, None]),
            is_equality=rows(jnp.array(False), jnp.asarray(problem.is_equality)),
            n_obj=m,
        )
        sizes = rows(ranges, lengths)
        return cls(merit, rows(gaps, finite(values / lengths)), sizes, slope, unit, restores)

    def scaled(self, rows: Float[Array, "k r ..."]) -> Float[Array, "k r ..."]:
        """A Jacobian, or a change of the values, in the model's terms."""
        m, sizes = self.merit.n_obj, self.sizes.reshape(*self.sizes.shape, *[1] * (rows.ndim - 2))
        rows = finite(rows / sizes)
        return rows.at[:, :m].set(where(self.restores, 0, _augmented(rows[:, :m])))

    def unscaled(self, multipliers: Float[Array, "k r"]) -> Float[Array, "k r"]:
        """The model's multipliers as weights of the problem's own functions."""
        m = self.merit.n_obj
        weights = multipliers.at[:, :m].set(_augmented(multipliers[:, :m]))
        return finite(weights * self.unit[:, None] / self.sizes)

    def hessians(self, memory: LBFGSMemory) -> LowRank:
        """The Lagrangian's Hessians. Outside the memory, the curvature is the newest pair's."""
        s, y = memory.s, where(self.restores[None], 0, memory.y / self.unit[None, :, None])
        theta = row_lengths(y[0]) / row_lengths(s[0])
        is_known = jnp.isfinite(theta) & ~self.restores
        theta = jnp.where(is_known, jnp.maximum(theta, _LEAST_CURVATURE), 1)
        diagonals = jnp.broadcast_to(theta[:, None], s.shape[1:])
        return jax.vmap(compact_hessian, in_axes=(1, 1, 0))(s, y, diagonals)

    def decrease(self, change: Float[Array, "k r"]) -> Float[Array, " k"]:
        return -jax.vmap(Merit.change)(self.merit, self.values, change)

    def distance(self, change: Float[Array, "k r"]) -> Float[Array, " k"]:
        """How far from the constraints the points are after a change of the values."""
        values = self.values + change
        beyond = jnp.where(self.merit.is_equality, values, jnp.maximum(values, 0))
        return jnp.linalg.norm(beyond[:, self.merit.n_obj :], axis=1)

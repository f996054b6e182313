"""The KKT conditions at one point: its multipliers, Newton steps, and whether it is regular.

Variables are measured in box widths, and objectives in the front's ranges. A point of the front
is fixed among its neighbours by asking that all objectives change by the same amount.
"""

from collections.abc import Callable
from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.numerics.linear import divisor, exact, finite, row_lengths
from jmoea.numerics.nonnegative import least_nonnegative
from jmoea.problem.functions import FunctionProblem

_NEWTON_STEPS = 12
# In box widths: about the longest Newton step, the last one of a point that has converged, and the
# distance at which a constraint binds even without a multiplier.
_LONGEST_STEP, _CONVERGED, _TOUCHING = 0.05, 1e-3, 1e-6
# Where the weights of the objectives are not unique, this spreads them.
_SPREAD = 1e-4
# A point at which an objective has less weight than this lies on an edge of the front.
_EDGE = 0.01
# Beside the objectives' gradients: what the multipliers may leave of them, and the least rate at
# which a free move trades the objectives against each other.
_RESIDUAL, _LEAST_TRADE = 0.02, 0.02
# The least singular value of independent unit rows, and the least curvature in rounding errors.
_INDEPENDENT, _CURVED = 1e-3, 30
# An objective that has no range on the front is measured by its change within this many widths.
_NEARBY, _NO_RANGE = 0.1, 1e-2


class Status(IntEnum):
    REGULAR, NOT_STATIONARY, SINGULAR, DEPENDENT, NOT_FINITE = range(5)


def outputs(problem: ProblemBase, x: Float[Array, " n"]) -> Float[Array, " o"]:
    """The minimised objectives, the constraints, the mixtures' sums less 1, and `requires`."""
    parts = [problem.flip(problem.evaluate(x)), problem.signed_constraints(x)]
    parts += [x[columns].sum() - 1 for columns in (problem.space.mixtures if problem.space else [])]
    if isinstance(problem, FunctionProblem) and problem._requirement:
        parts.append(jnp.asarray(problem._requirement.rule.traced(x), x.dtype).ravel())
    return jnp.hstack(parts)


def _is_equality(problem: ProblemBase, count: int) -> Bool[np.ndarray, " c"]:
    mixtures = len(problem.space.mixtures) if problem.space else 0
    index = np.arange(count)
    return (problem.n_inequalities <= index) & (index < problem.n_constraints + mixtures)


def _jacobian(problem: ProblemBase) -> Callable[..., Callable]:
    return jax.jacfwd if problem._needs_forward_mode else jax.jacrev


def _widths(problem: ProblemBase) -> Float[Array, " n"]:
    return lax.stop_gradient(divisor(problem._sides))


def lagrangian_gradient(
    problem: ProblemBase, x: Float[Array, " n"], multipliers: Float[Array, " o"]
) -> Float[Array, " n"]:
    def lagrangian(x: Array) -> Array:
        return (multipliers * outputs(problem, x)).sum()

    return _jacobian(problem)(lagrangian)(x) * _widths(problem)


class System(Struct):
    """The KKT conditions around `x`, linearised. Each matrix gives a part of the move that solves
    them, and a later part leaves what the earlier ones have solved.

    Attributes:
        values, jacobian, multipliers: Those of `outputs`.
        side: -1 for a variable that is held at its lower bound, 1 at its upper, and otherwise 0.
        to_feasible: From a change of `outputs`, to the move that keeps the binding constraints.
        to_place: From a change of `outputs`, to the move that evens out the objectives' changes.
        to_stationary: From a change of the Lagrangian's gradient, to the move that undoes it.
    """

    x: Float[Array, " n"]
    values: Float[Array, " o"]
    jacobian: Float[Array, "o n"]
    multipliers: Float[Array, " o"]
    hessian: Float[Array, "n n"]
    side: Int[Array, " n"]
    to_feasible: Float[Array, "n o"]
    to_place: Float[Array, "n o"]
    to_stationary: Float[Array, "n n"]
    status: Int[Array, ""]

    def bounds(self, problem: ProblemBase) -> Float[Array, " n"]:
        """Where each held variable belongs, and `x` for the others."""
        held = jnp.where(self.side < 0, problem.lower, problem.upper)
        return jnp.where(self.side == 0, self.x, held)

    def move(
        self,
        problem: ProblemBase,
        bounds: Float[Array, " n"],
        values: Float[Array, " o"],
        gradient: Float[Array, " n"],
    ) -> tuple[Float[Array, " n"], Float[Array, " o"]]:
        """The changes of `x` and of `outputs` that answer these changes at a fixed `x`."""
        move = bounds / _widths(problem)
        for matrix in (self.to_feasible, self.to_place):
            move -= exact("ao,o->a", matrix, values + exact("oa,a->o", self.jacobian, move))
        left = gradient + exact("ab,b->a", self.hessian, move)
        move -= exact("ab,b->a", self.to_stationary, left)
        return move * _widths(problem), values + exact("oa,a->o", self.jacobian, move)


def _excess(problem: ProblemBase, values: Float[Array, " o"]) -> Float[Array, " o"]:
    """How far each constraint is from binding. An equality within its tolerance stays as it is."""
    end = problem.n_obj + problem.n_constraints
    tolerance = jnp.zeros_like(values).at[end - problem.n_equalities : end].set(problem.tolerance)
    excess = values - jnp.clip(values, -tolerance, tolerance)
    return lax.stop_gradient(excess.at[: problem.n_obj].set(0))


def _multipliers(
    gradients: Float[Array, "m n"], rows: Float[Array, "r n"], slack: Float[Array, " r"]
) -> tuple[Float[Array, " m"], Float[Array, " r"], Float[Array, ""]]:
    """The convex weights and the multipliers of `rows` of a proximal step, and its residual.

    A constraint gets a multiplier if that step would reach it, so the point need not lie on it.
    """
    count, stacked = len(gradients), jnp.vstack([gradients, rows])
    is_weight = (jnp.arange(len(stacked)) < count).astype(gradients.dtype)
    gram = exact("ia,ja->ij", stacked, stacked) + jnp.outer(is_weight, is_weight)
    linear = jnp.hstack([-is_weight[:count], jnp.maximum(slack, 0) / _LONGEST_STEP])
    found = least_nonnegative(gram + _SPREAD * jnp.diag(is_weight), linear, linear <= 0)
    found /= divisor(found[:count].sum())
    return found[:count], found[count:], jnp.linalg.norm(exact("i,ia->a", found, stacked))


def _inverse(rows: Float[Array, "r n"], least: Array | float) -> tuple[Float[Array, "n r"], Array]:
    """The pseudo-inverse without the singular values below `least`, and its rank."""
    left, values, right = jnp.linalg.svd(rows, full_matrices=False)
    inverted = jnp.where(values > least, 1 / values, 0)
    return exact("ka,k,rk->ar", right, inverted, left), (values > least).sum()


def _linearised(
    problem: ProblemBase,
    x: Float[Array, " n"],
    ranges: Float[Array, " m"],
    edge: Float[Array, ""],
    is_last: Bool[Array, ""],
) -> System:
    """Objectives with less weight than `edge` keep it, and do not help to fix the place."""
    m, widths, identity = problem.n_obj, _widths(problem), jnp.eye(len(x), dtype=x.dtype)
    values, jacobian = outputs(problem, x), _jacobian(problem)(outputs, 1)(problem, x)
    values, jacobian = lax.stop_gradient((values, jacobian * widths[None]))
    is_real = problem.is_kind("real")
    jacobian = jnp.where(is_real[None], jacobian, 0)
    is_finite = jnp.isfinite(values).all() & jnp.isfinite(jacobian).all()
    jacobian, lengths = finite(jacobian), row_lengths(finite(jacobian))
    steepest = jnp.maximum((lengths[:m] / ranges).max(), 1)
    units = jnp.hstack([steepest * ranges, divisor(lengths[m:])])
    rows, beyond = jacobian / units[:, None], finite(_excess(problem, values) / units)[m:]

    lower, upper = lax.stop_gradient((problem.lower, problem.upper))
    side = jnp.where(x - lower <= upper - x, -1, 1)
    room = jnp.minimum(jnp.minimum(x - lower, upper - x) / widths, 1)
    is_fixed, is_equality = (lower == upper) | ~is_real, _is_equality(problem, len(beyond))
    movable = jnp.where(is_fixed[None], 0, rows)
    weights, found, residual = _multipliers(
        movable[:m],
        jnp.vstack([jnp.diag(side.astype(x.dtype)), movable[m:], -movable[m:][is_equality]]),
        jnp.hstack([room, jnp.where(is_equality, 0, -beyond), 0 * beyond[is_equality]]),
    )
    on_bounds, pushes, pulls = jnp.split(found, [len(x), len(x) + len(beyond)])
    # While it converges, a point must be able to leave what it merely touches.
    touching = jnp.where(is_last, _TOUCHING, -_TOUCHING)
    is_held = is_fixed | (on_bounds > 0) | (room <= touching)
    binds = (is_equality | (pushes > 0) | (-beyond <= touching)) & movable[m:].any(axis=1)
    is_tied = jnp.hstack([weights >= edge, jnp.zeros_like(binds)]).astype(x.dtype)
    evening = jnp.diag(is_tied) - jnp.outer(is_tied, is_tied) / is_tied.sum()
    binding = jnp.diag(jnp.hstack([0 * weights, binds.astype(x.dtype)]))

    free = jnp.diag((~is_held).astype(x.dtype))
    normals = exact("io,oa,ab->ib", binding, rows, free)
    to_feasible, rank = _inverse(normals, _INDEPENDENT)
    free -= exact("ao,ob->ab", to_feasible, normals)
    trades = exact("io,oa,ab->ib", evening, rows, free)
    to_place = _inverse(trades, _LEAST_TRADE * jnp.maximum(row_lengths(rows[:m]).max(), _EDGE))[0]
    free -= exact("ao,ob->ab", to_place, trades)
    to_place = exact("ai,io->ao", to_place, evening)

    multipliers = jnp.hstack([weights, pushes.at[np.flatnonzero(is_equality)].add(-pulls)])
    for matrix in (to_place, to_feasible):  # this undoes the bias of the spread and of the slack
        multipliers -= exact("ao,ia,i->o", matrix, rows, multipliers)
    multipliers /= units
    hessian = jax.jacfwd(lagrangian_gradient, 1)(problem, x, multipliers) * widths[None]
    hessian = jnp.where(is_real[:, None] & is_real[None], lax.stop_gradient(hessian), 0)
    is_finite &= jnp.isfinite(hessian).all()
    hessian = finite(hessian)
    reduced = exact("ab,bc,cd->ad", free, hessian, free)
    size = jnp.maximum(jnp.abs(reduced).max(), 1 / steepest)
    curvatures, axes = jnp.linalg.eigh(reduced + size * (identity - free))
    least = _CURVED * jnp.finfo(x.dtype).eps * size
    damping = jnp.where(
        is_last, 0, jnp.abs(exact("o,oa,ab,bk->k", multipliers, jacobian, free, axes))
    )
    curved = jnp.maximum(jnp.abs(curvatures), jnp.maximum(damping / _LONGEST_STEP, least))
    faults = [~is_finite, residual > _RESIDUAL, rank < binds.sum(), curvatures.min() <= least]
    causes = [Status.NOT_FINITE, Status.NOT_STATIONARY, Status.DEPENDENT, Status.SINGULAR]
    return System(
        x=x,
        values=values,
        jacobian=jacobian,
        multipliers=multipliers,
        hessian=hessian,
        side=jnp.where(is_held & is_real, side, 0).astype(jnp.int32),
        to_feasible=exact("ai,io->ao", to_feasible, binding) / units[None],
        to_place=to_place / units[None],
        to_stationary=exact("ab,bk,k,ck,cd->ad", free, axes, 1 / curved, axes, free),
        status=jnp.select(faults, [jnp.int32(cause) for cause in causes], jnp.int32(0)),
    )


def _converged(
    problem: ProblemBase, x: Float[Array, " n"], ranges: Float[Array, " m"], edge: Float[Array, ""]
) -> System:
    """The system at the stationary point to which Newton's method leads from `x`."""

    def step(carry: tuple[Array, System], is_last: Array) -> tuple[tuple[Array, System], None]:
        system = _linearised(problem, carry[0], ranges, edge, is_last)
        gradient = exact("o,oa->a", system.multipliers, system.jacobian)
        offsets = system.bounds(problem) - system.x, _excess(problem, system.values), gradient
        moved = system.x + system.move(problem, *offsets)[0]
        moved = lax.stop_gradient(jnp.clip(moved, problem.lower, problem.upper))
        return (jnp.where(jnp.isfinite(moved), moved, system.x), system), None

    shapes = jax.eval_shape(_linearised, problem, x, ranges, edge, jnp.array(True))
    first = x, jax.tree.map(jnp.zeros_like, shapes)
    moved, system = lax.scan(step, first, jnp.arange(_NEWTON_STEPS + 1) == _NEWTON_STEPS)[0]
    is_moving = (jnp.abs(moved - system.x) > _CONVERGED * _widths(problem)).any()
    is_moving &= system.status == Status.REGULAR
    return system.replace(status=jnp.where(is_moving, Status.NOT_STATIONARY.value, system.status))


def _measurable(
    problem: ProblemBase, x: Float[Array, " n"], ranges: Float[Array, " m"]
) -> Float[Array, " m"]:
    widths = _NEARBY * _widths(problem) * problem.is_kind("real")

    def slopes(x: Array) -> Array:
        return _jacobian(problem)(problem.evaluate)(x) * widths[None]

    here, change = lax.stop_gradient(jax.jvp(slopes, (x,), (widths / len(x) ** 0.5,)))
    nearby = divisor(row_lengths(finite(here)) + row_lengths(finite(change)))
    return jnp.where(ranges > _NO_RANGE * nearby, ranges, nearby)


def system_near(
    problem: ProblemBase, x: Float[Array, " n"], ranges: Float[Array, " m"], tolerance: float
) -> System:
    """The system at the nearest stationary point, if `x` is within `tolerance` of the front.

    A point on an edge of the front stays on it, where that is regular.
    """
    ranges, edges = _measurable(problem, x, ranges), jnp.array([_EDGE, -1], x.dtype)
    both = jax.vmap(_converged, (None, None, None, 0))(problem, x, ranges, edges)
    given = lax.stop_gradient(outputs(problem, x))[: problem.n_obj]
    gains = (given[None] - both.values[:, : problem.n_obj]) / ranges[None]
    is_far = (jnp.abs(gains.min(axis=1)) > tolerance) & (both.status != Status.NOT_FINITE)
    both = both.replace(status=jnp.where(is_far, Status.NOT_STATIONARY.value, both.status))
    return take(both, jnp.where(both.status[0] == Status.REGULAR, 0, 1))

"""How the engines move along constraints: a step in their tangent space, then corrections.

That is the predictor and corrector of Martín and Schütze 2018. Departures: the correctors only
restore feasibility, with the normals of the last point and Broyden's update, so they need no
gradients; and inequalities are held while their multipliers are positive.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core.fusion import unfused
from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.evaluation.derivatives import S, WeightedSums, each, linearise, sound, with_passes
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.jacobians import secant_update, with_measured
from jmoea.numerics.linear import exact, finite, row_lengths
from jmoea.numerics.projection import project, projected, solve_gram
from jmoea.pareto.geometry import directions

# Evaluations of a trial and its corrections. They stop early once every point is feasible.
CORRECTIONS = 3
# A constraint touches a point that is within this part of a step of it, or of the root of epsilon.
_TOUCH = 0.1
# Only constraints within so many steps get corrections and a reverse pass. Of more than so many,
# those with the stalest normals do, which keeps an iteration's worst case within reach of a budget.
_NEAR_STEPS, _MOST_NORMALS = 2, 8


class ActiveSet(Struct):
    """Each point's normals in box widths, and the constraints that it is to stay on.

    A normal's `freshness` is 1 if it was measured at that very point, and halves with every move.
    """

    normals: Float[Array, "k c n"]
    freshness: Float[Array, "k c"]
    held: Bool[Array, "k c"]

    @classmethod
    def unknown(cls, problem: ProblemBase, points: Population) -> "ActiveSet | None":
        """None where there are no constraints."""
        shape = points.size, problem.n_constraints
        normals = jnp.zeros((*shape, problem.n_var), problem.dtype)
        none = jnp.zeros(shape, bool)
        return (
            cls(normals, freshness=normals[:, :, 0], held=none) if problem.n_constraints else None
        )


def next_active_set(
    kept: Bool[Array, "*k"], trial: ActiveSet | None, old: ActiveSet | None
) -> ActiveSet | None:
    """The trial's where that was `kept`. Otherwise its measurements still beat mere estimates."""
    if trial is None or old is None:
        return None
    better = (trial.freshness == 1) & (old.freshness < 1)
    learnt = old.replace(
        normals=where(better, trial.normals, old.normals),
        freshness=jnp.where(better, 0.5, old.freshness),
    )
    return where(kept, trial, learnt)


# The state, the last trials, their correction, the active set, and the rounds so far.
Carry = tuple[S, Population, Array, ActiveSet, Array]


class Contact(Struct):
    """What a pull presses a point against. `push` is the pull less the constraints' reactions."""

    active_set: ActiveSet
    multipliers: Float[Array, "k c"]
    push: Float[Array, "k n"]

    def tangent(
        self, problem: ProblemBase, x: Float[Array, "k n"], rows: Float[Array, "k r n"]
    ) -> Float[Array, "k r n"]:
        """`rows`, in box widths, without their parts across the held constraints and bounds."""
        width = widths(problem)

        def along_bounds(vectors: Array) -> Array:
            return in_widths(problem, problem.along_bounds(x, vectors * width, self.push * width))

        rows, normals = (jax.vmap(along_bounds, 1, 1)(a) for a in (rows, self.active_set.normals))
        normals = where(self.active_set.held, finite(normals / row_lengths(normals)[:, :, None]), 0)
        # Twice, which removes what the solve's regularisation leaves.
        for _ in range(2):
            across = jax.vmap(solve_gram)(normals, exact("kca,kra->kcr", normals, rows))
            rows -= exact("kcr,kca->kra", across, normals)
        return rows


def contact(
    problem: ProblemBase,
    points: Population,
    active_set: ActiveSet,
    pull: Float[Array, "k n"],
    step: Float[Array, " k"],
) -> Contact:
    """The constraints that stop a `step` of this length in the direction `pull`."""
    reach = _TOUCH * jnp.maximum(step, jnp.finfo(step.dtype).eps ** 0.5)[:, None]
    values, normals = points.with_constraints(problem.n_constraints).signed, active_set.normals
    touching = problem.is_equality[None] | (values > -reach * row_lengths(normals))
    found = project(
        problem, points.x, jnp.where(touching, 0, values), normals, reach * directions(pull)
    )
    multipliers = found.multipliers * row_lengths(pull)[:, None] / reach
    push = pull - exact("kc,kca->ka", multipliers, normals)
    return Contact(active_set.replace(held=found.active), multipliers=multipliers, push=push)


def slide(
    problem: ProblemBase,
    points: Population,
    active_set: ActiveSet | None,
    move: Float[Array, "k n"],
    longest: Float[Array, " k"],
) -> Float[Array, "k n"]:
    """Where `move` leads, after at most `longest` more to the linearised constraints."""
    x = points.x + widths(problem) * finite(move)
    if active_set is None:
        return x
    aim = projected(
        problem,
        points.x,
        points.with_constraints(problem.n_constraints).signed,
        active_set.normals,
        finite(move),
        active_set.held,
    )
    share = longest / row_lengths(in_widths(problem, aim - x))
    return x + finite((aim - x) * jnp.where(share < 1, share, 1)[:, None])


def corrected(
    problem: ProblemBase,
    state: S,
    start: Population,
    x: Float[Array, "k n"],
    active_set: ActiveSet,
    longest: Float[Array, " k"],
    measured: bool,
) -> tuple[S, Population, Float[Array, "k n"], ActiveSet]:
    """Evaluate and correct trials `x` from `start`: the last ones evaluated, and their correction.

    Normals that were `measured` learn from the corrections alone, and others from the step too.
    """

    def correct(carry: Carry[S]) -> Carry[S]:
        state, last, x, active_set, count = carry
        points = problem.assess(unfused(problem.repair(x)))
        move, change = in_widths(problem, points.x - last.x), points.signed - last.signed
        learnt = secant_update(active_set.normals, move, change)
        active_set = active_set.replace(
            normals=where((count > 0) | (not measured), learnt, active_set.normals)
        )
        x = slide(problem, points, active_set, jnp.zeros_like(x), longest)
        return state.charge(points), points, x, active_set, count + 1

    def unfinished(carry: Carry[S]) -> Array:
        _, points, x, _, count = carry
        astray = (~points.feasible & (x != points.x).any(axis=1)).any()
        return (count == 0) | (astray & (count < CORRECTIONS))

    first = start.with_constraints(problem.n_constraints)
    return lax.while_loop(unfinished, correct, (state, first, x, active_set, jnp.int32(0)))[:4]


def _near(
    problem: ProblemBase, points: Population, active_set: ActiveSet, step: Float[Array, " k"]
) -> Bool[Array, "k c"]:
    reach = _NEAR_STEPS * step[:, None] * row_lengths(active_set.normals)
    return (problem.is_equality[None] | (points.signed > -reach)) & jnp.isfinite(points.signed)


def _most_normals(problem: ProblemBase) -> int:
    return min(problem.n_constraints, _MOST_NORMALS)


def visit_cost(problem: ProblemBase, passes: int) -> int:
    """The most evaluations per point of `visit`, with so many passes through the objectives."""
    corrections = CORRECTIONS if problem.n_constraints else 0
    return 1 + corrections + (passes + _most_normals(problem)) * problem.gradient_cost


def visit(
    problem: ProblemBase,
    state: S,
    start: Population,
    x: Float[Array, "k n"],
    active_set: ActiveSet | None,
    longest: Float[Array, " k"],
    weights: Callable[[Population], Float[Array, "k p m"]],
) -> tuple[S, Population, Float[Array, "k p n"], ActiveSet | None]:
    """The corrected trials `x`, the gradients of weighted sums of their objectives, and their
    active set. A gradient that is not finite becomes 0, and such a normal is estimated.
    """
    start = start.with_constraints(problem.n_constraints)
    if active_set is not None:
        correct = partial(corrected, problem, state, start, x, active_set, longest, measured=True)
        state, _, x, active_set = lax.cond(
            _near(problem, start, active_set, longest).any(),
            correct,
            lambda: (state, start, x, active_set),
        )
    points, backward = linearise(problem, unfused(problem.repair(x)))
    if active_set is None:
        found = backward(WeightedSums(weights(points), constraints=each(0, x)))
    else:
        wanted = _near(problem, points, active_set, longest) | (state.generation == 0)
        urgency, rows = lax.top_k(
            jnp.where(wanted, 2 - active_set.freshness, 0), _most_normals(problem)
        )
        used = jnp.full(len(x), (urgency > 0).sum(axis=1, dtype=jnp.int32).max())
        singles = where(urgency > 0, jax.nn.one_hot(rows, problem.n_constraints, dtype=x.dtype), 0)
        found = backward(WeightedSums(weights(points), constraints=singles, used=used))
        measured = singles.any(axis=1)
        normals = jnp.take_along_axis(found.constraints, singles.argmax(axis=1)[:, :, None], axis=1)
        normals = jnp.where(measured[..., None], normals * widths(problem)[None], jnp.nan)
        move, change = (
            in_widths(problem, points.x - start.x),
            points.signed - start.signed,
        )
        active_set = active_set.replace(
            normals=with_measured(active_set.normals, normals, move, change),
            freshness=jnp.where(measured, 1, active_set.freshness / 2),
        )
    state = with_passes(problem, state.charge(points), found.passes.sum(dtype=jnp.int32))
    return state, points, sound(found.objectives, points), active_set

"""Projecting a move onto linearised constraints. Moves and Jacobians are in box widths."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core.population import where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.numerics.box import in_widths, room, widths
from jmoea.numerics.linear import exact, finite, row_lengths

# Rounds of the active-set method: fewer where they would take more than this many multiplications.
_FEWEST_ROUNDS, _MOST_ROUNDS, _WORK = 2, 8, 2 * 10**6
# In units of the float type's epsilon: what keeps redundant constraints solvable, and how far
# inside an inequality to aim so that rounding does not cross it.
_REGULARISATION, _MARGIN = 30, 8
# A repair aims this part of its violation inside an inequality, since the model errs a little.
OVERSHOOT = 0.1


class Projection(Struct):
    """move = wanted - multipliers · jacobian in the `free` variables. Others are on a bound."""

    move: Float[Array, "... n"]
    multipliers: Float[Array, "... c"]
    active: Bool[Array, "... c"]
    free: Bool[Array, "... n"]


# The last move, the best one, the rounds so far, and whether the active set has settled.
_Carry = tuple[Projection, Projection, Array, Array]


def solve_gram(rows: Float[Array, "c n"], v: Float[Array, "c ..."]) -> Float[Array, "c ..."]:
    """(rows rowsᵀ)⁻¹ v for rows no longer than 1, which may be zero or depend on each other."""
    ridge = _REGULARISATION * jnp.finfo(rows.dtype).eps * jnp.eye(len(rows), dtype=rows.dtype)
    return jnp.linalg.solve(exact("ia,ja->ij", rows, rows) + ridge, v)


def _nearest(
    wanted: Float[Array, " n"],
    values: Float[Array, " c"],
    jacobian: Float[Array, "c n"],
    held: Bool[Array, " c"],
    low: Float[Array, " n"],
    high: Float[Array, " n"],
) -> Projection:
    """One point's projection, by the primal-dual active-set method (Hintermüller et al. 2002).

    The method can cycle where nearly everything binds. It then gives its least-violating move.
    """
    lengths = row_lengths(jacobian)
    usable = (lengths > 0) & jnp.isfinite(lengths) & jnp.isfinite(values / lengths)
    lengths = jnp.where(usable, lengths, 1)
    values = jnp.where(usable, values / lengths, -1)
    jacobian, held = jnp.where(usable[:, None], jacobian / lengths[:, None], 0), held & usable

    # No more than n constraints can bind, so very many need no larger system.
    size = min(len(values), 2 * len(wanted))
    rounds = min(max(_WORK // (size**2 * len(wanted)), _FEWEST_ROUNDS), _MOST_ROUNDS)

    def beyond(move: Array) -> Array:
        return values + exact("ca,a->c", jacobian, move)

    def violation(move: Array) -> Array:
        return (jnp.where(held, beyond(move), jnp.maximum(beyond(move), 0)) ** 2).sum()

    def solve(carry: _Carry) -> _Carry:
        last, best, count, _ = carry
        residuals = jnp.where(last.active, beyond(jnp.where(last.free, wanted, last.move)), 0)
        priority = jnp.where(last.active, 1 + jnp.abs(residuals), 0)
        rows = lax.top_k(priority, size)[1] if size < len(values) else slice(None)
        active_rows = jnp.where(last.active[rows, None] & last.free[None], jacobian[rows], 0)
        solved = finite(solve_gram(active_rows, residuals[rows]))
        multipliers = jnp.zeros_like(values).at[rows].set(solved)
        unbounded = wanted - exact("c,ca->a", multipliers, jacobian)
        move = jnp.clip(unbounded, low, high)
        active = held | jnp.where(last.active, multipliers > 0, beyond(move) > 0)
        found = Projection(move, multipliers, active=active, free=move == unbounded)
        settled = (active == last.active).all() & (found.free == last.free).all()
        better = violation(move) < violation(jnp.where(settled, first.move, best.move))
        return found, where(better, found, best), count + 1, settled

    move = jnp.clip(wanted, low, high)
    first = Projection(move, jnp.zeros_like(values), held | (beyond(move) > 0), free=low < high)
    start = first, first, jnp.int32(0), jnp.array(False)
    best = lax.while_loop(lambda carry: ~carry[3] & (carry[2] < rounds), solve, start)[1]
    return best.replace(multipliers=best.multipliers / lengths)


def with_margin(
    problem: ProblemBase,
    x: Float[Array, "k n"],
    values: Float[Array, "k c"],
    jacobian: Float[Array, "k c n"],
    overshoot: Float[Array, "k 1"] | float = OVERSHOOT,
) -> Float[Array, "k c"]:
    """`values`, with the inequalities made stricter by more than their rounding error."""
    terms = exact("kca,ka->kc", jnp.abs(jacobian), jnp.abs(in_widths(problem, x)))
    margin = _MARGIN * jnp.finfo(x.dtype).eps * terms + overshoot * jnp.maximum(values, 0)
    return values + jnp.where(problem.is_equality[None], 0, margin)


def project(
    problem: ProblemBase,
    x: Float[Array, "k n"],
    values: Float[Array, "k c"],
    jacobian: Float[Array, "k c n"],
    wanted: Float[Array, "k n"],
    held: Bool[Array, "k c"] | None = None,
) -> Projection:
    """The moves nearest to `wanted` that keep the box and values + jacobian · move <= 0.

    Equalities and the `held` inequalities are brought to 0. The constraints' units do not matter.
    """
    is_equality = jnp.broadcast_to(problem.is_equality, values.shape)
    held = is_equality if held is None else is_equality | held
    return jax.vmap(_nearest)(wanted, values, jacobian, held, *room(problem, x))


def projected(
    problem: ProblemBase,
    x: Float[Array, "k n"],
    values: Float[Array, "k c"],
    jacobian: Float[Array, "k c n"],
    wanted: Float[Array, "k n"],
    held: Bool[Array, "k c"] | None = None,
) -> Float[Array, "k n"]:
    """The points to which `project` leads, a little inside the inequalities."""
    strict = with_margin(problem, x, values, jacobian)
    return x + widths(problem) * project(problem, x, strict, jacobian, wanted, held).move

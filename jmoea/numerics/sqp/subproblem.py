"""The quadratic program of one constrained descent step, by an interior-point method.

With m objective rows and c constraint rows r(d) = values + jacobian · d, it minimises

    merit(r(d)) + ½ dᵀ B d,   low <= d <= high,

where the merit is a smoothed maximum of the objective rows plus the augmented Lagrangian's terms
for the others (Nocedal and Wright 2006, §17.4 and §16.6). It always has a solution, also where
the linearised constraints contradict each other.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core.population import where
from jmoea.core.struct import Struct, static
from jmoea.numerics.linear import LowRank, exact

_MOST_ITERATIONS, _TO_BOUNDARY = 25, 0.99
# The solve ends when the duality gap is this part of the decrease that it has found.
_RELATIVE_GAP = 1e-3
# Bounds on the factor by which the barrier parameter is asked to fall.
_FASTEST_CENTRING, _SLOWEST_CENTRING = 0.03, 0.5


class Merit(Struct):
    """max over y of y · r - Σ (y - multipliers)² / (2 penalties), with y on the simplex in the
    objective rows, free in the equalities, and not negative in the inequalities.
    """

    multipliers: Float[Array, "*k r"]
    penalties: Float[Array, "*k r"]
    is_equality: Bool[Array, "*k r"]
    n_obj: int = static()

    def weights(self, rows: Float[Array, " r"]) -> Float[Array, " r"]:
        """The maximiser y, which is the merit's gradient."""
        y, m = self.multipliers + self.penalties * rows, self.n_obj
        gaps = y[:m] - y[:m].max()
        above = gaps[:, None] >= gaps[None]
        sums = jnp.where(above, gaps[:, None], 0).sum(axis=0)
        level = ((sums - 1) / above.sum(axis=0).astype(y.dtype)).max()
        y = y.at[:m].set(gaps - level)
        return jnp.where(self.is_equality, y, jnp.maximum(y, 0))

    def change(self, rows: Float[Array, " r"], by: Float[Array, " r"]) -> Float[Array, ""]:
        """merit(rows + by) - merit(rows), arranged so that large terms do not cancel."""
        old, new = self.weights(rows), self.weights(rows + by)
        slack = rows - ((old + new) / 2 - self.multipliers) / self.penalties
        slack = slack.at[: self.n_obj].add(-slack[: self.n_obj].max())
        return (new * by + (new - old) * slack).sum()


class _Iterate(Struct):
    """The step, the rows' multipliers and slacks, and the same for the lower and upper bounds."""

    d: Float[Array, " n"]
    y: Float[Array, " r"]
    slack: Float[Array, " r"]
    z: Float[Array, "2 n"]
    room: Float[Array, "2 n"]


def _newton(
    at: _Iterate,
    mu: Float[Array, ""],
    merit: Merit,
    values: Float[Array, " rows"],
    jacobian: Float[Array, "rows n"],
    hessian: LowRank,
) -> _Iterate:
    """Newton's direction towards the point of the central path with complementarity `mu`."""
    m, signed = merit.n_obj, merit.is_equality
    y = jnp.where(signed, 1, at.y)
    stiffness = 1 / (1 / merit.penalties + jnp.where(signed, 0, at.slack / y))
    error = values + exact("ra,a->r", jacobian, at.d) - (at.y - merit.multipliers) / merit.penalties
    error += jnp.where(signed, 0, mu / y)
    # The objectives' weights sum to 1, so only their differences from a weighted mean count.
    shares = stiffness[:m] / stiffness[:m].sum()
    error = error.at[:m].add(-(shares * error[:m]).sum())
    rows = jacobian.at[:m].add(-exact("r,ra->a", shares, jacobian[:m])[None])
    gradient = hessian.times(at.d) + exact("r,ra->a", at.y, jacobian)
    gradient = gradient + mu / at.room[1] - mu / at.room[0]
    system = LowRank(
        diagonal=hessian.diagonal + (at.z / at.room).sum(axis=0),
        rows=jnp.concatenate([hessian.rows, rows]),
        weights=jnp.concatenate([hessian.weights, stiffness]),
    )
    d = -system.solve(gradient + exact("r,ra->a", stiffness * error, rows))
    dy, droom = stiffness * (exact("ra,a->r", rows, d) + error), jnp.stack([d, -d])
    slack = jnp.where(signed, 0, (mu - at.slack * (y + dy)) / y)
    return _Iterate(d, dy, slack, z=(mu - at.z * (at.room + droom)) / at.room, room=droom)


def solve_subproblem(
    merit: Merit,
    values: Float[Array, " r"],
    jacobian: Float[Array, "r n"],
    hessian: LowRank,
    low: Float[Array, " n"],
    high: Float[Array, " n"],
) -> tuple[Float[Array, " n"], Float[Array, " r"], Float[Array, ""]]:
    """The step, the rows' multipliers, and the decrease that the model predicts.

    The functions are to be scaled so that multipliers are about 1. `low` is below `high`.
    """
    signed, reach = merit.is_equality, (high - low).mean()
    pairs = (~signed).sum().astype(low.dtype) + 2 * len(low)

    def gap(at: _Iterate) -> Array:
        return jnp.where(signed, 0, at.y * at.slack).sum() + (at.z * at.room).sum()

    def decrease(d: Array) -> Array:
        change = merit.change(values, exact("ra,a->r", jacobian, d))
        return -change - (d * hessian.times(d)).sum() / 2

    def iterate(carry: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        at, count, length = carry
        centring = jnp.clip((1 - length) ** 2, _FASTEST_CENTRING, _SLOWEST_CENTRING)
        towards = _newton(at, centring * gap(at) / pairs, merit, values, jacobian, hessian)
        falls = [jnp.where(signed, 0, -towards.y / at.y), -towards.slack / at.slack]
        falls += [(-towards.z / at.z).ravel(), (-towards.room / at.room).ravel()]
        length = _TO_BOUNDARY / jnp.maximum(jnp.concatenate(falls).max(), _TO_BOUNDARY)
        moved = jax.tree.map(lambda a, direction: a + length * direction, at, towards)
        is_ok = jnp.isfinite(gap(moved) + moved.d.sum() + moved.y.sum())
        return where(is_ok, moved, at), jnp.where(is_ok, count + 1, _MOST_ITERATIONS), length

    def unfinished(carry: tuple[_Iterate, Array, Array]) -> Array:
        at, count, _ = carry
        return (count < _MOST_ITERATIONS) & (gap(at) > _RELATIVE_GAP * decrease(at.d))

    d = jnp.clip(0, 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
    rows = values + exact("ra,a->r", jacobian, d)
    y = jnp.where(signed, merit.multipliers, jnp.maximum(merit.multipliers, 1))
    y = y.at[: merit.n_obj].set(1 / merit.n_obj)
    slack = jnp.maximum(-rows.at[: merit.n_obj].add(-rows[: merit.n_obj].max()), 0) + reach
    room = jnp.stack([d - low, high - d])
    first = _Iterate(d=d, y=y, slack=slack, z=reach / room, room=room)
    last = lax.while_loop(unfinished, iterate, (first, jnp.int32(0), jnp.zeros_like(reach)))[0]
    # A bound whose multiplier outweighs its room is met exactly.
    stiffness = jnp.maximum(hessian.diagonal * reach, 1)[None]
    on_bound = last.z * reach * _RELATIVE_GAP > last.room * stiffness
    on_bound &= last.room < _RELATIVE_GAP * reach
    d = jnp.where(on_bound[0], low, jnp.where(on_bound[1], high, last.d))
    return d, last.y, decrease(d)

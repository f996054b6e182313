"""The evaluations that a surrogate remembers, and what it takes from them."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.numerics.gaussian_process.process import Output
from jmoea.numerics.linear import divisor, finite
from jmoea.operators.survival import masked_f
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import extent
from jmoea.pareto.order import argsort, invert

# More constraints than this are modelled in groups, each by its worst.
_MOST_CONSTRAINTS = 16
# This many of the latest points are modelled however poor, so that a mistake is not repeated.
_RECENT = 32
# A front of one point is taken to span this part of all values seen.
_LONE_SPAN = 0.1
# A value is a penalty unless this many steps of this ratio lead to it from the best few points'.
_FEWEST_GOOD, _CLIFF, _LADDER = 4, 1e4, 4
# Beyond this, a difference of two values could overflow in float32.
_HUGE = 1e37


def count_limits(problem: ProblemBase) -> int:
    return min(problem.n_constraints + problem.n_equalities, _MOST_CONSTRAINTS)


class History(Struct):
    """`ages` counts the evaluations since each point's own. It is negative in an empty row."""

    points: Population
    ages: Int[Array, " H"]

    @classmethod
    def empty(cls, like: Population, size: int) -> "History":
        return cls(like.blanks(size), jnp.full(size, -1, jnp.int32))

    @property
    def used(self) -> Bool[Array, " H"]:
        return self.ages >= 0

    @property
    def succeeded(self) -> Bool[Array, " H"]:
        return jnp.isfinite(self.points.violation)

    def adding(
        self, points: Population, given: Bool[Array, " k"], spare: Int[Array, " H"]
    ) -> "History":
        """The history with the `given` points added, in the first of the `spare` rows."""
        count, order = given.sum(dtype=jnp.int32), jnp.cumsum(given, dtype=jnp.int32) - 1
        rows = jnp.where(given & (order < len(spare)), spare[order % len(spare)], len(spare))
        ages = jnp.where(self.used, self.ages + count, -1)
        ages = ages.at[rows].set(count - 1 - order, mode="drop")
        return History(self.points.put(rows, points), ages)

    def limits(self, problem: ProblemBase) -> Float[Array, "H l"]:
        """Values that are at most 0 where feasible, in units of their geometric mean.

        An equality gives two. Those of a failed point are infinite.
        """
        if not problem.n_constraints:
            return self.points.f[:, :0]
        g, h = jnp.split(self.points.signed, [problem.n_inequalities], axis=1)
        if problem.n_equalities:
            tolerance = jnp.broadcast_to(problem.tolerance, h.shape)
            g = jnp.hstack([g, h - tolerance, -h - tolerance])
        usable = jnp.isfinite(g) & self.succeeded[:, None]
        sizes = jnp.log(jnp.where(usable & (g != 0), jnp.abs(g), 1)).sum(axis=0)
        typical = jnp.exp(sizes / jnp.maximum((usable & (g != 0)).sum(axis=0), 1).astype(g.dtype))
        g = jnp.where(usable, g / divisor(typical)[None], jnp.inf)
        groups = count_limits(problem)
        g = jnp.pad(g, ((0, 0), (0, -g.shape[1] % groups)), constant_values=-jnp.inf)
        return g.reshape(len(g), -1, groups).max(axis=1)


def _without_penalties(
    values: Float[Array, "H w"], is_good: Bool[Array, " H"]
) -> Float[Array, "H w"]:
    """A value such as 1e10 for "bad design" becomes twice the largest real one.

    Real ones are reached from those of the good points by steps of at most `_CLIFF` times.
    """
    known = finite(values)
    largest = jnp.where(is_good[:, None], jnp.abs(known), -known).max(axis=0)
    for _ in range(_LADDER):
        reached = jnp.where(known <= _CLIFF * largest[None], known, 0)
        largest = jnp.maximum(largest, reached.max(axis=0))
    is_penalty = (known > _CLIFF * largest[None]) & (largest > 0)[None]
    return jnp.where(is_penalty, 2 * largest[None], values)


class RankedHistory(Struct):
    """A history whose rows are ranked, from which the training set is chosen.

    Attributes:
        values: The objectives, then the `limits`.
        order: The rows by dominators and then by violation. Failed and empty rows come last.
        leaders: How many points are on the front, or 1 if none is feasible.
        low, span: The box of the front.
    """

    history: History
    values: Float[Array, "H w"]
    order: Int[Array, " H"]
    leaders: Int[Array, ""]
    low: Float[Array, " m"]
    span: Float[Array, " m"]

    @classmethod
    def of(
        cls, problem: ProblemBase, history: History, ties: Float[Array, " H"]
    ) -> "RankedHistory":
        """`ties` holds numbers in (0, 1) that break ties."""
        points, limits = history.points, history.limits(problem)
        f, feasible = masked_f(points)
        dominators = dominator_weight(f, feasible)
        violation = jnp.log1p(jnp.clip(limits, 0, _HUGE)).sum(axis=1)
        size = len(ties)
        infeasible = size + jnp.minimum(violation, size - 1)
        fitness = jnp.where(feasible, dominators.astype(f.dtype) + ties, infeasible)
        fitness = jnp.where(history.succeeded, fitness, (3 - history.used.astype(f.dtype)) * size)
        front = feasible & (dominators == 0)
        low, high = extent(f, front)
        order, leaders = argsort(fitness), jnp.maximum(front.sum(dtype=jnp.int32), 1)
        is_good = invert(order) < jnp.maximum(leaders, _FEWEST_GOOD)
        values = _without_penalties(jnp.hstack([points.f, limits]), is_good)
        least, most = extent(values[:, : problem.n_obj], history.succeeded)
        span = divisor(jnp.where(high > low, high - low, _LONE_SPAN * (most - least)))
        return cls(history, values, order, leaders, low, span)

    @property
    def spare(self) -> Int[Array, " H"]:
        """The rows in the order in which to reuse them: empty, then the worst. A poor point is
        kept for a while, and a failure for longer.
        """
        history, worst_first = self.history, self.order[::-1]
        half = len(worst_first) // 2
        lifetime = jnp.where(history.succeeded, min(_RECENT, half), half)
        return worst_first[argsort((history.used & (history.ages < lifetime))[worst_first])]

    def modelled(self, count: int) -> Int[Array, " count"]:
        """The rows to fit: the latest, and then the best."""
        recent = self.history.succeeded & (self.history.ages < min(_RECENT, count // 4))
        return self.order[argsort(~recent[self.order])[:count]]

    def outputs(self, rows: Int[Array, " N"], n_obj: int) -> Output:
        """The training targets. A limit's range includes 0, so that its warp is defined there."""
        y = self.values[rows].T
        known = jnp.abs(y) < _HUGE
        low = jnp.where(known, y, jnp.inf).min(axis=1)
        high = jnp.where(known, y, -jnp.inf).max(axis=1)
        has_zero = (jnp.arange(len(y), dtype=jnp.int32) >= n_obj) | (low > high)
        low = jnp.where(has_zero, jnp.minimum(low, 0), low)
        high = jnp.where(has_zero, jnp.maximum(high, 0), high)
        return Output(jnp.where(known, y, low[:, None]), known, jnp.stack([low, high], axis=1))

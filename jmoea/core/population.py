"""Evaluated points."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoea.core.struct import Struct


class Population(Struct):
    """Points `x` (N, n), their objectives `f` (N, m) and total constraint `violation` (N,).

    `f` is always minimised: a maximised objective is stored negated. A point whose evaluation
    gave NaN or an infinity has +inf in all of `f` and in `violation`, so it ranks last.
    """

    x: Array
    f: Array
    violation: Array

    @classmethod
    def of(cls, x: Array, f: Array, constraints: Array) -> "Population":
        """From raw results, where `constraints <= 0` is feasible."""
        violation = jnp.maximum(constraints, 0).sum(axis=-1)
        finite = jnp.isfinite(f).all(axis=-1) & jnp.isfinite(violation)
        return cls(
            x, jnp.where(finite[..., None], f, jnp.inf), jnp.where(finite, violation, jnp.inf)
        )

    @property
    def size(self) -> int:
        return self.violation.shape[-1]

    @property
    def feasible(self) -> Array:
        return self.violation <= 0

    @property
    def feasible_f(self) -> Array:
        """`f` with infeasible rows at +inf, which every indicator and Pareto kernel ignores."""
        return jnp.where(self.feasible[..., None], self.f, jnp.inf)

    def blanks(self, count: int) -> "Population":
        """Placeholders that rank last, like failed evaluations."""
        f = jnp.full((count, self.f.shape[1]), jnp.inf, self.f.dtype)
        return Population(jnp.broadcast_to(self.x[0], (count, self.x.shape[1])), f, f[:, 0])

    def take(self, rows: Any) -> "Population":
        return take(self, rows)

    def put(self, rows: Array, points: "Population") -> "Population":
        """With `points` at `rows`; those out of range are dropped."""
        return jax.tree.map(lambda old, new: old.at[rows].set(new, mode="drop"), self, points)

    def join(self, *others: "Population") -> "Population":
        return join(self, *others)

    def dominates(self, other: "Population") -> Array:
        """Row-wise constraint domination: less violation wins, then Pareto dominance."""
        pareto = (self.f <= other.f).all(axis=-1) & (self.f < other.f).any(axis=-1)
        return (self.violation < other.violation) | (self.feasible & other.feasible & pareto)

    def beats(self, score: Array, other: "Population", other_score: Array) -> Array:
        """Row-wise: less violation wins, and between feasible points the lower score."""
        by_score = self.feasible & other.feasible & (score < other_score)
        return (self.violation < other.violation) | by_score


def take(tree: Any, rows: Any) -> Any:
    """The given rows of every array. Indices must be in range, which spares a check per row."""
    if isinstance(rows, Array) and rows.dtype != bool:
        return jax.tree.map(
            lambda a: (
                jnp.asarray(a).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
            ),
            tree,
        )
    return jax.tree.map(lambda a: a[rows], tree)


def join(*trees: Any) -> Any:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *trees)


def where(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """Choose between two pytrees by a condition on their leading axes."""

    def pick(a: Array, b: Array) -> Array:
        extra = max(jnp.ndim(a), jnp.ndim(b)) - jnp.ndim(condition)
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + (1,) * extra), a, b)

    return jax.tree.map(pick, chosen, otherwise)

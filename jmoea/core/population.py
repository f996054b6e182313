"""Evaluated points."""

from types import ModuleType
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Real

from jmoea.core.struct import Struct, leaf

T = TypeVar("T")
Rows = Int[Array, "..."] | np.ndarray | int | slice | tuple[slice | None, ...]


class Population(Struct):
    """Points `x` (N, n), their objectives `f` (N, m) and total constraint `violation` (N,).

    `f` is always minimised: a maximised objective is stored negated. A point whose evaluation
    gave NaN or an infinity has +inf in all of `f` and in `violation`, so it ranks last.

    `constraints` (N, c) holds each constraint's own value: the inequalities, then the equalities
    with their signs. A NaN or an unknown value is +inf. It is None if there are no constraints.
    """

    x: Real[Array, "*N n"]
    f: Float[Array, "*N m"]
    violation: Float[Array, "*N"]
    constraints: Float[Array, "*N c"] | None = leaf(default=None)

    @classmethod
    def of(
        cls,
        x: Float[Array, "*N n"],
        f: Float[Array, "*N m"],
        constraints: Float[Array, "*N c"],
        excess: Float[Array, "*N c"] | None = None,
    ) -> "Population":
        """Build it from raw results. Feasible means `excess <= 0`, or else `constraints <= 0`."""
        violation = total_violation(f, constraints if excess is None else excess)
        f = jnp.where(jnp.isinf(violation)[..., None], jnp.inf, f)
        values = jnp.where(jnp.isnan(constraints), jnp.inf, constraints)
        return cls(x, f, violation, constraints=values if values.shape[-1] else None)

    def replace(self, **changes: object) -> Self:
        changed = super().replace(**changes)
        if "violation" in changes and "constraints" not in changes and self.constraints is not None:
            # A new violation outdates the values that it was the sum of.
            shape = (*jnp.shape(changed.violation), self.constraints.shape[-1])
            changed._set(constraints=jnp.full(shape, jnp.inf, self.constraints.dtype))
        return changed

    @property
    def size(self) -> int:
        """How many points there are."""
        return self.violation.shape[-1]

    @property
    def feasible(self) -> Bool[Array, "*N"]:
        """Which points meet every constraint."""
        return self.violation <= 0

    @property
    def feasible_f(self) -> Float[Array, "*N m"]:
        """`f` with infeasible rows at +inf, which every indicator and Pareto kernel ignores."""
        return jnp.where(self.feasible[..., None], self.f, jnp.inf)

    @property
    def signed(self) -> Float[Array, "*N c"]:
        """`constraints`, with no columns if there are none."""
        return self.f[..., :0] if self.constraints is None else self.constraints

    def with_constraints(self, count: int) -> "Population":
        """A copy with `count` unknown constraint values for each point, unless it has its own."""
        if self.constraints is not None or not count:
            return self
        return self.replace(
            constraints=jnp.full((*self.violation.shape, count), jnp.inf, self.f.dtype)
        )

    def blanks(self, count: int) -> "Population":
        """Placeholders that rank last, like failed evaluations."""
        f = jnp.full((count, self.f.shape[1]), jnp.inf, self.f.dtype)
        return like(
            self, Population(jnp.broadcast_to(self.x[0], (count, self.x.shape[1])), f, f[:, 0])
        )

    def take(self, rows: Rows) -> "Population":
        """The points at these indices."""
        return take(self, rows)

    def put(self, rows: Int[Array, " k"], points: "Population") -> "Population":
        """A copy with `points` at `rows`. Rows that are out of range are dropped."""
        return jax.tree.map(
            lambda old, new: old.at[rows].set(new, mode="drop"), self, like(self, points)
        )

    def join(self, *others: "Population") -> "Population":
        """These points, followed by those of the other populations."""
        return join(self, *others)

    def dominates(self, other: "Population") -> Bool[Array, "*N"]:
        """Whether each row dominates `other`'s: by less violation, or else by Pareto dominance."""
        pareto = (self.f <= other.f).all(axis=-1) & (self.f < other.f).any(axis=-1)
        return (self.violation < other.violation) | (self.feasible & other.feasible & pareto)

    def beats(
        self, score: Float[Array, "*N"], other: "Population", other_score: Float[Array, "*N"]
    ) -> Bool[Array, "*N"]:
        """Whether each row beats `other`'s: by less violation, or else by a lower score."""
        by_score = self.feasible & other.feasible & (score < other_score)
        return (self.violation < other.violation) | by_score


def total_violation(
    f: Float[Array | np.ndarray, "*N m"], excess: Float[Array, "*N c"], xp: ModuleType = jnp
) -> Float[Array, "*N"]:
    """The sum of the constraints' positive values, or +inf where an evaluation failed."""
    total = xp.maximum(excess, 0).sum(axis=-1)
    return xp.where(xp.isfinite(f).all(axis=-1) & xp.isfinite(total), total, xp.inf)


def like(model: T, tree: T) -> T:
    """`tree`, whose populations have `constraints` wherever those of `model` do, and only there.

    So a population made by hand, as `Population(x, f, violation)`, mixes with evaluated ones.
    """

    def is_population(node: object) -> bool:
        return isinstance(node, Population)

    def fitted(old: object, new: object) -> object:
        if not (isinstance(old, Population) and isinstance(new, Population)):
            return new
        if old.constraints is None:
            return new.replace(constraints=None)
        return new.with_constraints(old.constraints.shape[-1])

    shapes: list[object] = [jax.tree.structure(t, is_population) for t in (model, tree)]
    return (
        jax.tree.map(fitted, model, tree, is_leaf=is_population) if shapes[0] == shapes[1] else tree
    )


def take(tree: T, rows: Rows) -> T:
    """The given rows of every array. Indices must be in range, which spares a check per row."""
    if isinstance(rows, Array) and rows.dtype != bool:
        return jax.tree.map(
            lambda a: (
                jnp.asarray(a).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
            ),
            tree,
        )
    return jax.tree.map(lambda a: a[rows], tree)


def _alike(*trees: T) -> list[T]:
    fullest = max(trees, key=lambda tree: len(jax.tree.leaves(tree)))
    return [like(fullest, tree) for tree in trees]


def join(*trees: T) -> T:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *_alike(*trees))


def where(condition: Bool[Array, "..."], chosen: T | float, otherwise: T | float) -> T:
    """Choose between two pytrees by a condition on their leading axes."""

    def pick(a: Array, b: Array) -> Array:
        extra = max(jnp.ndim(a), jnp.ndim(b)) - jnp.ndim(condition)
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + (1,) * extra), a, b)

    return jax.tree.map(pick, *_alike(chosen, otherwise))

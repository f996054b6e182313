"""A rule that every design must meet before it is evaluated, and the repair of those that fail."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.host import call_host
from jmoea.core.population import where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import scattered
from jmoea.core.struct import Struct, static
from jmoea.problem.formula import Formulas
from jmoea.problem.space import Space

_ANCHORS, _SAMPLES, _MOST_ROUNDS = 256, 1024, 60
_MOST_STEPS = 14
# A repair ends once it is inside the rule by less than this part of how far it was outside.
_CLOSE = 0.004
# A design that people have typed may break the rule by this part of a typical slack.
_ROUNDING = 1e-9
# The excess of a design at which the rule gives NaN.
_HUGE = 1e30


@dataclasses.dataclass(frozen=True, eq=False)
class Rule:
    """The user's function of one design. Compiled programs know it by its identity or its text."""

    fn: Callable
    space: Space | None
    on_host: bool

    @property
    def _identity(self) -> object:
        return self.fn if isinstance(self.fn, Formulas) else id(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def traced(self, x: Float[Array, " n"]) -> object:
        if isinstance(self.fn, Formulas):
            return self.fn.traced(x)
        return self.space.applied(self.fn, None, x) if self.space else self.fn(x)

    def _at_one(self, x: Float[np.ndarray, " n"]) -> float:
        design = self.space.plain(x) if self.space else x.copy()
        try:
            values = self.fn(design)
        except Exception as error:
            error.add_note(f"requires was called on the design {design!r}")
            raise
        if type(values) is float:
            return values
        values = list(values.values()) if isinstance(values, Mapping) else values
        checks.returns_numbers("requires", values)
        return np.asarray(values, float).max(initial=-_HUGE)

    def at(self, x: Float[np.ndarray, "k n"]) -> Float[np.ndarray, " k"]:
        """The greatest of its values at each design. A row of NaN is skipped."""
        if not self.on_host:
            return np.asarray(jax.jit(partial(self.excess))(x), float)  # traced anew
        found = [np.nan if np.isnan(row[0]) else self._at_one(row) for row in x]
        return np.clip(np.nan_to_num(found, nan=_HUGE), -_HUGE, _HUGE)

    def excess(self, x: Float[Array, "k n"]) -> Float[Array, " k"]:
        """`at`, in compiled code."""
        # A program that calls the host cannot be stored.
        if self.on_host and not (isinstance(self.fn, Formulas) and self.fn.is_traceable):
            return call_host(self.at, (len(x),), x)
        found = jax.vmap(lambda row: jnp.asarray(self.traced(row), x.dtype).max())(x)
        return jnp.clip(jnp.nan_to_num(found, nan=_HUGE), -_HUGE, _HUGE)


def _allowed_designs(problem: ProblemBase, rule: Rule) -> Float[np.ndarray, "k n"]:
    """Random designs that meet the rule. Where those are rare, they are bred from the nearest."""
    random, n = np.random.default_rng(0), problem.n_var
    draw, nearest = jax.jit(problem._from_uniform), jax.jit(problem._nearest)

    def fresh() -> np.ndarray:
        return np.asarray(draw(random.uniform(1e-6, 1 - 1e-6, (_SAMPLES, n))), float)

    x = fresh()
    excess = rule.at(x)
    for _ in range(_MOST_ROUNDS):
        distinct = random.permutation(np.unique(x, axis=0, return_index=True)[1])
        rows = distinct[np.maximum(excess[distinct], 0).argsort(kind="stable")[:_ANCHORS]]
        x, excess = x[rows], excess[rows]
        if (excess <= 0).sum() >= len(x) // 4 + 1:
            break
        a, b, c = x[random.integers(max(len(x) // 2, 1), size=(3, _SAMPLES))]
        moved = np.where(random.random(a.shape) < 0.5 / n, fresh(), a + 0.7 * (b - c))
        children = np.asarray(nearest(moved), float)
        x, excess = np.vstack([x, children]), np.append(excess, rule.at(children))
    if not (excess <= 0).any():
        raise ValueError(
            f"no design was found that meets requires: its least value was {excess.min():.3g}, and "
            "it must be at most 0. For fractions with a fixed sum, use a Simplex"
        )
    return x[excess <= 0][:_ANCHORS]


class _Bracket(NamedTuple):
    """Two places on the way from each point to its anchor, the rule's excess at each, and the
    design at the inner one, which is allowed.
    """

    outer: Float[Array, "k 2"]
    inner: Float[Array, "k 2"]
    x: Float[Array, "k n"]
    is_open: Bool[Array, " k"]
    steps: Array


class Requirement(Struct):
    """A rule, with `anchors`: designs that meet it, each by its `slack`."""

    anchors: Float[Array, "A n"]
    slacks: Float[Array, " A"]
    rule: Rule = static()

    @classmethod
    def of(cls, problem: ProblemBase, rule: Rule) -> "Requirement":
        with jax.core.eval_context():
            x = np.resize(_allowed_designs(problem, rule), (_ANCHORS, problem.n_var))
            anchors, slacks = (jnp.asarray(a, problem.dtype) for a in (x, -rule.at(x)))
        return cls(anchors, slacks, rule=rule)

    def is_current(self) -> bool:
        """Whether the rule still has the same values. It may read a global that has changed."""
        if checks.is_traced(self):
            return True
        with jax.core.eval_context():
            slacks = -self.rule.at(np.asarray(self.anchors, float))
        return np.array_equal(slacks.astype(self.slacks.dtype), self.slacks)

    def is_broken(self, x: Float[np.ndarray, "k n"]) -> Bool[np.ndarray, " k"]:
        slacks = np.asarray(self.slacks)
        typical = np.median(slacks[slacks < _HUGE / 2]) if (slacks < _HUGE / 2).any() else 0
        return self.rule.at(x) > _ROUNDING * typical

    def _anchors_for(
        self, problem: ProblemBase, x: Float[Array, "k n"], excess: Float[Array, " k"]
    ) -> tuple[Float[Array, "k n"], Float[Array, " k"]]:
        """For each point, the anchor towards which a linear rule would be met soonest."""
        lower, upper = problem._box
        width = jnp.where(upper > lower, upper - lower, 1)[None]
        u, v = ((points - lower[None]) / width for points in (x, self.anchors))
        squares = (u**2).sum(axis=1)[:, None] + (v**2).sum(axis=1)[None] - 2 * u @ v.T
        shares = excess[:, None] / (excess[:, None] + self.slacks[None])
        rows = (shares * jnp.sqrt(jnp.maximum(squares, 0))).argmin(axis=1)
        return self.anchors[rows], self.slacks[rows]

    def repaired(self, problem: ProblemBase, x: Float[Array, "... n"]) -> Float[Array, "... n"]:
        """Move the designs that break the rule towards an anchor, until they just meet it.

        Steps of false position, of which a linear rule needs one, alternate with bisection. Choices
        take the anchor's values one by one. Every result is a design at which the rule was checked.
        """
        points = lax.stop_gradient(x).reshape(-1, x.shape[-1])
        excess = self.rule.excess(points)
        anchors, slacks = self._anchors_for(problem, points, excess)
        # Where along the way each choice changes differs from point to point.
        columns = scattered(1, points.shape[1]).astype(x.dtype)
        thresholds = (columns + 97 * jnp.sin((points * columns).sum(axis=1, keepdims=True))) % 1

        def narrowed(bracket: _Bracket) -> _Bracket:
            (near, above), (far, below) = bracket.outer.T, bracket.inner.T
            secant = jnp.clip((1 + _CLOSE / 4) * above / (above - below), 1e-6, 0.9)
            t = near + (far - near) * jnp.where((bracket.steps % 2 == 0) & (below < 0), secant, 0.5)
            shares = jnp.where(
                problem.is_kind("nominal")[None], t[:, None] > thresholds, t[:, None]
            )
            trial = problem._nearest(points + shares * (anchors - points))
            found = self.rule.excess(jnp.where(bracket.is_open[:, None], trial, jnp.nan))
            place, is_met = jnp.column_stack([t, found]), found <= 0
            inner, best = where(is_met & bracket.is_open, (place, trial), bracket[1:3])
            is_open = bracket.is_open & ~((found < 0) & (-found <= _CLOSE * excess))
            outer = where(is_met, bracket.outer, place)
            return _Bracket(outer, inner, best, is_open, bracket.steps + 1)

        zeros, is_broken = jnp.zeros_like(excess), excess > 0
        ends = jnp.column_stack([zeros, excess]), jnp.column_stack([zeros + 1, -slacks])
        last = lax.while_loop(
            lambda bracket: bracket.is_open.any() & (bracket.steps < _MOST_STEPS),
            narrowed,
            _Bracket(*ends, anchors, is_broken, jnp.int32(0)),
        )
        return where(is_broken.reshape(x.shape[:-1]), last.x.reshape(x.shape), x)

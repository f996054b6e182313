"""A few points that descend by L-BFGS, each to a place of its own on the front."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoea.core.population import Population, where
from jmoea.core.problem import ProblemBase
from jmoea.core.struct import Struct
from jmoea.local_search.derivatives import pull_back, widths
from jmoea.operators.survival import contenders

_SOFTNESS, _AUGMENTATION = 0.05, 0.01
_FIRST_STEP, _NEGLIGIBLE, _PATIENCE = 0.05, 1e-5, 5


class Scouts(Struct):
    """Each minimises a smooth maximum of (f - target) / scale, which reaches concave fronts too.

    Attributes:
        points: The best point of each descent, and `slope` the gradient there.
        new: Whether it has just been launched, so that its point is still to be evaluated.
        moves, turns: L-BFGS's pairs (history, scouts, n), newest first, in box widths. They outlive
            a launch, so that the next descent starts with the curvature known.
        reach: The inverse curvature assumed outside the history; `trust` scales the whole step.
        idle: Iterations in a row without progress.
    """

    points: Population
    slope: Array
    target: Array
    scale: Array
    new: Array
    moves: Array
    turns: Array
    reach: Array
    trust: Array
    idle: Array

    @classmethod
    def waiting(cls, points: Population) -> "Scouts":
        """Scouts that are due for a launch."""
        x, f, zero = (
            jnp.zeros_like(points.x),
            jnp.ones_like(points.f),
            jnp.zeros_like(points.violation),
        )
        pairs = jnp.zeros((min(max(x.shape[1], 4), 40), *x.shape), x.dtype)
        return cls(
            points,
            x,
            f,
            f,
            zero == 0,
            pairs,
            pairs,
            zero,
            zero + 1,
            jnp.full(points.size, _PATIENCE, jnp.int32),
        )

    def launch(self, x: Array, target: Array, scale: Array) -> "Scouts":
        """Send those that have stalled from `x` towards `target`."""
        due, scale = self.idle >= _PATIENCE, jnp.broadcast_to(scale, target.shape)
        x, target, scale = where(due, (x, target, scale), (self.points.x, self.target, self.scale))
        return self.replace(
            points=self.points.replace(x=x),
            target=target,
            scale=scale,
            new=self.new | due,
            trust=jnp.where(due, 1, self.trust),
            idle=jnp.where(due, 0, self.idle),
        )

    def value(self, f: Array) -> Array:
        gaps = (f - self.target) / self.scale
        return _SOFTNESS * jax.nn.logsumexp(gaps / _SOFTNESS, axis=1) + _AUGMENTATION * gaps.sum(
            axis=1
        )

    def _newton(self, slope: Array) -> Array:
        """The two-loop recursion. Empty pairs change nothing."""

        def dot(a: Array, b: Array) -> Array:
            return (a * b).sum(axis=-1, keepdims=True)

        bends = dot(self.moves, self.turns)
        pairs = self.moves, self.turns, jnp.where(bends > 0, 1 / bends, 0)

        def back(q: Array, pair: Any) -> tuple[Array, Array]:
            share = pair[2] * dot(pair[0], q)
            return q - share * pair[1], share

        def forth(r: Array, pair: Any) -> tuple[Array, None]:
            return r + pair[0] * (pair[3] - pair[2] * dot(pair[1], r)), None

        q, shares = lax.scan(back, slope, pairs)
        return -lax.scan(forth, self.reach[:, None] * q, (*pairs, shares), reverse=True)[0]

    def step(
        self, problem: ProblemBase, state: Any, span: Array
    ) -> tuple[Any, "Scouts", Population]:
        """One trial each. `span` is the front's present range, against which progress is judged."""
        old, width = self.points, widths(problem)

        def free(vectors: Array, x: Array = old.x, slope: Array = self.slope) -> Array:
            return problem.along_bounds(x, vectors, -slope)

        step = free(self._newton(free(self.slope) * width) * width) * self.trust[:, None]
        step = where(~self.new & jnp.isfinite(step).all(axis=1), step, 0)
        step /= jnp.maximum(
            (jnp.abs(step) / jnp.where(width > 0, width, 1)).max(axis=1, keepdims=True), 1
        )
        # In the objectives' own units, so that the pairs stay valid when the scale changes.
        unit = 1 / (1 / self.scale).mean(axis=1)

        def weights(points: Population) -> Array:
            return jax.grad(lambda f: (self.value(f) * unit).sum())(contenders(points)[0])[None]

        state, new, (slope,) = pull_back(problem, state, old.x + step, weights)
        before, after = (self.value(contenders(points)[0]) for points in (old, new))
        better = new.beats(after, old, before)
        move = (new.x - old.x) / jnp.where(width > 0, width, 1)
        turn = free(slope - self.slope, new.x, slope) * width
        bend, lengths = (
            (move * turn).sum(axis=1),
            [jnp.linalg.norm(a, axis=1) for a in (move, turn)],
        )
        learned = (
            ~self.new & (new.feasible == old.feasible) & (bend > 1e-6 * lengths[0] * lengths[1])
        )
        learned &= jnp.isfinite(1 / bend) & jnp.isfinite(bend / lengths[1] ** 2)
        moves, turns = (
            where(learned[None], jnp.concatenate([pair[None], history[:-1]]), history)
            for pair, history in [(move, self.moves), (turn, self.turns)]
        )
        first = _FIRST_STEP / jnp.maximum(jnp.abs(slope * width).max(axis=1), 1e-20)
        reach = jnp.where(
            learned, bend / lengths[1] ** 2, self.reach * jnp.where(better & ~self.new, 3, 1)
        )
        reach = jnp.where((reach > 0) & jnp.isfinite(reach), reach, first)

        gain = (before - after) * (self.scale / span[None]).mean(axis=1)
        progress = self.new | (better & ((gain > _NEGLIGIBLE) | ~old.feasible))
        points, slope = where(better | self.new, (new, slope), (old, self.slope))
        trust = jnp.where(better | self.new, jnp.minimum(3 * self.trust, 1), self.trust / 3)
        idle = jnp.where(progress, 0, self.idle + 1)
        return (
            state,
            Scouts(
                points,
                slope,
                self.target,
                self.scale,
                jnp.zeros_like(self.new),
                moves,
                turns,
                reach,
                trust,
                idle,
            ),
            new,
        )

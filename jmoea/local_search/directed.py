"""Directed search: steering in objective space."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.population import Population, take, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import choice, integer, leaf, real, static
from jmoea.local_search.derivatives import widths
from jmoea.local_search.descent import Walking, descent_move
from jmoea.local_search.engine import Search, objective_vector
from jmoea.local_search.hypervolume import reference_frame
from jmoea.local_search.linear import exact
from jmoea.local_search.steering import along_front, towards, within_bounds
from jmoea.operators.survival import contenders, first_front
from jmoea.pareto.geometry import directions

_FAR, _NEAR = 0.8, -0.8


class DirectedSearch(Walking):
    """Directed search (Schütze, Martín, Lara, Alvarado, Salinas and Coello Coello 2016).

    Variables that press on a bound are left out of the solve. See `Walking` for the line search
    and for constraints.

    Args:
        mode: "descent" changes the objectives along `direction`, to the edge of what can be
            attained, which need not be optimal. "continuation" follows the front, as near to
            `direction` as it runs. "hypervolume" raises each point's contribution, for 2
            objectives (Sosa Hernández, Schütze, Rudolph and Trautmann 2013).
        direction: A change of the objectives, in your signs. By default descent improves all
            equally, and continuation improves the last at the cost of the first.
        max_angle: Degrees by which a descent step may stray from `direction`.
        gradients: False estimates the descent from `neighbours` points already evaluated. They
            start as the nearest of the population; a failed move is followed by a random one.
        stride: How far a predictor step of continuation moves in objective space.
        correctors: Steps after each predictor. They are steepest descent, which is directed
            search along the normal where the Jacobian loses rank.
        ref: The reference point of "hypervolume"; by default one range beyond the first points.
    """

    direction: Any = leaf(default=None, check=checks.optional_floats)
    mode: str = choice(default="descent", options=["descent", "continuation", "hypervolume"])
    max_angle: float = real(default=10.0, high=90)
    gradients: bool = static(default=True)  # type: ignore[misc]
    neighbours: int = integer(default=5, low=2)
    stride: float = real(default=0.05)
    correctors: int = integer(default=4, low=0)
    ref: Any = leaf(default=None, check=checks.optional_floats)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.gradients and self.mode != "descent":
            raise ValueError(f'mode="{self.mode}" needs gradients; only "descent" works without')

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        if self.mode == "hypervolume":
            if problem.n_obj != 2:
                raise ValueError('mode="hypervolume" needs 2 objectives; use HypervolumeGradient')
            return reference_frame(problem, self.ref, guide)[0]
        if self.gradients:
            return ()
        count = max(self.neighbours, problem.n_obj)
        gaps = ((points.x[:, None] - guide.x[None]) ** 2).sum(axis=2)
        nearest = lax.top_k(-jnp.where(gaps > 0, gaps, jnp.inf), min(count, guide.size))[1]
        return take(guide, nearest[:, jnp.arange(count) % guide.size]), jnp.zeros(points.size, bool)

    def _aims(self, problem: ProblemBase, size: int) -> Array:
        axes = jnp.eye(problem.n_obj, dtype=problem.dtype)
        aim = -axes.sum(axis=0) if self.mode == "descent" else axes[0] - axes[-1]
        aim = (
            aim
            if self.direction is None
            else objective_vector("direction", self.direction, problem)
        )
        return jnp.tile(directions(aim), (size, 1))

    def shares(self, problem: ProblemBase, jacobian: Float[Array, "k m n"]) -> Float[Array, "k m"]:
        if self.mode != "descent":
            return super().shares(problem, jacobian)
        return towards(
            jacobian.swapaxes(1, 2), towards(jacobian, self._aims(problem, len(jacobian)))
        )

    def _on_course(self, old: Population, new: Population, aims: Array) -> Array:
        return (directions(new.f - old.f) * aims).sum(axis=1) >= jnp.cos(
            jnp.deg2rad(self.max_angle)
        )

    def move(self, problem: ProblemBase, search: Search, random: Draws) -> tuple[Array, Any]:
        old, walk = search.population, search.memory
        aims, length = self._aims(problem, old.size), walk.length[:, None]
        if not self.gradients:
            return self._from_neighbours(problem, search, random, aims)
        if self.mode == "hypervolume":
            return self._contribute(problem, search)
        if self.mode == "descent":
            move = within_bounds(problem, old.x, walk.jacobian, lambda j: towards(j, aims))
            return length * directions(move), lambda new: (
                self._on_course(old, new, aims),
                True,
                (),
            )
        phase = search.generation % (self.correctors + 1)
        predicts = phase == self.correctors
        # Failures on the front shrink the step, but a predictor may land off it again.
        length = jnp.maximum(length, self.step_size * 0.3 ** (1 + phase.astype(length.dtype)))
        ahead = self.stride * within_bounds(
            problem, old.x, walk.jacobian, lambda j: along_front(j, aims)
        )
        ahead /= jnp.maximum(jnp.linalg.norm(ahead, axis=1, keepdims=True) / self.step_size, 1)
        move = jnp.where(predicts, ahead, length * directions(descent_move(problem, search)))
        return move, lambda new: (
            jnp.where(predicts, ~old.dominates(new), new.dominates(old)),
            ~predicts,
            (),
        )

    def _from_neighbours(
        self, problem: ProblemBase, search: Search, random: Draws, aims: Array
    ) -> tuple[Array, Any]:
        old, (known, failed), width = search.population, search.memory.notes, widths(problem)
        offsets = (known.x - old.x[:, None]) / jnp.where(width > 0, width, 1)[None]
        distances = jnp.linalg.norm(offsets, axis=2, keepdims=True)
        slopes = (known.f - old.f[:, None]) / distances
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
        move = exact("ij,ija->ia", towards(slopes.swapaxes(1, 2), aims), directions(offsets))
        probes = failed | (move == 0).all(axis=1) | ~old.feasible
        move = directions(where(probes, random.normal(*old.x.shape), move))

        def judge(new: Population) -> tuple[Array, Array, Any]:
            good = self._on_course(old, new, aims)
            oldest = jnp.arange(known.size) == search.generation % known.size
            # A move with an estimated slope often misses for other reasons than its length.
            tested = good | (~probes & (random.uniform(old.size) < 0.2))
            left_behind = where(good, old, new).take((slice(None), None))
            return good, tested, (where(oldest[None], left_behind, known), ~good & ~probes)

        return search.memory.length[:, None] * move, judge

    def _contribute(self, problem: ProblemBase, search: Search) -> tuple[Array, Any]:
        old, walk = search.population, search.memory
        f, front = first_front(old)
        beyond = front[None, :, None] & (f[None] > f[:, None])
        corner = jnp.minimum(jnp.where(beyond, f[None], jnp.inf).min(axis=1), walk.notes[None])
        counts = front & (corner > f).all(axis=1)
        room = where(counts, corner - f, 1)

        def steer(jacobian: Array) -> Array:
            unit = directions(jacobian)
            cosine = (unit[:, 0] * unit[:, 1]).sum(axis=1)
            # Along the front, the contribution rises where its own slope points.
            near = along_front(jacobian, -room[:, ::-1])
            return where(
                cosine >= _FAR,
                -unit.sum(axis=1),
                where(cosine <= _NEAR, near, towards(jacobian, -room)),
            )

        move = within_bounds(problem, old.x, walk.jacobian, steer)
        # Region III only slides, so every other step descends, as does an idle point.
        move = where(counts & (search.generation % 2 == 1), move, descent_move(problem, search))

        def judge(new: Population) -> tuple[Array, Any, Any]:
            gains = jnp.maximum(corner - contenders(new)[0], 0).prod(axis=1) > room.prod(axis=1)
            return new.dominates(old) | (counts & gains), True, walk.notes

        return walk.length[:, None] * directions(move), judge

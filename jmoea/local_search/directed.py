"""Directed search: steering in objective space."""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.arrays import Vector
from jmoea.core.population import Population, take, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import choice, integer, leaf, real, static, stored_by_position
from jmoea.local_search.descent import (
    Judge,
    Moves,
    Nothing,
    PointMemory,
    PointwiseSearch,
    by_dominance,
    descent_move,
)
from jmoea.local_search.directions import along_front, towards, within_bounds
from jmoea.local_search.engine import Search, objective_vector
from jmoea.local_search.hypervolume import reference_frame
from jmoea.numerics.box import widths
from jmoea.numerics.linear import exact, finite
from jmoea.operators.survival import first_front, masked_f
from jmoea.pareto.geometry import directions

# The cosines between the two gradients that part the regions I, II and III of mode "hypervolume".
_FAR, _NEAR = 0.8, -0.8
# A corrector's least step is this part of the one before it.
_CORRECTOR_DECAY = 0.3
# A move by estimated slopes often misses for other reasons than its length, so only this share of
# the failures shortens it.
_BLAMED_ON_LENGTH = 0.2


@stored_by_position
class Neighbours(NamedTuple):
    """The points from which each point's slopes come, and whether its last move failed."""

    known: Population
    failed: Bool[Array, " k"]


Reference = Float[Array, " m"]
# For a descent without gradients, for the mode "hypervolume", and otherwise.
Notes = Neighbours | Reference | Nothing


class DirectedSearch(PointwiseSearch[Notes]):
    """Directed search (Schütze, Martín, Lara, Alvarado, Salinas and Coello Coello 2016).

    doi:10.1007/s10589-015-9774-0. A descent along d, with J the objectives' Jacobian:

        ν = J⁺ d                  or from r neighbours at the unit offsets V, with slopes 𝓕,
        ν = V 𝓕⁺ d
        x ← x + t ν / ‖ν‖         kept if the angle between f(new) - f(x) and d is small

    Variables that press on a bound are left out of the solve. See `PointwiseSearch` for the line
    search and for constraints.

    Departures in mode "hypervolume": every other step is steepest descent, because the paper's
    region III only slides along the front. All steps take their length from the line search.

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
        stride: How far a predictor step of continuation moves in objective space, if that takes
            no more than `step_size`.
        correctors: Steps after each predictor. They are steepest descent, which is directed
            search along the normal where the Jacobian loses rank.
        ref: The reference point of "hypervolume". The default is as for `HypervolumeGradient`.
    """

    direction: Vector | None = leaf(default=None, check=checks.optional_floats)
    mode: str = choice(default="descent", options=["descent", "continuation", "hypervolume"])
    max_angle: float = real(default=10.0, high=90)
    gradients: bool = static(default=True)  # type: ignore[misc]
    neighbours: int = integer(default=5, low=2)
    stride: float = real(default=0.05)
    correctors: int = integer(default=4, low=0)
    ref: Vector | None = leaf(default=None, check=checks.optional_floats)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.gradients and self.mode != "descent":
            raise ValueError(f'mode="{self.mode}" needs gradients; only "descent" works without')

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Notes:
        if self.mode == "hypervolume":
            if problem.n_obj != 2:
                raise ValueError('mode="hypervolume" needs 2 objectives; use HypervolumeGradient')
            return reference_frame(problem, self.ref, guide).ref
        if self.gradients:
            return ()
        count = max(self.neighbours, problem.n_obj)
        gaps = ((points.x[:, None] - guide.x[None]) ** 2).sum(axis=2)
        nearest = lax.top_k(-jnp.where(gaps > 0, gaps, jnp.inf), min(count, guide.size))[1]
        known = take(guide, nearest[:, jnp.arange(count) % guide.size])
        return Neighbours(known, failed=jnp.zeros(points.size, bool))

    def _default_reference(self, memory: PointMemory) -> Float[Array, " m"] | None:
        is_default = self.mode == "hypervolume" and self.ref is None
        return cast(Array, memory.notes) if is_default else None

    def _aims(self, problem: ProblemBase, size: int) -> Float[Array, "size m"]:
        axes = jnp.eye(problem.n_obj, dtype=problem.dtype)
        aim = -axes.sum(axis=0) if self.mode == "descent" else axes[0] - axes[-1]
        if self.direction is not None:
            aim = objective_vector("direction", self.direction, problem)
        return jnp.tile(directions(aim), (size, 1))

    def shares(self, problem: ProblemBase, jacobian: Float[Array, "k m n"]) -> Float[Array, "k m"]:
        if self.mode != "descent":
            return super().shares(problem, jacobian)
        move = towards(jacobian, self._aims(problem, len(jacobian)))
        return towards(jacobian.swapaxes(1, 2), move)

    def _on_course(
        self, old: Population, new: Population, aims: Float[Array, "N m"]
    ) -> Bool[Array, " N"]:
        cosines = (directions(new.f - old.f) * aims).sum(axis=1)
        return cosines >= jnp.cos(jnp.deg2rad(self.max_angle))

    def move(
        self, problem: ProblemBase, search: Search[PointMemory[Notes]], random: Draws
    ) -> tuple[Moves, Judge[Notes]]:
        old, memory = search.population, search.memory
        aims = self._aims(problem, old.size)
        if not self.gradients:
            return self._from_neighbours(problem, search, random, aims)
        if self.mode == "hypervolume":
            return self._contribute(problem, search)
        if self.mode == "continuation":
            return self._continue(problem, search, aims)
        nu = within_bounds(problem, old.x, memory.jacobian, lambda j: towards(j, aims))
        move = memory.length[:, None] * directions(nu)
        return move, lambda new: (self._on_course(old, new, aims), True, ())

    def _continue(
        self, problem: ProblemBase, search: Search[PointMemory], aims: Float[Array, "k m"]
    ) -> tuple[Moves, Judge]:
        """`correctors` steps down to the front, and then a predictor along it."""
        old, memory = search.population, search.memory
        phase = search.generation % (self.correctors + 1)
        predicts = phase == self.correctors
        # Failures on the front shrink the step, but a predictor may land off it again.
        least = self.step_size * _CORRECTOR_DECAY ** (1 + phase.astype(memory.length.dtype))
        length = jnp.maximum(memory.length[:, None], least)
        corrector = length * directions(descent_move(problem, search))
        tangent = within_bounds(problem, old.x, memory.jacobian, lambda j: along_front(j, aims))
        predictor = self.stride * tangent
        excess = jnp.linalg.norm(predictor, axis=1, keepdims=True) / self.step_size
        predictor /= jnp.maximum(excess, 1)
        return jnp.where(predicts, predictor, corrector), by_dominance(old, predicts)

    def _from_neighbours(
        self,
        problem: ProblemBase,
        search: Search[PointMemory],
        random: Draws,
        aims: Float[Array, "k m"],
    ) -> tuple[Moves, Judge]:
        old, (known, failed), width = search.population, search.memory.notes, widths(problem)
        offsets = (known.x - old.x[:, None]) / jnp.where(width > 0, width, 1)[None]
        distances = jnp.linalg.norm(offsets, axis=2, keepdims=True)
        slopes = finite((known.f - old.f[:, None]) / distances)
        move = exact("ij,ija->ia", towards(slopes.swapaxes(1, 2), aims), directions(offsets))
        probes = failed | (move == 0).all(axis=1) | ~old.feasible
        move = directions(where(probes, random.normal(*old.x.shape), move))

        def judge(new: Population) -> tuple[Array, Array, Neighbours]:
            good = self._on_course(old, new, aims)
            oldest = jnp.arange(known.size) == search.generation % known.size
            tested = good | (~probes & (random.uniform(old.size) < _BLAMED_ON_LENGTH))
            left_behind = where(good, old, new).take((slice(None), None))
            notes = Neighbours(where(oldest[None], left_behind, known), failed=~good & ~probes)
            return good, tested, notes

        return search.memory.length[:, None] * move, judge

    def _contribute(self, problem: ProblemBase, search: Search[PointMemory]) -> tuple[Moves, Judge]:
        old, memory = search.population, search.memory
        f, front = first_front(old)
        beyond = front[None, :, None] & (f[None] > f[:, None])
        corner = jnp.minimum(jnp.where(beyond, f[None], jnp.inf).min(axis=1), memory.notes[None])
        counts = front & (corner > f).all(axis=1)
        room = where(counts, corner - f, 1)

        def steer(jacobian: Array) -> Array:
            unit = directions(jacobian)
            cosine = (unit[:, 0] * unit[:, 1]).sum(axis=1)
            # Along the front, the contribution rises where its own slope points.
            near = along_front(jacobian, -room[:, ::-1])
            move = where(cosine <= _NEAR, near, towards(jacobian, -room))
            return where(cosine >= _FAR, -unit.sum(axis=1), move)

        move = within_bounds(problem, old.x, memory.jacobian, steer)
        # Region III only slides, so every other step descends, as does a point that adds no volume.
        move = where(counts & (search.generation % 2 == 1), move, descent_move(problem, search))

        def judge(new: Population) -> tuple[Array, bool, Reference]:
            gains = jnp.maximum(corner - masked_f(new)[0], 0).prod(axis=1) > room.prod(axis=1)
            return new.dominates(old) | (counts & gains), True, memory.notes

        return memory.length[:, None] * directions(move), judge

"""Searches that move each point on its own, and keep or undo every move."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jmoea.core.population import Population, where
from jmoea.core.problem import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, integer, real, static
from jmoea.local_search.derivatives import jacobians, news, widths
from jmoea.local_search.engine import Engine, Search, evaluate
from jmoea.local_search.steering import along_front, steepest, within_bounds
from jmoea.pareto.geometry import directions

_CRITICAL = 0.01


class Walk(Struct):
    """Per point: its Jacobian (if gradients are used), step length and the engine's own notes."""

    jacobian: Array
    length: Array
    notes: Any


class Walking(Engine):
    """One trial per point and iteration. Success lengthens its step, and failure halves it.

    That is a backtracking line search spread over iterations, so every lane does useful work. An
    infeasible point descends its violation, and no move may add to the violation.

    Args:
        step_size: The first step's length, in box widths.
    """

    step_size: float = real(default=0.05)

    gradients: ClassVar[bool] = True

    @property
    def needs_gradients(self) -> bool:  # type: ignore[override]
        return self.gradients

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * (1 + self.gradients * problem.n_obj * problem.gradient_cost)

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        return ()

    def move(self, problem: ProblemBase, search: Search, random: Draws) -> tuple[Array, Any]:
        """The trial moves in box widths, and a function of the trials.

        That gives which to keep, which were tests of the step length, and the new notes.
        """
        raise NotImplementedError

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Walk:
        jacobian = jnp.zeros((*points.f.shape, problem.n_var * self.gradients), problem.dtype)
        length = jnp.full(points.size, self.step_size, problem.dtype)
        return Walk(jacobian, length, self.first_notes(problem, points, guide))

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        old, walk, width = search.population, search.memory, widths(problem)
        move, judge = self.move(problem, search, random)
        if self.gradients:
            move = where(
                old.feasible, move, -walk.length[:, None] * directions(walk.jacobian[:, 0] * width)
            )
        x = old.x + width * jnp.where(jnp.isfinite(move), move, 0)
        search, new, jacobian = (
            jacobians(problem, search, x)
            if self.gradients
            else (*evaluate(problem, search, x), walk.jacobian)
        )
        good, tested, notes = judge(new)
        good = (new.violation < old.violation) | (good & new.feasible)
        length = jnp.where(
            tested, jnp.minimum(walk.length * jnp.where(good, 1.5, 0.5), 1), walk.length
        )
        stayed = (new.x == old.x).all(
            axis=1
        )  # as in the first iteration, which has no Jacobian yet
        walk = Walk(
            where(good | stayed, jacobian, walk.jacobian),
            jnp.where(stayed, walk.length, length),
            notes,
        )
        return search.replace(
            population=where(good, new, old), latest=news(new, old.x), memory=walk
        )


def descent_move(problem: ProblemBase, search: Search) -> Array:
    """Common descent of the gradients scaled to length 1; so its length says how critical."""
    return within_bounds(
        problem, search.population.x, search.memory.jacobian, lambda j: steepest(directions(j))
    )


class MGDA(Walking):
    """Multi-objective steepest descent (Fliege and Svaiter 2000; Désidéri 2012).

    Departures: gradients are scaled to length 1, so that the objectives' units do not matter, and
    any trial that dominates its point is kept. See `Walking`.
    """

    def move(self, problem: ProblemBase, search: Search, random: Draws) -> tuple[Array, Any]:
        move = search.memory.length[:, None] * directions(descent_move(problem, search))
        return move, lambda new: (new.dominates(search.population), True, ())


class HillClimber(Walking):
    """The hill climber with sidestep (Lara, Sanchez, Coello Coello and Schütze 2010).

    With gradients it descends, and at a critical point steps along the front in a random
    direction. Without, it samples: it follows or reverses a move that decided dominance, and
    after `patience` undecided ones steps along their signed mean.

    Departure: the sidestep with gradients is directed search's tangent, which needs no Hessians.
    """

    gradients: bool = static(default=True)  # type: ignore[misc]
    patience: int = integer(default=5)

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        zeros = jnp.zeros_like(points.x)
        return () if self.gradients else (zeros, zeros, jnp.zeros(points.size, jnp.int32))

    def move(self, problem: ProblemBase, search: Search, random: Draws) -> tuple[Array, Any]:
        old, walk = search.population, search.memory
        if self.gradients:
            down, aim = descent_move(problem, search), random.normal(*old.f.shape)
            aside = jnp.linalg.norm(down, axis=1) < _CRITICAL
            across = within_bounds(problem, old.x, walk.jacobian, lambda j: along_front(j, aim))
            move = where(
                aside,
                self.step_size / 5 * directions(across),
                walk.length[:, None] * directions(down),
            )
            return move, lambda new: (
                jnp.where(aside, ~old.dominates(new), new.dominates(old)),
                ~aside,
                (),
            )

        lead, drift, undecided = walk.notes
        following, aside = (lead != 0).any(axis=1), undecided >= self.patience
        sidestep = jnp.sign(random.normal(old.size, 1)) * drift
        heading = directions(
            where(following, lead, where(aside, sidestep, random.normal(*old.x.shape)))
        )

        def judge(new: Population) -> tuple[Array, Array, Any]:
            better, worse = new.dominates(old), old.dominates(new)
            sampled = ~(better | worse | aside)
            signed = where(new.f[:, 0] < old.f[:, 0], heading, -heading)
            lead = where(better, heading, where(worse & ~following, -heading, 0))
            notes = lead, where(sampled, drift + signed, 0), jnp.where(sampled, undecided + 1, 0)
            return better | (aside & ~worse), better | (worse & following), notes

        return walk.length[:, None] * heading, judge

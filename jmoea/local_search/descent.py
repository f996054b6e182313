"""Searches that move each point on its own, and keep or undo every move."""

from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, integer, leaf, real, static
from jmoea.local_search.derivatives import each, news
from jmoea.local_search.engine import Engine, Search, evaluate
from jmoea.local_search.linear import row_lengths
from jmoea.local_search.sliding import (
    CORRECTIONS,
    Footing,
    corrected,
    next_footing,
    slide,
    visit,
    visit_cost,
)
from jmoea.local_search.steering import (
    along_front,
    least_norm_weights,
    steepest,
    within_bounds,
    within_constraints,
)
from jmoea.pareto.geometry import directions

_CRITICAL = 0.01


class Walk(Struct):
    """Per point: its Jacobian (if gradients are used), step length and the engine's own notes."""

    jacobian: Array
    length: Array
    notes: Any
    footing: Footing | None = leaf(default=None)


class Walking(Engine):
    """One trial per point and iteration. Success lengthens its step, and failure halves it.

    That is a backtracking line search spread over iterations, so every lane does useful work.

    With constraints, a point steers within those that bind and is corrected back onto them
    (Martín and Schütze 2018), an infeasible one takes Newton steps towards them, and no move may
    add to the violation. That costs a reverse pass for each of up to eight nearby constraints,
    and up to three more evaluations. Without gradients, the normals are learnt from the trials.

    Args:
        step_size: The first step's length, in box widths.
    """

    step_size: float = real(default=0.05)

    gradients: ClassVar[bool] = True

    @property
    def needs_gradients(self) -> bool:  # type: ignore[override]
        return self.gradients

    def cost(self, problem: ProblemBase, size: int) -> int:
        if self.gradients:
            return size * visit_cost(problem, problem.n_obj)
        return size * (CORRECTIONS if problem.n_constraints else 1)

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        return ()

    def move(self, problem: ProblemBase, search: Search, random: Draws) -> tuple[Array, Any]:
        """The trial moves in box widths, and a function of the trials.

        That gives which to keep, which were tests of the step length, and the new notes.
        """
        raise NotImplementedError

    def shares(self, problem: ProblemBase, jacobian: Float[Array, "k m n"]) -> Float[Array, "k m"]:
        """Each gradient's part in the move that decides which constraints bind."""
        return -least_norm_weights(directions(jacobian)) / row_lengths(jacobian)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Walk:
        return Walk(
            jacobian=jnp.zeros((*points.f.shape, problem.n_var * self.gradients), problem.dtype),
            length=jnp.full(points.size, self.step_size, problem.dtype),
            notes=self.first_notes(problem, points, guide),
            footing=Footing.unknown(problem, points),
        )

    def _on_constraints(self, problem: ProblemBase, search: Search) -> Walk:
        """The walk as `move` is to see it: as if the binding constraints were the space."""
        walk = search.memory
        if walk.footing is None or not self.gradients:
            return walk
        jacobian, footing = within_constraints(
            problem,
            search.population,
            walk.jacobian,
            walk.footing,
            walk.length,
            partial(self.shares, problem),
        )
        return walk.replace(jacobian=jacobian, footing=footing)

    def _try(
        self, problem: ProblemBase, search: Search, walk: Walk, move: Float[Array, "k n"]
    ) -> tuple[Search, Population, Float[Array, "k m n"], Footing | None]:
        old, footing = search.population, walk.footing
        longest = jnp.fmax(walk.length, row_lengths(move))
        x = slide(problem, old, footing, move, longest)
        if self.gradients:
            return visit(
                problem, search, old, x, footing, longest, lambda _: each(problem.n_obj, x)
            )
        if footing is None:
            return *evaluate(problem, search, x), walk.jacobian, None
        search, new, _, footing = corrected(
            problem, search, old, x, footing, longest, measured=False
        )
        return search, new, walk.jacobian, footing

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        old, walk, seen = search.population, search.memory, self._on_constraints(problem, search)
        move, judge = self.move(problem, search.replace(memory=seen), random)
        move = where(old.feasible, move, 0) if self.gradients else move
        search, new, jacobian, footing = self._try(problem, search, seen, move)
        good, tested, notes = judge(new)
        good = (new.violation < old.violation) | (good & new.feasible)
        length = jnp.minimum(walk.length * jnp.where(good, 1.5, 0.5), 1)
        # As in the first iteration, which has no Jacobian yet.
        stayed = (new.x == old.x).all(axis=1)
        walk = Walk(
            jacobian=where(good | stayed, jacobian, walk.jacobian),
            length=jnp.where((tested | ~old.feasible) & ~stayed, length, walk.length),
            notes=notes,
            footing=next_footing(good | stayed | (not self.gradients), footing, walk.footing),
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

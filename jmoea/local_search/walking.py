"""What the searches share that move each point on its own, and keep or undo every move."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, real, stored_as
from jmoea.evaluation.derivatives import each, news
from jmoea.local_search.engine import Engine, Search, evaluate
from jmoea.local_search.sliding import (
    CORRECTIONS,
    ActiveSet,
    corrected,
    next_active_set,
    slide,
    visit,
    visit_cost,
)
from jmoea.local_search.steering import (
    least_norm_weights,
    steepest,
    within_bounds,
    within_constraints,
)
from jmoea.numerics.linear import row_lengths
from jmoea.pareto.geometry import directions

Notes = TypeVar("Notes")
Nothing = tuple[()]
Moves = Float[Array, "k n"]
# A failure undoes more than a success gains, so the length settles where most steps succeed.
_GROWTH, _SHRINKAGE = 1.5, 0.5


class Walk(Struct, Generic[Notes]):
    """Per point: its Jacobian (if gradients are used), step length and the engine's own notes."""

    jacobian: Float[Array, "k m _"]
    length: Float[Array, " k"]
    notes: Notes
    active_set: ActiveSet | None = stored_as("footing")


class Verdict(NamedTuple, Generic[Notes]):
    """Which trials to keep, which were tests of the step length, and the new notes."""

    keep: Bool[Array, " k"]
    tested: Bool[Array, "..."] | bool
    notes: Notes


Judge = Callable[[Population], Verdict[Notes]]


class Walking(Engine[Walk[Notes]]):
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

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Notes:
        return cast(Notes, ())

    def move(
        self, problem: ProblemBase, search: Search[Walk[Notes]], random: Draws
    ) -> tuple[Moves, Judge[Notes]]:
        """The trial moves in box widths, and the function that judges the trials."""
        raise NotImplementedError

    def shares(self, problem: ProblemBase, jacobian: Float[Array, "k m n"]) -> Float[Array, "k m"]:
        """Each gradient's part in the move that decides which constraints bind."""
        return -least_norm_weights(directions(jacobian)) / row_lengths(jacobian)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Walk[Notes]:
        return Walk(
            jacobian=jnp.zeros((*points.f.shape, problem.n_var * self.gradients), problem.dtype),
            length=jnp.full(points.size, self.step_size, problem.dtype),
            notes=self.first_notes(problem, points, guide),
            active_set=ActiveSet.unknown(problem, points),
        )

    def _on_constraints(self, problem: ProblemBase, search: Search[Walk[Notes]]) -> Walk[Notes]:
        """The walk as `move` is to see it: as if the binding constraints were the space."""
        walk = search.memory
        if walk.active_set is None or not self.gradients:
            return walk
        jacobian, active_set = within_constraints(
            problem,
            search.population,
            walk.jacobian,
            walk.active_set,
            walk.length,
            partial(self.shares, problem),
        )
        return walk.replace(jacobian=jacobian, active_set=active_set)

    def _try(
        self, problem: ProblemBase, search: Search, walk: Walk, move: Float[Array, "k n"]
    ) -> tuple[Search, Population, Float[Array, "k m _"], ActiveSet | None]:
        old, active_set = search.population, walk.active_set
        longest = jnp.fmax(walk.length, row_lengths(move))
        x = slide(problem, old, active_set, move, longest)
        if self.gradients:
            return visit(
                problem, search, old, x, active_set, longest, lambda _: each(problem.n_obj, x)
            )
        if active_set is None:
            return *evaluate(problem, search, x), walk.jacobian, None
        search, new, _, active_set = corrected(
            problem, search, old, x, active_set, longest, measured=False
        )
        return search, new, walk.jacobian, active_set

    def iterate(
        self, problem: ProblemBase, search: Search[Walk[Notes]], random: Draws
    ) -> Search[Walk[Notes]]:
        old, walk, seen = search.population, search.memory, self._on_constraints(problem, search)
        move, judge = self.move(problem, search.replace(memory=seen), random)
        move = where(old.feasible, move, 0) if self.gradients else move
        search, new, jacobian, active_set = self._try(problem, search, seen, move)
        good, tested, notes = judge(new)
        good = (new.violation < old.violation) | (good & new.feasible)
        length = jnp.minimum(walk.length * jnp.where(good, _GROWTH, _SHRINKAGE), 1)
        # As in the first iteration, which has no Jacobian yet.
        stayed = (new.x == old.x).all(axis=1)
        walk = Walk(
            jacobian=where(good | stayed, jacobian, walk.jacobian),
            length=jnp.where((tested | ~old.feasible) & ~stayed, length, walk.length),
            notes=notes,
            active_set=next_active_set(
                good | stayed | (not self.gradients), active_set, walk.active_set
            ),
        )
        return search.replace(
            population=where(good, new, old), latest=news(new, old.x), memory=walk
        )


def descent_move(problem: ProblemBase, search: Search[Walk]) -> Moves:
    """Common descent of the gradients scaled to length 1; so its length says how critical."""
    return within_bounds(
        problem, search.population.x, search.memory.jacobian, lambda j: steepest(directions(j))
    )

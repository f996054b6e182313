"""Searches that move each point on its own: their base, steepest descent and a hill climber."""

from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, integer, real, static, stored_as, stored_by_position
from jmoea.evaluation.derivatives import identity_weights
from jmoea.local_search.active_set import (
    CORRECTIONS,
    ActiveSet,
    corrected,
    evaluate_trials,
    next_active_set,
    projected_move,
    tangent_part,
    trial_cost,
)
from jmoea.local_search.directions import ROUNDS, along_front, least_norm_weights, within_bounds
from jmoea.local_search.engine import Engine, Search, evaluate, moved_only
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.linear import exact, finite, row_lengths
from jmoea.pareto.geometry import directions

Notes = TypeVar("Notes")
Nothing = tuple[()]
Moves = Float[Array, "k n"]

# A point is Pareto critical if the common descent of its unit gradients is shorter than this.
_CRITICAL = 0.01
# With gradients, a sidestep is this many times shorter than the first step, to stay near the front.
_SIDESTEP_PARTS = 5
# A failure undoes more than a success gains, so the length settles where most steps succeed.
_GROWTH, _SHRINKAGE = 1.5, 0.5


class PointMemory(Struct, Generic[Notes]):
    """Each point's Jacobian (if gradients are used) and step length, and the engine's `notes`."""

    jacobian: Float[Array, "k m _"]
    length: Float[Array, " k"]
    notes: Notes
    active_set: ActiveSet | None = stored_as("footing")


# From the evaluated trials: which to keep, which were tests of the step length, and the new notes.
Judge = Callable[[Population], tuple[Bool[Array, " k"], Bool[Array, "..."] | bool, Notes]]


class PointwiseSearch(Engine[PointMemory[Notes]]):
    """The base of the searches that move each point on its own, and keep or undo every move.

    An iteration makes one trial per point. A success lengthens that point's step, and a failure
    halves it. That is a backtracking line search spread over iterations, so no point waits.

    With constraints, a point moves along those that bind and is corrected back onto them (Martín
    and Schütze 2018). An infeasible point takes Newton steps towards them, and no move may add to
    the violation. That costs a reverse pass for each of up to eight nearby constraints, and up to
    three more evaluations. Without gradients, the constraints' Jacobian is learnt from the trials.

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
            return size * trial_cost(problem, problem.n_obj)
        return size * (CORRECTIONS if problem.n_constraints else 1)

    def first_notes(self, problem: ProblemBase, points: Population, guide: Population) -> Notes:
        return cast(Notes, ())

    def move(
        self, problem: ProblemBase, search: Search[PointMemory[Notes]], random: Draws
    ) -> tuple[Moves, Judge[Notes]]:
        """The trial moves in box widths, and the function that judges the trials."""
        raise NotImplementedError

    def shares(self, problem: ProblemBase, jacobian: Float[Array, "k m n"]) -> Float[Array, "k m"]:
        """Each gradient's part in the move that decides which constraints bind."""
        return -least_norm_weights(directions(jacobian)) / row_lengths(jacobian)

    def begin(
        self, problem: ProblemBase, points: Population, guide: Population
    ) -> PointMemory[Notes]:
        return PointMemory(
            jacobian=jnp.zeros((*points.f.shape, problem.n_var * self.gradients), problem.dtype),
            length=jnp.full(points.size, self.step_size, problem.dtype),
            notes=self.first_notes(problem, points, guide),
            active_set=ActiveSet.unknown(problem, points),
        )

    def _on_constraints(
        self, problem: ProblemBase, search: Search[PointMemory[Notes]]
    ) -> PointMemory[Notes]:
        """The memory, with each Jacobian projected onto the constraints that block the move.

        The move is the sum of the projected gradients times their `shares`. The same sum of the
        whole gradients shows which constraints it presses against.
        """
        memory, points, active_set = search.memory, search.population, search.memory.active_set
        if active_set is None or not self.gradients:
            return memory
        whole = memory.jacobian * widths(problem)[None]

        def solve_again(_: int, carry: tuple[Array, ActiveSet]) -> tuple[Array, ActiveSet]:
            pull = exact("km,kma->ka", finite(self.shares(problem, carry[0])), whole)
            return tangent_part(problem, points, active_set, pull, memory.length, whole)[:2]

        tangent, held = lax.fori_loop(0, ROUNDS, solve_again, (whole, active_set))
        return memory.replace(jacobian=in_widths(problem, tangent), active_set=held)

    def iterate(
        self, problem: ProblemBase, search: Search[PointMemory[Notes]], random: Draws
    ) -> Search[PointMemory[Notes]]:
        old, memory, seen = search.population, search.memory, self._on_constraints(problem, search)
        move, judge = self.move(problem, search.replace(memory=seen), random)
        move = where(old.feasible, move, 0) if self.gradients else move
        longest, active_set = jnp.fmax(memory.length, row_lengths(move)), seen.active_set
        x, jacobian = projected_move(problem, old, active_set, move, longest), memory.jacobian
        if self.gradients:
            weights = identity_weights(problem.n_obj, x)
            search, new, jacobian, active_set = evaluate_trials(
                problem, search, old, x, active_set, longest, lambda _: weights
            )
        elif active_set is None:
            search, new = evaluate(problem, search, x)
        else:
            search, new, _, active_set = corrected(
                problem, search, old, x, active_set, longest, measured=False
            )
        good, tested, notes = judge(new)
        good = (new.violation < old.violation) | (good & new.feasible)
        length = jnp.minimum(memory.length * jnp.where(good, _GROWTH, _SHRINKAGE), 1)
        # As in the first iteration, which has no Jacobian yet.
        stayed = (new.x == old.x).all(axis=1)
        learns = good | stayed | (not self.gradients)
        memory = PointMemory(
            jacobian=where(good | stayed, jacobian, memory.jacobian),
            length=jnp.where((tested | ~old.feasible) & ~stayed, length, memory.length),
            notes=notes,
            active_set=next_active_set(learns, active_set, memory.active_set),
        )
        latest = moved_only(new, old)
        return search.replace(population=where(good, new, old), latest=latest, memory=memory)


Walking = PointwiseSearch  # its name in earlier releases


def by_dominance(old: Population, sideways: Bool[Array, "*k"]) -> Judge[Nothing]:
    """Keep a descent step that dominates, and a step along the front that is not dominated."""
    return lambda new: (jnp.where(sideways, ~old.dominates(new), new.dominates(old)), ~sideways, ())


def descent_move(problem: ProblemBase, search: Search[PointMemory]) -> Moves:
    """The steepest common descent of the unit gradients. It is short near a critical point."""

    def steepest(jacobian: Array) -> Array:
        unit = directions(jacobian)
        return -exact("ik,ika->ia", least_norm_weights(unit), unit)

    return within_bounds(problem, search.population.x, search.memory.jacobian, steepest)


class MGDA(PointwiseSearch[Nothing]):
    """Multi-objective steepest descent (Fliege and Svaiter 2000; Désidéri 2012).

    doi:10.1007/s001860000043 and doi:10.1016/j.crma.2012.03.014:

        α ← argmin ‖Σ αₖ ∇fₖ‖ over α ≥ 0 with Σ α = 1
        x ← x - t Σ αₖ ∇fₖ, scaled to the step length t

    Departures: gradients are scaled to length 1, so that the objectives' units do not matter, and
    any trial that dominates its point is kept. See `PointwiseSearch`.
    """

    def move(
        self, problem: ProblemBase, search: Search[PointMemory[Nothing]], random: Draws
    ) -> tuple[Moves, Judge[Nothing]]:
        move = search.memory.length[:, None] * directions(descent_move(problem, search))
        return move, lambda new: (new.dominates(search.population), True, ())


@stored_by_position
class Samples(NamedTuple):
    """What `HillClimber` remembers of its random moves, when it has no gradients.

    Attributes:
        lead: The direction to try next, or 0.
        drift: The signed sum of the directions that led to neither better nor worse points.
        undecided: How many those are.
    """

    lead: Moves
    drift: Moves
    undecided: Int[Array, " k"]


class HillClimber(PointwiseSearch[Samples | Nothing]):
    """The hill climber with sidestep (Lara, Sanchez, Coello Coello and Schütze 2010).

    IEEE Transactions on Evolutionary Computation 14(1), 112–132.

        with gradients:  descend as `MGDA` does (doi:10.1007/s001860000043), and at a critical
                         point, step along the front in a random direction
        without:         follow a random move that dominated, and reverse one that was dominated;
                         after `patience` that were neither, step along their signed mean

    Departure: the sidestep with gradients is directed search's tangent, which needs no Hessians.
    """

    gradients: bool = static(default=True)  # type: ignore[misc]
    patience: int = integer(default=5)

    def first_notes(
        self, problem: ProblemBase, points: Population, guide: Population
    ) -> Samples | Nothing:
        zeros = jnp.zeros_like(points.x)
        return () if self.gradients else Samples(zeros, zeros, jnp.zeros(points.size, jnp.int32))

    def move(
        self, problem: ProblemBase, search: Search[PointMemory[Samples | Nothing]], random: Draws
    ) -> tuple[Moves, Judge[Samples | Nothing]]:
        old, memory = search.population, search.memory
        if isinstance(memory.notes, Samples):
            heading, judge = self._by_sampling(old, memory.notes, random)
            return memory.length[:, None] * heading, judge
        down, aim = descent_move(problem, search), random.normal(*old.f.shape)
        aside = jnp.linalg.norm(down, axis=1) < _CRITICAL
        across = within_bounds(problem, old.x, memory.jacobian, lambda j: along_front(j, aim))
        sidestep = self.step_size / _SIDESTEP_PARTS * directions(across)
        move = where(aside, sidestep, memory.length[:, None] * directions(down))
        return move, by_dominance(old, aside)

    def _by_sampling(self, old: Population, samples: Samples, random: Draws) -> tuple[Moves, Judge]:
        following, aside = (samples.lead != 0).any(axis=1), samples.undecided >= self.patience
        sidestep = jnp.sign(random.normal(old.size, 1)) * samples.drift
        fresh = where(aside, sidestep, random.normal(*old.x.shape))
        heading = directions(where(following, samples.lead, fresh))

        def judge(new: Population) -> tuple[Array, Array, Samples]:
            better, worse = new.dominates(old), old.dominates(new)
            undecided = ~(better | worse | aside)
            signed = where(new.f[:, 0] < old.f[:, 0], heading, -heading)
            notes = Samples(
                lead=where(better, heading, where(worse & ~following, -heading, 0)),
                drift=where(undecided, samples.drift + signed, 0),
                undecided=jnp.where(undecided, samples.undecided + 1, 0),
            )
            return better | (aside & ~worse), better | (worse & following), notes

        return heading, judge

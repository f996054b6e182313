"""Ascent on the uncrowded hypervolume of the whole set."""

from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.arrays import Number, Vector
from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import leaf, real, static, stored_by_position
from jmoea.indicators.uncrowded import uncrowded_hypervolume
from jmoea.local_search.active_set import (
    ActiveSet,
    evaluate_trials,
    next_active_set,
    projected_move,
    tangent_part,
    trial_cost,
)
from jmoea.local_search.engine import Engine, Memory, Search, moved_only, objective_vector
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.optimisers import LineSearch, Needs, needs_of, update
from jmoea.operators.survival import masked_f
from jmoea.pareto.geometry import directions, extent

if TYPE_CHECKING:
    from optax import GradientTransformation, OptState

# A correction towards the constraints may be as long as this many steps of gradient ascent.
_RESTORING_STEPS = 5
# A set that is no worse undoes this much of one decay, as an exponent.
_REGROWTH = 0.3
# The violation that a failed evaluation counts for in a sum.
_FAILED = 1e30


@stored_by_position
class Box(NamedTuple):
    """The minimised reference point, and the unit of each objective."""

    ref: Float[Array, " m"]
    span: Float[Array, " m"]


def reference_frame(problem: ProblemBase, ref: Vector | None, guide: Population) -> Box:
    """By default, the reference point is one range beyond the guide."""
    low, high = extent(*masked_f(guide))
    span = jnp.where(high > low, high - low, 1)
    return Box(high + span if ref is None else objective_vector("ref", ref, problem), span)


class SetAscent(Engine[Memory]):
    """An engine that judges the set as a whole, by its uncrowded hypervolume."""

    ref: Vector | None = leaf(default=None, check=checks.optional_floats)

    needs_gradients: ClassVar[bool] = True

    def _default_reference(self, memory: Memory) -> Float[Array, " m"] | None:
        return memory.box.ref if self.ref is None else None  # type: ignore[attr-defined]

    def volume(self, f: Float[Array, "k m"], points: Population, box: Box) -> Float[Array, ""]:
        return uncrowded_hypervolume((f - box.ref[None]) / box.span[None], 0, points.feasible)

    def no_worse(
        self, new: Population, old: Population, box: Box, slack: Number = 0
    ) -> Bool[Array, ""]:
        """Whether `new` has less violation than `old`, or the same and no less volume."""
        a, b = (self.volume(points.f, points, box) for points in (new, old))
        now, was = (jnp.where(jnp.isfinite(p.violation), p.violation, _FAILED) for p in (new, old))
        now, was = now.sum(), was.sum()
        return (now < was) | ((now == was) & (a >= b - slack * jnp.abs(b)))


@stored_by_position
class Damping(NamedTuple):
    """Factors on the steps. A worse set lowers the `shared` one, and violation a point's `own`."""

    shared: Float[Array, ""]
    own: Float[Array, " k"]


@stored_by_position
class Ascent(NamedTuple):
    """The set `points` that the ascent stands at, and the `trials` to evaluate next."""

    box: Box
    points: Population
    trials: Float[Array, "k n"]
    optimiser_state: "OptState"
    damping: Damping
    active_set: ActiveSet | None


class HypervolumeGradient(SetAscent[Ascent]):
    """Uncrowded hypervolume ascent (Deist, Maree, Alderliesten and Bosman 2020).

    doi:10.1007/978-3-030-58115-2_13. With eᵢ the distance that point i must move to add volume:

        UHV = HV - Σ eᵢ² / N
        Gᵢ  = ∂UHV / ∂f(xᵢ), scaled to length 1
        xᵢ  ← xᵢ + Adam(J(xᵢ)ᵀ Gᵢ)              one reverse pass

    Steps shrink whenever the set gets worse, and the best set so far is the population.

    Departure: they shrink by 0.9 and regrow slowly, where the paper only shrinks them by 0.99,
    which takes longer than a memetic search lasts.

    Additions for bounds and constraints: gradients are projected onto those that bind, and each
    trial is corrected back onto them, as in `PointwiseSearch`. A step that adds violation is
    undone.

    Args:
        optimiser: An optax optimiser, by default Adam. It sees the variables in box widths. If it
            takes a `value`, that is a positive loss which falls as the volume grows. If it has a
            line search, it gets that loss's own gradient, and each trial takes one iteration.
        step_size: The default optimiser's learning rate. It also limits corrections.
        decay: The factor by which the steps shrink when the set gets worse.
        ref: The reference point. The default is one range beyond the first points. In `refine`, it
            moves out as they spread.
    """

    optimiser: "GradientTransformation | None" = static(default=None, kw_only=False)
    step_size: float = real(default=0.01)
    decay: float = real(default=0.9, high=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.optimiser is not None and not hasattr(self.optimiser, "update"):
            raise ValueError(
                f"optimiser must be one such as optax.adam(0.01), got {self.optimiser!r}"
            )
        self._needs()

    def _needs(self) -> Needs:
        return Needs.GRADIENT if self.optimiser is None else needs_of(self.optimiser)

    def _loss(self, f: Float[Array, "k m"], points: Population, box: Box) -> Float[Array, ""]:
        # Of the order of one per point, like the slopes that are scaled to length 1.
        share = self.volume(f, points, box) / 2 ** f.shape[1]
        return points.size * jnp.exp(-jnp.arcsinh(share))

    def _optimiser(self) -> "GradientTransformation":
        import optax

        return self.optimiser or optax.adam(self.step_size, eps=1e-16)

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * trial_cost(problem, 1)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Ascent:
        if self._needs() is Needs.LINE_SEARCH:
            state = LineSearch.start(self._optimiser(), in_widths(problem, points.x))
        else:
            state = self._optimiser().init(points.x)
        return Ascent(
            box=reference_frame(problem, self.ref, guide),
            points=points,
            trials=points.x,
            optimiser_state=state,
            damping=Damping(jnp.ones((), problem.dtype), jnp.ones_like(points.violation)),
            active_set=ActiveSet.unknown(problem, points),
        )

    def _downhill(self, box: Box, points: Population) -> Float[Array, "k 1 m"]:
        """The weights of the objectives in each point's reverse pass."""
        if self._needs() is Needs.LINE_SEARCH:
            return jax.grad(self._loss)(points.f, points, box)[:, None]
        slopes = jax.grad(self.volume)(points.f, points, box) * box.span[None]
        return -(directions(slopes) / box.span[None])[:, None]

    def _projected(
        self, problem: ProblemBase, now: Ascent, gradient: Float[Array, "k 1 n"]
    ) -> tuple[Float[Array, "k n"], Ascent]:
        """The gradient within the bounds and constraints that bind."""
        x, downhill = now.points.x, -gradient[:, 0]
        if now.active_set is None:
            return problem.along_bounds(x, gradient[:, 0], downhill), now
        step = now.damping.shared * self.step_size * now.damping.own
        rows, held, _ = tangent_part(problem, now.points, now.active_set, downhill, step, gradient)
        return rows[:, 0], now._replace(active_set=held)

    def _steps(
        self, problem: ProblemBase, last: Ascent, now: Ascent, gradient: Float[Array, "k n"]
    ) -> tuple[Float[Array, "k n"], Ascent]:
        """The optimiser's steps. While a line search goes on, they start from the `last` points."""
        optimiser, needs, state = self._optimiser(), self._needs(), now.optimiser_state
        params = in_widths(problem, now.points.x)
        loss = self._loss(now.points.f, now.points, now.box)
        if needs is Needs.LINE_SEARCH:
            state, moves_on, steps = state.advance(optimiser, params, loss, gradient)
            points = where(moves_on, now.points, last.points)
            active_set = where(moves_on, now.active_set, last.active_set)
            return steps, now._replace(points=points, active_set=active_set, optimiser_state=state)
        steps, state = update(optimiser, needs, state, params, gradient, loss)
        shared = now.damping.shared
        regrown = jnp.minimum(shared * self.decay**-_REGROWTH, 1)
        no_worse = self.no_worse(now.points, last.points, now.box)
        shared = jnp.where(no_worse, regrown, shared * self.decay)
        return steps, now._replace(optimiser_state=state, damping=Damping(shared, now.damping.own))

    def _longest(self, damping: Float[Array, " k"]) -> Float[Array, " k"]:
        return _RESTORING_STEPS * self.step_size * damping

    def iterate(
        self, problem: ProblemBase, search: Search[Ascent], random: Draws
    ) -> Search[Ascent]:
        last, best = search.memory, search.population
        longest, downhill = self._longest(last.damping.own), partial(self._downhill, last.box)
        search, trials, gradient, found = evaluate_trials(
            problem, search, last.points, last.trials, last.active_set, longest, downhill
        )
        undone = trials.violation > last.points.violation
        points = where(undone, last.points, trials)
        active_set = next_active_set(~undone, found, last.active_set)
        now = last._replace(points=points, active_set=active_set)
        gradient, now = self._projected(problem, now, gradient * widths(problem)[None])
        steps, now = self._steps(problem, last, now, gradient)
        # A point whose trial was undone goes half as far next.
        shared, own = now.damping
        own = jnp.where(undone, own / 2, jnp.minimum(2 * own, 1))
        steps = where(now.points.feasible, shared * steps, 0) * own[:, None]
        x = projected_move(problem, now.points, now.active_set, steps, self._longest(own))
        return search.replace(
            population=where(self.no_worse(points, best, now.box), points, best),
            latest=moved_only(trials, last.points),
            memory=now._replace(trials=x, damping=Damping(shared, own)),
        )

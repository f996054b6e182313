"""Ascent on the uncrowded hypervolume of the whole set."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import leaf, real, static
from jmoea.indicators.uncrowded import uncrowded_hypervolume
from jmoea.local_search.derivatives import in_widths, news, widths
from jmoea.local_search.engine import Engine, Search, objective_vector
from jmoea.local_search.optimisers import LineSearch, Needs, needs_of, update
from jmoea.local_search.sliding import Footing, contact, next_footing, slide, visit, visit_cost
from jmoea.operators.survival import contenders
from jmoea.pareto.geometry import directions, extent

# A correction towards the constraints may be as long as so many steps of gradient ascent.
_RESTORING_STEPS = 5


def reference_frame(problem: ProblemBase, ref: Any, guide: Population) -> tuple[Array, Array]:
    """The minimised reference point, by default one range beyond the guide, and those ranges."""
    low, high = extent(*contenders(guide))
    span = jnp.where(high > low, high - low, 1)
    return high + span if ref is None else objective_vector("ref", ref, problem), span


class SetAscent(Engine):
    ref: Any = leaf(default=None, check=checks.optional_floats)

    needs_gradients: ClassVar[bool] = True

    def volume(self, f: Array, points: Population, frame: tuple[Array, Array]) -> Array:
        return uncrowded_hypervolume((f - frame[0][None]) / frame[1][None], 0, points.feasible)

    def no_worse(self, new: Population, old: Population, frame: Any, slack: Any = 0) -> Array:
        """Less violation wins, and then more volume."""
        a, b = (self.volume(points.f, points, frame) for points in (new, old))
        excess = [jnp.where(jnp.isfinite(p.violation), p.violation, 1e30).sum() for p in (new, old)]
        return (excess[0] < excess[1]) | ((excess[0] == excess[1]) & (a >= b - slack * jnp.abs(b)))


class HypervolumeGradient(SetAscent):
    """Uncrowded hypervolume ascent (Deist, Maree, Alderliesten and Bosman 2020).

    Each point's slope in objective space is scaled to length 1 and pulled back in one reverse
    pass. Steps shrink whenever the set gets worse, and the best set so far is the population.

    Departure: they shrink by 0.9 and regrow slowly, where the paper only shrinks them by 0.99,
    which takes longer than a memetic search lasts.

    Additions for bounds and constraints: slopes are projected onto those that bind, and each
    trial is corrected back onto them, as in `Walking`. A step that adds violation is undone.

    Args:
        optimiser: An optax optimiser; it sees the variables in box widths. The default is Adam.
            One that wants a `value` gets a positive loss that falls as the volume grows. One with
            a line search gets that loss's own gradient, and an iteration for each trial.
        step_size: The default optimiser's learning rate. It also limits corrections.
        decay: What a worse set multiplies the steps by.
        ref: The reference point. The default is one range beyond the first points.
    """

    optimiser: Any = static(default=None, kw_only=False)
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

    def _loss(self, f: Array, points: Population, frame: tuple[Array, Array]) -> Float[Array, ""]:
        # Of the order of one per point, like the slopes that are scaled to length 1.
        share = self.volume(f, points, frame) / 2 ** f.shape[1]
        return points.size * jnp.exp(-jnp.arcsinh(share))

    def _optimiser(self) -> Any:
        import optax

        return self.optimiser or optax.adam(self.step_size, eps=1e-16)

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * visit_cost(problem, 1)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        frame = reference_frame(problem, self.ref, guide)
        paces = jnp.ones((), problem.dtype), jnp.ones_like(points.violation)
        if self._needs() is Needs.LINE_SEARCH:
            moments = LineSearch.start(self._optimiser(), in_widths(problem, points.x))
        else:
            moments = self._optimiser().init(points.x)
        return frame, points, points.x, moments, paces, Footing.unknown(problem, points)

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        frame, last, x, moments, (pace, caution), footing = search.memory
        needs, old_footing = self._needs(), footing

        def downhill(points: Population) -> Array:
            if needs is Needs.LINE_SEARCH:
                return jax.grad(self._loss)(points.f, points, frame)[:, None]
            slopes = jax.grad(self.volume)(points.f, points, frame) * frame[1][None]
            return -(directions(slopes) / frame[1][None])[:, None]

        longest = _RESTORING_STEPS * self.step_size * caution
        search, trials, gradient, found = visit(
            problem, search, last, x, footing, longest, downhill
        )
        undone = trials.violation > last.violation
        points, footing = where(undone, last, trials), next_footing(~undone, found, footing)
        gradient = gradient * widths(problem)[None]
        if footing is None:
            gradient = problem.along_bounds(points.x, gradient[:, 0], -gradient[:, 0])
        else:
            step = pace * self.step_size * caution
            pressed = contact(problem, points, footing, -gradient[:, 0], step)
            gradient, footing = pressed.tangent(problem, points.x, gradient)[:, 0], pressed.footing
        best = where(self.no_worse(points, search.population, frame), points, search.population)
        params, loss = in_widths(problem, points.x), self._loss(points.f, points, frame)
        if needs is Needs.LINE_SEARCH:
            moments, moves_on, steps = moments.advance(self._optimiser(), params, loss, gradient)
            points, footing = where(moves_on, (points, footing), (last, old_footing))
        else:
            steps, moments = update(self._optimiser(), needs, moments, params, gradient, loss)
            regrown = jnp.minimum(pace * self.decay**-0.3, 1)
            pace = jnp.where(self.no_worse(points, last, frame), regrown, pace * self.decay)
        caution = jnp.where(undone, caution / 2, jnp.minimum(2 * caution, 1))
        steps = where(points.feasible, pace * steps, 0) * caution[:, None]
        x = slide(problem, points, footing, steps, _RESTORING_STEPS * self.step_size * caution)
        return search.replace(
            population=best,
            latest=news(trials, last.x),
            memory=(frame, points, x, moments, (pace, caution), footing),
        )

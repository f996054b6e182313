"""Ascent on the uncrowded hypervolume of the whole set."""

from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.population import Population, where
from jmoea.core.problem import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import leaf, real, static
from jmoea.indicators.uncrowded import uncrowded_hypervolume
from jmoea.local_search.derivatives import each, in_widths, news, widths, with_passes
from jmoea.local_search.engine import Engine, Search, objective_vector
from jmoea.local_search.linear import exact, finite, row_lengths
from jmoea.local_search.sliding import Footing, contact, next_footing, slide, visit, visit_cost
from jmoea.operators.survival import contenders
from jmoea.pareto.geometry import directions, extent

_NEWTON_LIMIT = 4000
# In box widths: the step by which Newton's method tells which constraints bind.
_NEWTON_TOUCH = 1e-3
# A correction towards the constraints may be as long as so many steps of gradient ascent.
_RESTORING_STEPS = 5


def reference_frame(problem: ProblemBase, ref: Any, guide: Population) -> tuple[Array, Array]:
    """The minimised reference point, by default one range beyond the guide, and those ranges."""
    low, high = extent(*contenders(guide))
    span = jnp.where(high > low, high - low, 1)
    return high + span if ref is None else objective_vector("ref", ref, problem), span


class _SetAscent(Engine):
    ref: Any = leaf(default=None, check=checks.optional_floats)

    needs_gradients: ClassVar[bool] = True

    def volume(self, f: Array, points: Population, frame: tuple[Array, Array]) -> Array:
        return uncrowded_hypervolume((f - frame[0][None]) / frame[1][None], 0, points.feasible)

    def no_worse(self, new: Population, old: Population, frame: Any, slack: Any = 0) -> Array:
        """Less violation wins, and then more volume."""
        a, b = (self.volume(points.f, points, frame) for points in (new, old))
        excess = [jnp.where(jnp.isfinite(p.violation), p.violation, 1e30).sum() for p in (new, old)]
        return (excess[0] < excess[1]) | ((excess[0] == excess[1]) & (a >= b - slack * jnp.abs(b)))


class HypervolumeGradient(_SetAscent):
    """Uncrowded hypervolume ascent (Deist, Maree, Alderliesten and Bosman 2020).

    Each point's slope in objective space is scaled to length 1 and pulled back in one reverse
    pass. Steps shrink whenever the set gets worse, and the best set so far is the population.

    Departure: they shrink by 0.9 and regrow slowly, where the paper only shrinks them by 0.99,
    which takes longer than a memetic search lasts.

    Additions for bounds and constraints: slopes are projected onto those that bind, and each
    trial is corrected back onto them, as in `Walking`. A step that adds violation is undone.

    Args:
        optimiser: Any optax optimiser; it sees the variables in box widths. The default is Adam.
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

    def _optimiser(self) -> Any:
        import optax

        return self.optimiser or optax.adam(self.step_size, eps=1e-16)

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * visit_cost(problem, 1)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        frame = reference_frame(problem, self.ref, guide)
        paces = jnp.ones((), problem.dtype), jnp.ones_like(points.violation)
        return (
            frame,
            points,
            points.x,
            self._optimiser().init(points.x),
            paces,
            Footing.unknown(problem, points),
        )

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        frame, last, x, moments, (pace, caution), footing = search.memory

        def downhill(points: Population) -> Array:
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
        steps, moments = self._optimiser().update(gradient, moments, in_widths(problem, points.x))
        pace = jnp.where(
            self.no_worse(points, last, frame),
            jnp.minimum(pace * self.decay**-0.3, 1),
            pace * self.decay,
        )
        caution = jnp.where(undone, caution / 2, jnp.minimum(2 * caution, 1))
        steps = where(points.feasible, pace * steps, 0) * caution[:, None]
        x = slide(problem, points, footing, steps, _RESTORING_STEPS * self.step_size * caution)
        best = where(self.no_worse(points, search.population, frame), points, search.population)
        return search.replace(
            population=best,
            latest=news(trials, last.x),
            memory=(frame, points, x, moments, (pace, caution), footing),
        )


class HypervolumeNewton(_SetAscent):
    """Newton's method on the hypervolume, as a final polish (Sosa Hernández et al.).

    It converges quadratically near an optimum, for 2 or 3 objectives. A point costs two
    evaluations and m + n reverse passes, and the system is dense: at most 4,000 unknowns.

    Departures: the Hessian's eigenvalues are taken in absolute value, and a step is halved until
    the uncrowded hypervolume does not fall, since a falling gradient can lead to a saddle.

    With constraints it solves the KKT system of Wang, Emmerich, Deutz, Sosa Hernández and Schütze
    2023. Departures: it does so in the null space of the binding constraints, with least-squares
    multipliers, and corrects every trial back onto them, so that the hypervolume can judge it.

    Args:
        ref: The reference point. The default is one range beyond the first points.
    """

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * (1 + visit_cost(problem, problem.n_obj + problem.n_var))

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        if problem.n_obj > 3 or points.x.size > _NEWTON_LIMIT:
            raise ValueError(
                f"HypervolumeNewton takes up to 3 objectives and {_NEWTON_LIMIT:,} unknowns, got "
                f"{problem.n_obj} and {points.x.size:,}; use HypervolumeGradient"
            )
        frame = reference_frame(problem, self.ref, guide)
        return frame, jnp.zeros_like(points.x), Footing.unknown(problem, points)

    def _newton(
        self,
        problem: ProblemBase,
        points: Population,
        jacobian: Float[Array, "k m n"],
        footing: Footing | None,
        frame: tuple[Array, Array],
    ) -> tuple[Float[Array, "k n"], Footing | None]:
        """The step within the tangent space of what binds, and the footing that holds that."""
        (size, n_var), eps, width = points.x.shape, jnp.finfo(problem.dtype).eps, widths(problem)
        f = contenders(points)[0]
        slopes = jax.grad(self.volume)(f, points, frame)
        bends = jax.hessian(self.volume)(f, points, frame)
        gradient = exact("ik,ika->ia", slopes, jacobian)

        # Each point's variables, in box widths and without the parts that are blocked.
        axes, multipliers = each(n_var, points.x), jnp.zeros((size, 0), problem.dtype)
        if footing is None:
            free = partial(problem.along_bounds, points.x, push=gradient)
            basis = jax.vmap(free, 1, 1)(axes * width[None])
        else:
            pressed = contact(
                problem,
                points,
                footing,
                gradient * width,
                jnp.full(size, _NEWTON_TOUCH, problem.dtype),
            )
            basis = pressed.tangent(problem, points.x, axes) * width[None]
            footing, multipliers = pressed.footing, pressed.multipliers

        def lagrangian(x: Array, slopes: Array, multipliers: Array) -> Array:
            gains = (problem.flip(problem.evaluate(x)) * slopes).sum()
            return gains - (problem.signed_constraints(x) * multipliers).sum()

        own = finite(jax.vmap(jax.hessian(lagrangian))(points.x, slopes, multipliers))
        with jax.default_matmul_precision("highest"):
            jacobian = jnp.einsum("ika,iba->ikb", jacobian, basis)
            own = jnp.einsum("iac,icd,ibd->iab", basis, own, basis)
            hessian = jnp.einsum("ika,ikjl,jlb->iajb", jacobian, bends, jacobian)
            hessian += jnp.einsum("iab,ij->iajb", own, jnp.eye(size))
            values, vectors = jnp.linalg.eigh(hessian.reshape(points.x.size, -1))
            along = jnp.einsum("ik,ika->ia", slopes, jacobian).ravel() @ vectors
            solid = jnp.abs(values) > 10 * eps * jnp.abs(values).max()
            solution = vectors @ jnp.where(solid, along / jnp.abs(values), 0)
            return finite(
                jnp.einsum("ib,iba->ia", solution.reshape(points.x.shape), basis)
            ), footing

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        (frame, step, footing), old = search.memory, search.population
        longest = jnp.maximum(row_lengths(in_widths(problem, step)), _NEWTON_TOUCH)
        search, points, jacobian, found = visit(
            problem,
            search,
            old,
            old.x + step,
            footing,
            longest,
            lambda _: each(problem.n_obj, step),
        )
        search = with_passes(problem, search.charge(points), step.size)
        newton, found = self._newton(problem, points, jacobian, found, frame)
        if found is not None:
            newton = (
                slide(problem, points, found, in_widths(problem, newton), jnp.ones_like(longest))
                - points.x
            )
        accepted = self.no_worse(points, old, frame, 4 * jnp.finfo(step.dtype).eps)
        return search.replace(
            population=where(accepted, points, old),
            latest=news(points, old.x),
            memory=(
                frame,
                where(accepted, newton, step / 2),
                next_footing(accepted, found, footing),
            ),
        )

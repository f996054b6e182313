"""Ascent on the uncrowded hypervolume of the whole set."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jmoea.core import checks
from jmoea.core.population import Population, where
from jmoea.core.problem import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import leaf, real, static
from jmoea.indicators.uncrowded import uncrowded_hypervolume
from jmoea.local_search.derivatives import jacobians, news, pull_back, widths, with_passes
from jmoea.local_search.engine import Engine, Search, objective_vector
from jmoea.operators.survival import contenders
from jmoea.pareto.geometry import directions, extent

_NEWTON_LIMIT = 4000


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

    Additions for bounds and constraints: slopes that point out of the box are dropped, an
    infeasible point descends its violation, and a feasible one takes no step out of its region.

    Args:
        optimiser: Any optax optimiser; it sees the variables in box widths. The default is Adam.
        step_size: The default optimiser's learning rate, and an infeasible point's step.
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
        return size * (1 + problem.gradient_cost)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        frame = reference_frame(problem, self.ref, guide)
        paces = jnp.ones((), problem.dtype), jnp.ones_like(points.violation)
        return frame, points, points.x, self._optimiser().init(points.x), paces

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        (frame, last, x, moments, (pace, caution)), width = search.memory, widths(problem)

        def downhill(points: Population) -> Array:
            slopes = jax.grad(self.volume)(points.f, points, frame) * frame[1][None]
            return -(directions(slopes) / frame[1][None])[None]

        search, trials, (gradient,) = pull_back(problem, search, x, downhill)
        undone = trials.violation > last.violation
        points, gradient = where(undone, last, trials), gradient * width
        # A violation has a scale of its own, which the optimiser is not to learn.
        gradient = where(trials.feasible, gradient, directions(gradient))
        gradient = problem.along_bounds(points.x, gradient, -gradient)
        steps, moments = self._optimiser().update(
            gradient, moments, points.x / jnp.where(width > 0, width, 1)
        )
        pace = jnp.where(
            self.no_worse(points, last, frame),
            jnp.minimum(pace * self.decay**-0.3, 1),
            pace * self.decay,
        )
        caution = jnp.where(undone, caution / 2, jnp.minimum(2 * caution, 1))
        steps = where(points.feasible, pace * steps, -self.step_size * gradient) * caution[:, None]
        x = points.x + width * jnp.where(jnp.isfinite(steps), steps, 0)
        best = where(self.no_worse(points, search.population, frame), points, search.population)
        return search.replace(
            population=best,
            latest=news(trials, last.x),
            memory=(frame, points, x, moments, (pace, caution)),
        )


class HypervolumeNewton(_SetAscent):
    """Newton's method on the hypervolume, as a final polish (Sosa Hernández et al.).

    It converges quadratically near an optimum, for 2 or 3 objectives. A point costs two
    evaluations and m + n reverse passes, and the system is dense: at most 4,000 unknowns.

    Departures: the Hessian's eigenvalues are taken in absolute value, and a step is halved until
    the uncrowded hypervolume does not fall, since a falling gradient can lead to a saddle.

    Args:
        ref: The reference point. The default is one range beyond the first points.
    """

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * (2 + (problem.n_obj + problem.n_var) * problem.gradient_cost)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        if problem.n_obj > 3 or points.x.size > _NEWTON_LIMIT:
            raise ValueError(
                f"HypervolumeNewton takes up to 3 objectives and {_NEWTON_LIMIT:,} unknowns, got "
                f"{problem.n_obj} and {points.x.size:,}; use HypervolumeGradient"
            )
        return reference_frame(problem, self.ref, guide), jnp.zeros_like(points.x)

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        (frame, step), old, width = search.memory, search.population, widths(problem)
        search, points, jacobian = jacobians(problem, search, old.x + step)
        (size, n_var), eps = step.shape, jnp.finfo(step.dtype).eps
        f = contenders(points)[0]
        slopes = jax.grad(self.volume)(f, points, frame)
        bends = jax.hessian(self.volume)(f, points, frame)

        own = jax.vmap(jax.hessian(lambda x, w: problem.flip(problem.evaluate(x)) @ w))(
            points.x, slopes
        )
        search = with_passes(problem, search.charge(points), size * n_var)
        gradient = jnp.einsum("ik,ika->ia", slopes, jacobian, precision="highest")
        # Each point's variables, in box widths and without those that press on a bound.
        basis = jax.vmap(
            lambda axis: problem.along_bounds(points.x, jnp.tile(axis, (size, 1)), gradient)
        )(jnp.diag(width[0]))
        with jax.default_matmul_precision("highest"):
            jacobian = jnp.einsum("ika,bia->ikb", jacobian, basis)
            own = jnp.einsum("aic,icd,bid->iab", basis, jnp.where(jnp.isfinite(own), own, 0), basis)
            hessian = jnp.einsum("ika,ikjl,jlb->iajb", jacobian, bends, jacobian)
            hessian += jnp.einsum("iab,ij->iajb", own, jnp.eye(size))
            values, vectors = jnp.linalg.eigh(hessian.reshape(step.size, -1))
            along = jnp.einsum("ik,ika->ia", slopes, jacobian).ravel() @ vectors
            solid = jnp.abs(values) > 10 * eps * jnp.abs(values).max()
            solution = vectors @ jnp.where(solid, along / jnp.abs(values), 0)
            newton = jnp.einsum("ib,bia->ia", solution.reshape(step.shape), basis)
        accepted = self.no_worse(points, old, frame, 4 * eps)
        step = jnp.where(accepted, jnp.where(jnp.isfinite(newton), newton, 0), step / 2)
        return search.replace(
            population=where(accepted, points, old),
            latest=news(points, old.x),
            memory=(frame, step),
        )

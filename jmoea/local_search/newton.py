"""Newton's method on the hypervolume of the whole set."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.local_search.derivatives import each, in_widths, news, widths, with_passes
from jmoea.local_search.engine import Search
from jmoea.local_search.hypervolume import SetAscent, reference_frame
from jmoea.local_search.linear import exact, finite, row_lengths
from jmoea.local_search.sliding import Footing, contact, next_footing, slide, visit, visit_cost
from jmoea.operators.survival import contenders

_NEWTON_LIMIT = 4000
# In box widths: the step by which Newton's method tells which constraints bind.
_NEWTON_TOUCH = 1e-3


class HypervolumeNewton(SetAscent):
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

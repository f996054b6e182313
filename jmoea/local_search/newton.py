"""Newton's method on the hypervolume of the whole set."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import stored_by_position
from jmoea.evaluation.derivatives import identity_weights, with_passes
from jmoea.local_search.active_set import (
    ActiveSet,
    evaluate_trials,
    next_active_set,
    projected_move,
    tangent_part,
    trial_cost,
)
from jmoea.local_search.engine import Search, moved_only
from jmoea.local_search.hypervolume import Box, SetAscent, reference_frame
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.linear import exact, finite, row_lengths
from jmoea.operators.survival import masked_f

# The Hessian is dense, and its eigenvalues take the cube of this many unknowns.
_NEWTON_LIMIT = 4000
# In box widths: the step by which Newton's method tells which constraints bind.
_NEWTON_TOUCH = 1e-3
# In roundings: eigenvalues below the first count as 0, and a volume may fall by the second.
_RANK_CUTOFF, _VOLUME_SLACK = 10, 4


@stored_by_position
class NewtonMemory(NamedTuple):
    """`step` leads from the population to the next trials."""

    box: Box
    step: Float[Array, "k n"]
    active_set: ActiveSet | None


def _free_axes(
    problem: ProblemBase,
    points: Population,
    gradient: Float[Array, "k n"],
    active_set: ActiveSet | None,
) -> tuple[Float[Array, "k n n"], Float[Array, "k c"], ActiveSet | None]:
    """Each point's axes in box widths, without their blocked parts; and the multipliers."""
    axes, width = identity_weights(problem.n_var, points.x), widths(problem)
    if active_set is None:
        free = partial(problem.along_bounds, points.x, push=gradient)
        return jax.vmap(free, 1, 1)(axes * width[None]), jnp.zeros_like(points.f[:, :0]), None
    pull, step = gradient * width, jnp.full(points.size, _NEWTON_TOUCH, problem.dtype)
    basis, held, multipliers = tangent_part(problem, points, active_set, pull, step, axes)
    return basis * width[None], multipliers, held


def _uphill_solution(
    hessian: Float[Array, "d d"], gradient: Float[Array, " d"]
) -> Float[Array, " d"]:
    """|H|⁻¹ g, without the directions whose curvature is lost in rounding."""
    values, vectors = jnp.linalg.eigh(hessian)
    solid = jnp.abs(values) > _RANK_CUTOFF * jnp.finfo(hessian.dtype).eps * jnp.abs(values).max()
    return vectors @ jnp.where(solid, gradient @ vectors / jnp.abs(values), 0)


class HypervolumeNewton(SetAscent[NewtonMemory]):
    """Newton's method on the hypervolume, as a final polish (Sosa Hernández et al. 2020).

    IEEE Transactions on Cybernetics 50(5), 2186–2196. With X the points stacked, B their Jacobians
    on a diagonal, and G and H_Y the hypervolume's gradient and Hessian by the objectives:

        H = Bᵀ H_Y B + blockdiag(Σₖ Gᵢₖ ∇²fₖ(xᵢ))
        X ← X - H⁻¹ Bᵀ G

    It converges quadratically near an optimum, for 2 or 3 objectives. A point costs two
    evaluations and m + n reverse passes, and the system is dense: at most 4,000 unknowns.

    Departures: the Hessian's eigenvalues are taken in absolute value, and a step is halved until
    the uncrowded hypervolume does not fall, since a falling gradient can lead to a saddle.

    With constraints it solves the KKT system of Wang, Emmerich, Deutz, Sosa Hernández and Schütze
    2023 (doi:10.3390/mca28010010). Departures: it does so in the null space of the binding
    constraints, with least-squares multipliers, and corrects every trial back onto them, so that
    the hypervolume can judge it.

    Args:
        ref: The reference point. The default is as for `HypervolumeGradient`.
    """

    def cost(self, problem: ProblemBase, size: int) -> int:
        return size * (1 + trial_cost(problem, problem.n_obj + problem.n_var))

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> NewtonMemory:
        if problem.n_obj > 3 or points.x.size > _NEWTON_LIMIT:
            raise ValueError(
                f"HypervolumeNewton takes up to 3 objectives and {_NEWTON_LIMIT:,} unknowns, got "
                f"{problem.n_obj} and {points.x.size:,}; use HypervolumeGradient"
            )
        if problem._needs_forward_mode:
            raise ValueError(
                f"HypervolumeNewton needs gradients in reverse mode, which {problem.name!r} lacks; "
                "use HypervolumeGradient"
            )
        box = reference_frame(problem, self.ref, guide)
        return NewtonMemory(box, jnp.zeros_like(points.x), ActiveSet.unknown(problem, points))

    def _newton(
        self,
        problem: ProblemBase,
        points: Population,
        jacobian: Float[Array, "k m n"],
        active_set: ActiveSet | None,
        box: Box,
    ) -> tuple[Float[Array, "k n"], ActiveSet | None]:
        """The step within the tangent space of what binds, and the active set that holds that."""
        f = masked_f(points)[0]
        G, H_Y = jax.grad(self.volume)(f, points, box), jax.hessian(self.volume)(f, points, box)
        gradient = exact("ik,ika->ia", G, jacobian)
        basis, multipliers, active_set = _free_axes(problem, points, gradient, active_set)

        def lagrangian(x: Array, weights: Array, multipliers: Array) -> Array:
            gains = (problem.flip(problem.evaluate(x)) * weights).sum()
            return gains - (problem.signed_constraints(x) * multipliers).sum()

        blocks = finite(jax.vmap(jax.hessian(lagrangian))(points.x, G, multipliers))
        with jax.default_matmul_precision("highest"):
            B = jnp.einsum("ika,iba->ikb", jacobian, basis)
            blocks = jnp.einsum("iac,icd,ibd->iab", basis, blocks, basis)
            H = jnp.einsum("ika,ikjl,jlb->iajb", B, H_Y, B)
            H += jnp.einsum("iab,ij->iajb", blocks, jnp.eye(points.size))
            slopes = jnp.einsum("ik,ika->ia", G, B).ravel()
            solution = _uphill_solution(H.reshape(points.x.size, -1), slopes)
            step = jnp.einsum("ib,iba->ia", solution.reshape(points.x.shape), basis)
        return finite(step), active_set

    def iterate(
        self, problem: ProblemBase, search: Search[NewtonMemory], random: Draws
    ) -> Search[NewtonMemory]:
        (box, step, active_set), old = search.memory, search.population
        longest = jnp.maximum(row_lengths(in_widths(problem, step)), _NEWTON_TOUCH)
        every_objective = identity_weights(problem.n_obj, step)
        search, points, jacobian, found = evaluate_trials(
            problem, search, old, old.x + step, active_set, longest, lambda _: every_objective
        )
        search = with_passes(problem, search.charge(points), step.size)
        newton, found = self._newton(problem, points, jacobian, found, box)
        if found is not None:
            move, limit = in_widths(problem, newton), jnp.ones_like(longest)
            newton = projected_move(problem, points, found, move, limit) - points.x
        accepted = self.no_worse(points, old, box, slack=_VOLUME_SLACK * jnp.finfo(step.dtype).eps)
        step = where(accepted, newton, step / 2)
        active_set = next_active_set(accepted, found, active_set)
        return search.replace(
            population=where(accepted, points, old),
            latest=moved_only(points, old),
            memory=NewtonMemory(box, step, active_set),
        )

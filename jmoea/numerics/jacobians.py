"""Storing and updating estimates of the constraints' Jacobian, in box widths."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct, stored_as
from jmoea.numerics.box import in_widths
from jmoea.numerics.linear import exact, finite

_MOST_SITES, _FEWEST_SITES, _MOST_NUMBERS = 24, 4, 10**6
# Over a move shorter than this many epsilons, a difference is mostly rounding.
_SHORTEST_SECANT = 100
# Relative to the data's spread: in thinner directions, a fit keeps the earlier estimate.
_RIDGE = 1e-5


class JacobianCache(Struct):
    """The constraints' Jacobian and multipliers at a few sites. Empty sites are not `known`."""

    x: Float[Array, "sites n"]
    jacobian: Float[Array, "sites c n"] = stored_as("normals")
    multipliers: Float[Array, "sites c"]
    known: Bool[Array, " sites"]

    @classmethod
    def empty(cls, problem: ProblemBase) -> "JacobianCache":
        shape = problem.n_constraints, problem.n_var
        sites = min(max(_MOST_NUMBERS // (shape[0] * shape[1]), _FEWEST_SITES), _MOST_SITES)
        zeros = jnp.zeros((sites, *shape), problem.dtype)
        return cls(zeros[:, 0], zeros, multipliers=zeros[:, :, 0], known=jnp.zeros(sites, bool))

    def nearest(self, problem: ProblemBase, x: Float[Array, "k n"]) -> "JacobianCache":
        """The site nearest to each point."""
        squares = (in_widths(problem, x[:, None] - self.x[None]) ** 2).sum(axis=2)
        return take(self, jnp.where(self.known[None], squares, jnp.inf).argmin(axis=1))

    def put(self, ids: Int[Array, " k"], sites: "JacobianCache") -> "JacobianCache":
        """Store the known `sites`. Their `ids` count upwards, so a new one replaces the oldest."""
        slots = jnp.where(sites.known, ids % len(self.known), len(self.known))
        return jax.tree.map(lambda old, new: old.at[slots].set(new, mode="drop"), self, sites)


def secant_update(
    jacobian: Float[Array, "k c n"],
    move: Float[Array, "k n"],
    change: Float[Array, "k c"],
    variances: Float[Array, "k c n"] | None = None,
) -> Float[Array, "k c n"]:
    """The least change that explains a move's effect (Broyden 1965), if its effect is finite.

    With `variances`, the entries change in proportion to those, so zeros stay zeros.
    """
    variances = jnp.ones((1, 1, 1), move.dtype) if variances is None else variances
    noise = (_SHORTEST_SECANT * jnp.finfo(move.dtype).eps) ** 2 * variances.max(axis=2)
    spread = variances * move[:, None]
    error = change - exact("kca,ka->kc", jacobian, move)
    error /= (spread * move[:, None]).sum(axis=2) + noise
    return jacobian + finite(error[:, :, None] * spread)


def with_measured(
    jacobian: Float[Array, "k c n"],
    measured: Float[Array, "k c n"],
    move: Float[Array, "k n"],
    change: Float[Array, "k c"],
) -> Float[Array, "k c n"]:
    """The `measured` Jacobian. An entry that is not finite is updated from the move instead."""
    lost = ~jnp.isfinite(measured)
    return secant_update(jnp.where(lost, jacobian, measured), move, change, lost.astype(move.dtype))


def adjoint_update(
    jacobian: Float[Array, "k c n"],
    weights: Float[Array, "k p c"],
    gradients: Float[Array, "k p n"],
    variances: Float[Array, "k c n"],
) -> Float[Array, "k c n"]:
    """The least change that explains reverse passes through weighted sums of distinct rows.

    Where a variable enters only one row of a sum, that entry becomes exact. So a few passes
    recover a sparse Jacobian, as in Curtis, Powell and Reid 1974.
    """
    error = gradients - exact("kpc,kca->kpa", weights, jacobian)
    error = finite(error / exact("kpc,kca->kpa", weights**2, variances))
    return jacobian + finite(variances * exact("kpc,kpa->kca", weights, error))


def regress(
    offsets: Float[Array, "h n"], changes: Float[Array, "h c"], prior: Float[Array, "c n"]
) -> Float[Array, "c n"]:
    """The Jacobian at a point, from the `changes` of the constraints at `offsets` from it.

    It is a least-squares fit of a plane plus a multiple of the squared distance r², which takes
    up the mean curvature. Points weigh 1/r⁴ beyond the nearest few, as the plane's error is ∝ r².
    """
    squares = (offsets**2).sum(axis=1)
    usable = (squares > 0) & jnp.isfinite(changes).all(axis=1)
    count = min(len(squares), len(prior.T) + 1)
    nearest = -lax.top_k(-jnp.where(usable, squares, jnp.inf), count)[0]
    reach = finite(nearest).max()
    roots = jnp.where(usable, reach / (squares + reach), 0)[:, None] / reach**0.5
    features = finite(roots * jnp.column_stack([offsets, squares]))
    errors = finite(roots * (changes - exact("ha,ca->hc", offsets, prior)))
    ridge = _RIDGE * (features**2).sum() / features.shape[1]

    def solve(rows: Array, right: Array) -> Array:
        gram = exact("ia,ja->ij", rows, rows) + ridge * jnp.eye(len(rows), dtype=rows.dtype)
        return jnp.linalg.solve(gram, right)

    if features.shape[1] <= len(features):
        fit = solve(features.T, exact("ha,hc->ac", features, errors))
    else:  # the same fit from the smaller system
        fit = exact("ha,hc->ac", features, solve(features, errors))
    return prior + finite(fit[:-1].T)

"""Optax transformations that turn a Jacobian into one gradient.

Each forms a weighted sum of the m gradients, with weights that depend only on their lengths and
the angles between them. So time and memory are linear in the number of parameters.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, PyTree

from jmoea.core import checks
from jmoea.loop.evolve import MAX_SEED
from jmoea.numerics.linear import divisor, exact, row_lengths
from jmoea.numerics.nonnegative import least_nonnegative

if TYPE_CHECKING:
    from optax import GradientTransformation

_BISECTIONS, _NEWTON_STEPS = 32, 60
# In units of the float type's epsilon: the eigenvalue of the cosines below which it counts as 0.
_SINGULAR = 30


class Geometry(NamedTuple):
    """The gradients' lengths, of which the greatest is 1, and the cosines between them."""

    lengths: Float[Array, " m"]
    cosines: Float[Array, "m m"]

    def along(self, weights: Float[Array, " m"]) -> Float[Array, " m"]:
        """The products of each unit gradient with a weighted sum of them."""
        return exact("ij,j->i", self.cosines, weights)

    def length(self, weights: Float[Array, " m"]) -> Float[Array, ""]:
        return jnp.sqrt(jnp.maximum((weights * self.along(weights)).sum(), 0))

    @property
    def least_eigenvalue(self) -> float:
        return _SINGULAR * float(jnp.finfo(self.cosines.dtype).eps)


class AggregatorState(NamedTuple):
    step: Int[Array, ""]


# From the geometry and the number of earlier updates, to the weights of the unit gradients.
Weighting = Callable[[Geometry, Int[Array, ""]], Float[Array, " m"]]


def _require_jacobian(jacobian: PyTree, params: PyTree) -> None:
    how = "An aggregator takes jax.jacrev(losses)(params), where losses gives one array (m,)"
    shapes = {jax.tree_util.keystr(p): jnp.shape(a) for p, a in jax.tree.leaves_with_path(jacobian)}
    if len(leading := {shape[:1] for shape in shapes.values()}) != 1 or leading & {(), (0,)}:
        raise ValueError(f"each leaf must have a row per loss, but the shapes are {shapes}. {how}")
    if params is None:
        return
    own = {jax.tree_util.keystr(p): jnp.shape(a) for p, a in jax.tree.leaves_with_path(params)}
    for path, shape in shapes.items():
        if shape[1:] != own.get(path):
            found = f"shape {own[path]}" if path in own else "no such leaf"
            raise ValueError(f"the Jacobian{path} has shape {shape}, and params has {found}. {how}")


def _aggregator(weighting: Weighting, *, scales: bool = True) -> "GradientTransformation":
    """If it `scales`, the result is proportional to the Jacobian."""
    import optax

    def update(
        jacobian: PyTree, state: AggregatorState, params: PyTree = None
    ) -> tuple[PyTree, AggregatorState]:
        _require_jacobian(jacobian, params)
        gradient = _aggregated(weighting, scales, jacobian, state.step)
        return gradient, AggregatorState(optax.safe_increment(state.step))

    return optax.GradientTransformation(lambda _: AggregatorState(jnp.zeros((), jnp.int32)), update)


@jax.jit(static_argnums=(0, 1))
def _aggregated(
    weighting: Weighting, scales: bool, jacobian: PyTree, count: Int[Array, ""]
) -> PyTree:
    leaves = jax.tree.leaves(jacobian)
    dtype = jnp.result_type(jnp.float32, *leaves)
    blocks = [leaf.reshape(len(leaf), -1).astype(dtype) for leaf in leaves if leaf.size]
    lengths = row_lengths(jnp.column_stack([row_lengths(block) for block in blocks]))
    divisors, longest = divisor(lengths), divisor(lengths.max())
    units = [block / divisors[:, None] for block in blocks]
    cosines = jnp.stack([exact("ia,ja->ij", unit, unit) for unit in units]).sum(axis=0)
    weights = weighting(Geometry(lengths / longest, cosines), count) / divisors
    weights = jnp.where(jnp.isfinite(lengths).all(), weights * (longest if scales else 1), jnp.nan)

    def summed(leaf: Array) -> Array:
        own = jnp.result_type(leaf, 1.0)
        return exact("i,i...->...", weights, leaf.astype(dtype)).astype(own)

    return jax.tree.map(summed, jacobian)


def _upgrad(geometry: Geometry, _: Array) -> Float[Array, " m"]:
    additions = jax.vmap(partial(least_nonnegative, geometry.cosines))(geometry.cosines)
    lengths = geometry.lengths
    return (lengths + exact("i,ij->j", lengths, additions)) / len(lengths)


def upgrad() -> "GradientTransformation":
    """UPGrad (Quinton and Rey 2024, arXiv:2406.16232). It conflicts with no gradient.

    Each gradient is projected onto the cone of directions d with J d >= 0, and the projections are
    averaged. Without a conflict, that is the mean gradient. The projections are exact, where the
    authors' library adds a ridge of 1e-4, so that gradients of any relative size are respected.

    >>> import optax
    >>> optimiser = optax.chain(upgrad(), optax.sgd(1.0))
    >>> jacobian = jnp.array([[-4.0, 1, 1], [6, 1, 1]])
    >>> updates, _ = optimiser.update(jacobian, optimiser.init(jnp.zeros(3)))
    >>> [round(float(a), 2) for a in updates]
    [-0.29, -1.9, -1.9]
    """
    return _aggregator(_upgrad)


def _mgda(geometry: Geometry, _: Array) -> Float[Array, " m"]:
    # Adding (sum of the convex weights - 1)² changes only their sum, which is then restored.
    shortest = geometry.lengths.min()
    shares = shortest / divisor(geometry.lengths)
    weights = least_nonnegative(geometry.cosines + jnp.outer(shares, shares), -shares)
    return shortest * weights / divisor((shares * weights).sum())


def mgda() -> "GradientTransformation":
    """MGDA (Désidéri 2012, doi:10.1016/j.crma.2012.03.014): the shortest convex sum of gradients.

    It conflicts with no gradient, and is 0 exactly at a Pareto-stationary point. It is never longer
    than the shortest gradient. The sum is found exactly, and not by Frank-Wolfe steps.
    """
    return _aggregator(_mgda)


def _pcgrad(geometry: Geometry, count: Array, seed: int) -> Float[Array, " m"]:
    size = len(geometry.lengths)

    def projected(own: Array, key: Array) -> Array:
        def step(weights: Array, other: Array) -> tuple[Array, None]:
            conflict = jnp.minimum(geometry.along(weights)[other], 0)
            return weights.at[other].add(jnp.where(other == own, 0, -conflict)), None

        first = jnp.zeros_like(geometry.lengths).at[own].set(geometry.lengths[own])
        return lax.scan(step, first, jax.random.permutation(key, size))[0]

    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), count), size)
    return jax.vmap(projected)(jnp.arange(size), keys).sum(axis=0)


def pcgrad(seed: int = 0) -> "GradientTransformation":
    """PCGrad (Yu et al. 2020, arXiv:2001.06782), or gradient surgery.

    Each gradient loses its component along each other one with which it conflicts, and the results
    are summed. With more than two losses the order matters, and is drawn anew for each update from
    `seed`. The sum may then still conflict with a gradient.
    """
    return _aggregator(partial(_pcgrad, seed=checks.integer("seed", seed, 0, MAX_SEED)))


def _cagrad(geometry: Geometry, _: Array, c: float) -> Float[Array, " m"]:
    lengths = geometry.lengths
    mean = lengths / len(lengths)
    radius, slopes = c * geometry.length(mean), geometry.along(mean)

    def halved(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, best = carry
        level = (low + high) / 2
        # The move from the mean to the nearest direction that gains `level` in every loss.
        lacking = jnp.where(lengths > 0, level / divisor(lengths) - slopes, 0)
        move = least_nonnegative(geometry.cosines, -lacking)
        is_near = (move * lacking).sum() <= radius**2
        kept = jnp.where(is_near, level, low), jnp.where(is_near, high, level)
        return *kept, jnp.where(is_near, move, best)

    levels = (lengths * slopes).min(), (lengths * (slopes + radius)).min()
    return mean + lax.fori_loop(0, _BISECTIONS, halved, (*levels, jnp.zeros_like(mean)))[2]


def cagrad(c: float = 0.5) -> "GradientTransformation":
    """CAGrad (Liu et al. 2021, arXiv:2110.14048), or conflict-averse gradient descent.

    Of the directions d with |d - g| <= c |g|, where g is the mean gradient, it takes the one with
    the greatest min(J d). So `c` = 0 gives the mean. The paper solves the dual problem; here the
    value of min(J d) is found by bisection, which also holds at a Pareto-stationary point.
    """
    return _aggregator(partial(_cagrad, c=checks.real("c", c, 0)))


def _config(geometry: Geometry, _: Array) -> Float[Array, " m"]:
    least = geometry.least_eigenvalue
    weights = jnp.linalg.pinv(geometry.cosines, rtol=least, hermitian=True).sum(axis=1)
    squared = geometry.length(weights) ** 2
    total = (geometry.lengths * geometry.along(weights)).sum()
    return jnp.where(squared > least, weights * total / divisor(squared), 0)


def config() -> "GradientTransformation":
    """ConFIG (Liu, Chu and Thuerey 2025, arXiv:2408.11104), or conflict-free inverse gradients.

    Its direction has the same angle with every gradient, if they are linearly independent. Its
    length is the sum of their projections onto it.
    """
    return _aggregator(_config)


def _nash_mtl(geometry: Geometry, _: Array, max_norm: float | None) -> Float[Array, " m"]:
    ridge = jnp.where(geometry.lengths > 0, geometry.least_eigenvalue, 1).astype(
        geometry.lengths.dtype
    )
    gram = geometry.cosines + jnp.diag(ridge)

    def newton(_: int, weights: Array) -> Array:
        # On w · gram · w / 2 - Σ log w. It is self-concordant, so damped steps keep w positive.
        scaled = gram * jnp.outer(weights, weights)
        slopes = scaled.sum(axis=1) - 1
        step = jnp.linalg.solve(scaled + jnp.eye(len(weights), dtype=gram.dtype), slopes)
        return weights * (1 - step / (1 + jnp.sqrt(jnp.abs((step * slopes).sum()))))

    weights = lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.ones_like(ridge))
    if max_norm is None:
        return weights
    return weights * jnp.minimum(max_norm / divisor(geometry.length(weights)), 1)


def nash_mtl(max_norm: float | None = 1.0) -> "GradientTransformation":
    """Nash-MTL (Navon et al. 2022, arXiv:2202.01017): the direction that maximises Σ log(J d).

    Its weights w solve J Jᵀ w = 1 / w, so it does not depend on the losses' scales. They are found
    by Newton's method for each update, where the paper takes concave-convex steps from the last.

    Args:
        max_norm: The result has length √m, and is shortened to this, as in the authors' code.
    """
    limit = None if max_norm is None else checks.real("max_norm", max_norm, 0)
    return _aggregator(partial(_nash_mtl, max_norm=limit), scales=False)

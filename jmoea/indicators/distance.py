"""Distances between a set and a reference front."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points, References, Vector
from jmoea.core.precision import keeps_precision
from jmoea.pareto.geometry import safe_sqrt, squared_distances

_PAIRS_AT_ONCE = 2**22


def squared_shortfalls(f: Float[Array, "N m"], targets: Float[Array, "R m"]) -> Float[Array, "N R"]:
    """(len(f), len(targets)): the squared d+ distance, which counts only where `f` is worse."""
    gaps = (jnp.maximum(a[:, None] - z[None], 0) for a, z in zip(f.T, targets.T, strict=True))
    return sum((gap**2 for gap in gaps), jnp.zeros((), f.dtype))


def _checked(
    f: Points, front: References, mask: Mask | None, name: str = "front"
) -> tuple[Array, ...]:
    """Checked points and reference front, each with its mask. An empty `f` gains a masked row."""
    front, known = checks.points(front, name=name)
    if not len(front):
        raise ValueError(f"{name} must have at least one point")
    f, mask = checks.points(f, mask, width=front.shape[1])
    if f.shape[1] != front.shape[1]:
        raise ValueError(f"f has {f.shape[1]} objectives, but {name} has {front.shape[1]}")
    if not len(f):
        f, mask = jnp.zeros_like(front[:1]), jnp.zeros(1, bool)
    return f, mask, front, known


@partial(jax.jit, static_argnames="cost")
def _least_costs(
    cost: Callable[[Array, Array], Array],
    sources: Float[Array, "N m"],
    mask: Bool[Array, " N"],
    targets: Float[Array, "k m"],
) -> Float[Array, " k"]:
    """For each target, the least `cost(sources, targets)` over `mask`, in bounded memory."""

    def least(target: Array) -> Array:
        return jnp.where(mask, cost(sources, target[None])[:, 0], jnp.inf).min()

    batch = min(len(targets), max(1, _PAIRS_AT_ONCE // len(sources)))
    return lax.map(least, targets, batch_size=batch)


def _average(
    squares: Float[Array, " N"], mask: Bool[Array, " N"], p: float, convention: str
) -> Float[Array, ""]:
    """The average of distances given as squares; inf if there are none."""
    p = checks.real("p", p, low=1)
    count = mask.sum().astype(squares.dtype)
    total = (safe_sqrt(jnp.where(mask, squares, 0)) ** p).sum()
    root = jnp.where(total > 0, jnp.where(total > 0, total, 1) ** (1 / p), 0)
    mean = checks.choice("convention", convention, ["mean", "sum"]) == "mean"
    return jnp.where(count > 0, root / jnp.maximum(count, 1) ** (1 / p if mean else 1), jnp.inf)


@keeps_precision
def igd(
    f: Points,
    front: References,
    mask: Mask | None = None,
    *,
    p: float = 1,
    convention: str = "mean",
) -> Float[Array, ""]:
    """Inverted generational distance: the mean distance from a point of `front` to the set `f`.

    Over the R distances d, `convention="mean"` gives (Σ dᵖ / R)^(1/p), and "sum" gives Van
    Veldhuizen's (Σ dᵖ)^(1/p) / R. An empty set gives inf. It takes O(m N R) time.

    >>> float(igd([[0, 1]], [[0, 0], [0, 1]]))
    0.5
    """
    f, mask, front, known = _checked(f, front, mask)
    return _average(_least_costs(squared_distances, f, mask, front), known, p, convention)


@keeps_precision
def igd_plus(
    f: Points,
    front: References,
    mask: Mask | None = None,
    *,
    p: float = 1,
    convention: str = "mean",
) -> Float[Array, ""]:
    """IGD+: `igd` over only the objectives in which a point is worse (Ishibuchi et al. 2015)."""
    f, mask, front, known = _checked(f, front, mask)
    return _average(_least_costs(squared_shortfalls, f, mask, front), known, p, convention)


@keeps_precision
def gd(
    f: Points,
    front: References,
    mask: Mask | None = None,
    *,
    p: float = 1,
    convention: str = "mean",
) -> Float[Array, ""]:
    """Generational distance: the mean distance from a point of `f` to `front`. See `igd`."""
    f, mask, front, known = _checked(f, front, mask)
    return _average(_least_costs(squared_distances, front, known, f), mask, p, convention)


@keeps_precision
def delta_p(
    f: Points,
    front: References,
    mask: Mask | None = None,
    *,
    p: float = 1,
    convention: str = "mean",
) -> Float[Array, ""]:
    """The averaged Hausdorff distance: the greater of `gd` and `igd` (Schütze et al. 2012)."""
    return jnp.maximum(*[side(f, front, mask, p=p, convention=convention) for side in (gd, igd)])


def _excess(f: Float[Array, "N m"], targets: Float[Array, "R m"]) -> Float[Array, "N R"]:
    return (f[:, None] - targets[None]).max(axis=2)


@keeps_precision
def epsilon(f: Points, front: References, mask: Mask | None = None) -> Float[Array, ""]:
    """Additive epsilon: the least shift after which `f` weakly dominates `front`; inf if empty.

    >>> float(epsilon([[1, 2]], [[0, 0]]))
    2.0
    """
    f, mask, front, known = _checked(f, front, mask)
    return jnp.where(known, _least_costs(_excess, f, mask, front), -jnp.inf).max()


def _tchebycheff(f: Float[Array, "N m"], weights: Float[Array, "R m"]) -> Float[Array, "N R"]:
    return (jnp.abs(f)[:, None] * weights[None]).max(axis=2)


@keeps_precision
def r2(
    f: Points, weights: References, ideal: Vector = 0.0, mask: Mask | None = None
) -> Float[Array, ""]:
    """The R2 indicator: the mean over `weights` (W, m) of the best value of max w |f - ideal|.

    `operators.spread_weights` makes weights. An empty set gives inf. It takes O(m N W) time.
    """
    f, mask, weights, known = _checked(f, weights, mask, "weights")
    ideal = checks.floats("ideal", ideal)
    if ideal.shape not in [(), f.shape[1:]]:
        raise ValueError(f"ideal must have {f.shape[1]} values, got shape {ideal.shape}")
    best = _least_costs(_tchebycheff, f - jnp.broadcast_to(ideal, f.shape), mask, weights)
    return best.mean(where=known)

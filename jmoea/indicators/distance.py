"""Distances between a set and a reference front."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoea.core import checks
from jmoea.pareto.geometry import safe_sqrt, squared_distances

_PAIRS_AT_ONCE = 2**22


def squared_shortfalls(f: Array, targets: Array) -> Array:
    """(len(f), len(targets)): the squared d+ distance, which counts only where `f` is worse."""
    gaps = (jnp.maximum(a[:, None] - z[None], 0) for a, z in zip(f.T, targets.T, strict=True))
    return sum((gap**2 for gap in gaps), jnp.zeros((), f.dtype))


def with_front(f: Any, front: Any, mask: Any) -> tuple[Array, ...]:
    """Checked points and reference front, each with its mask. An empty `f` gains a masked row."""
    front, known = checks.points(front, name="front")
    if not len(front):
        raise ValueError("front must have at least one point")
    f, mask = checks.points(f, mask, width=front.shape[1])
    if f.shape[1] != front.shape[1]:
        raise ValueError(f"f has {f.shape[1]} objectives, but front has {front.shape[1]}")
    if not len(f):
        f, mask = jnp.zeros_like(front[:1]), jnp.zeros(1, bool)
    return f, mask, front, known


@partial(jax.jit, static_argnames="cost")
def least_costs(cost: Any, sources: Array, mask: Array, targets: Array) -> Array:
    """For each target, the least `cost(sources, targets)` over `mask`, in bounded memory."""

    def least(target: Array) -> Array:
        return jnp.where(mask, cost(sources, target[None])[:, 0], jnp.inf).min()

    batch = min(len(targets), max(1, _PAIRS_AT_ONCE // len(sources)))
    return lax.map(least, targets, batch_size=batch)


def average(squares: Array, mask: Array, p: float = 1, convention: str = "mean") -> Array:
    """The average of distances given as squares; inf if there are none."""
    p = checks.real("p", p, low=1)
    count = mask.sum().astype(squares.dtype)
    total = (safe_sqrt(jnp.where(mask, squares, 0)) ** p).sum()
    root = jnp.where(total > 0, jnp.where(total > 0, total, 1) ** (1 / p), 0)
    mean = checks.choice("convention", convention, ["mean", "sum"]) == "mean"
    return jnp.where(count > 0, root / jnp.maximum(count, 1) ** (1 / p if mean else 1), jnp.inf)


def igd(f: Any, front: Any, mask: Any = None, *, p: float = 1, convention: str = "mean") -> Array:
    """Inverted generational distance: from each point of `front` to the nearest of `f`.

    By default the mean distance. Convention "mean" is (Σ dᵖ / R)^(1/p), and "sum" is
    (Σ dᵖ)^(1/p) / R as in Van Veldhuizen's definition. An empty set gives inf. O(m N R).

    >>> float(igd([[0, 1]], [[0, 0], [0, 1]]))
    0.5
    """
    f, mask, front, known = with_front(f, front, mask)
    return average(least_costs(squared_distances, f, mask, front), known, p, convention)


def igd_plus(
    f: Any, front: Any, mask: Any = None, *, p: float = 1, convention: str = "mean"
) -> Array:
    """`igd` counting only the objectives in which a point is worse (Ishibuchi et al. 2015)."""
    f, mask, front, known = with_front(f, front, mask)
    return average(least_costs(squared_shortfalls, f, mask, front), known, p, convention)

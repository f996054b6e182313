"""Reference points for selection by IGD+ (Manoatl Lopez 2019)."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.arrays import Frame, Number
from jmoea.core.population import Population
from jmoea.indicators.distance import squared_shortfalls
from jmoea.operators.supersphere import through_front
from jmoea.operators.survival import first_front
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import directions, extent, normalise, rescale, squared_distances
from jmoea.pareto.order import argmin

# Small beside any real difference in d+, and large beside float32's rounding.
_TIE_BREAK = 1e-3
# The α of α-dominance.
_TRADE_OFF = 1e-3
# Normalised objectives are capped here, so that their squares stay finite.
_FARTHEST = 1e6


def proper_front(points: Population) -> tuple[Float[Array, "N m"], Bool[Array, " N"]]:
    """`first_front`, less the points that lose a thousand times what they gain (α-dominance).

    One such point, barely ahead in one objective and far behind in another, would stretch the frame
    until all the others fell in one corner of it.
    """
    f, mask = first_front(points)
    unit = normalise(f, mask)
    tilted = unit + _TRADE_OFF * unit.sum(axis=1, keepdims=True)
    return f, mask & (dominator_weight(tilted, mask) == 0)


def corners(f: Float[Array, "N m"], front: Bool[Array, " N"]) -> Bool[Array, " N"]:
    """A mask of the front's points nearest in angle to each axis. Empty up to 3 objectives.

    Selection within the population's own range must keep them. Among many objectives, one that
    starts with a small range otherwise shrinks to nothing, and nothing draws it back.
    """
    kept, n_obj = jnp.zeros(len(f), bool), f.shape[1]
    if n_obj <= 3:
        return kept
    chords = squared_distances(directions(normalise(f, front)), jnp.eye(n_obj, dtype=f.dtype))
    return kept.at[argmin(jnp.where(front[:, None], chords, jnp.inf))].set(True) & front


def in_frame(points: Population, frame: Frame) -> Float[Array, "N m"]:
    """Normalised objectives, 0 for infeasible points."""
    return jnp.where(
        points.feasible[:, None], jnp.clip(rescale(points.f, *frame), -_FARTHEST, _FARTHEST), 0
    )


def supersphere_targets(
    points: Population, frame: Frame, weights: Float[Array, "k m"]
) -> Float[Array, "k m"]:
    return through_front(in_frame(points, frame), proper_front(points)[1], weights)


def ahead(unit: Float[Array, "N m"], expand: Number, translate: Number) -> Float[Array, "N m"]:
    """Move normalised points of a front beyond it, so that no point has reached them yet."""
    return expand * unit - translate


def forcing_rows(cost: Float[Array, "N k"], kept: Bool[Array, " N"]) -> Float[Array, "N k"]:
    """Costs under which the rows of `kept` are all assigned."""
    # No more than makes such a row the cheapest for every target, to keep the costs' precision.
    return cost + jnp.where(kept[:, None], 0, jnp.where(kept[:, None], cost, 0).max())


def costs(
    f: Float[Array, "N m"],
    mask: Bool[Array, " N"],
    targets: Float[Array, "k m"],
    plus: bool = True,
    handicap: Float[Array, " N"] | None = None,
) -> Float[Array, "N k"]:
    """(len(f), len(targets)): d+, or the Euclidean distance. Rows outside `mask` cost the most.

    d+ is 0 for every point that reaches a target, so a little of each point's `handicap` is added:
    by default, the mean of its objectives.
    """
    cost = jnp.sqrt((squared_shortfalls if plus else squared_distances)(f, targets))
    if plus:
        if handicap is None:
            handicap = (f - extent(f, mask)[0][None]).mean(axis=1)
        cost += _TIE_BREAK * handicap[:, None]
    return jnp.where(mask[:, None], cost, 2 * jnp.where(mask[:, None], cost, 0).max() + 1)

"""How the arms choose parents."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jmoea.algorithms.auto.arms.arm import View
from jmoea.core.population import take
from jmoea.core.random import Draws
from jmoea.operators.mating import distinct, tournament
from jmoea.pareto.geometry import squared_distances


def two_neighbours(
    random: Draws, view: View, rows: Int[Array, " k"], among: int
) -> Int[Array, "2 k"]:
    """For each row, two others of the `among` members nearest to it in the objectives."""
    among = min(among, view.population.size)
    near = lax.top_k(-squared_distances(take(view.unit, rows), view.unit), among)[1].T
    return jnp.take_along_axis(near, distinct(random, among, 2, jnp.zeros_like(rows)), axis=0)


def across_gaps(random: Draws, view: View, count: int) -> Int[Array, "2 k"]:
    """Pairs of members on either side of a gap in the front. Wider gaps are drawn more often.

    A spot is drawn on the line between two members, and the nearest member on each side is taken.
    """
    a, b = take(view.unit, tournament(random, view.standing, 4 * count).reshape(2, -1))
    spots = a + random.uniform(len(a), 1) * (b - a)
    # The front, or the best two members if it has only one.
    best = view.standing.argmin()
    eligible = view.standing <= view.standing.at[best].set(view.standing.max()).min()

    def squares(points: Array) -> Array:
        return jnp.where(eligible[None], squared_distances(points, view.unit), jnp.inf)

    beyond = ((view.unit[None] - spots[:, None]) * (b - a)[:, None]).sum(axis=2) > 0
    on_side = jnp.where(jnp.stack([beyond, ~beyond]), squares(spots)[None], jnp.inf)
    found = jnp.isfinite(on_side.min(axis=2))
    pairs = jnp.where(found, on_side.argmin(axis=2), squares(spots).argmin(axis=1)[None])
    pairs = pairs.astype(jnp.int32).reshape(2, 2, count)
    # Of two gaps, the one whose middle is farther from all members.
    middles = take(view.unit, pairs).mean(axis=0).reshape(2 * count, -1)
    widths = squares(middles).min(axis=1).reshape(2, count)
    return jnp.where((widths[0] >= widths[1])[None], pairs[:, 0], pairs[:, 1])

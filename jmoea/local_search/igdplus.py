"""The IGD+ local search."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jmoea.core.population import Population, take, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import choice, integer, real
from jmoea.local_search.engine import Engine, Search, evaluate
from jmoea.operators import targets
from jmoea.operators.differential import de_trial
from jmoea.operators.mating import distinct
from jmoea.operators.scalarising import best_for_each, merit
from jmoea.operators.weights import spread_weights
from jmoea.pareto.geometry import extent

_COLLAPSED = 1e-3


class IGDPlusSearch(Engine):
    """Differential evolution towards a target per point, by d+ (Manoatl Lopez 2019, §7.2.2).

    For each target, the nearest point and two of its neighbourhood make a trial; the nearest of
    all points and trials stays. It needs no gradients. The thesis gives only F: the other defaults
    are this library's.

    Args:
        reference: "supersphere" fits the targets to the front (ch. 7); "points" takes the front's
            own points (ch. 9). Either is expanded and translated, in normalised objectives.
        neighbours: The size of a target's neighbourhood.
    """

    reference: str = choice(default="supersphere", options=["supersphere", "points"])
    neighbours: int = integer(default=10, low=3)
    F: float = real(default=0.5)
    CR: float = real(default=1.0, high=1)
    expand: float = real(default=1.0)
    translate: float = real(default=0.05)

    def begin(self, problem: ProblemBase, points: Population, guide: Population) -> Any:
        (low, high), widest = targets.frame_of(guide), extent(guide.f, guide.feasible)[1]
        # A front of nearly one point would put every target in the same place.
        frame = low, jnp.where(high - low > _COLLAPSED * (widest - low), high, widest)
        if self.reference == "points":
            aims = targets.in_frame(guide if guide.size == points.size else points, frame)
        else:
            weights = jnp.asarray(spread_weights(points.size, problem.n_obj), problem.dtype)
            aims = targets.supersphere_targets(guide, frame, weights)
        return frame, targets.ahead(aims, self.expand, self.translate)

    def iterate(self, problem: ProblemBase, search: Search, random: Draws) -> Search:
        (frame, aims), points = search.memory, search.population
        if points.size < 3:
            raise ValueError("IGDPlusSearch needs at least 3 points")

        def merits(pool: Population) -> Any:
            return merit(
                targets.costs(targets.in_frame(pool, frame), pool.feasible, aims),
                pool.violation[:, None],
            )

        size = min(self.neighbours, points.size)
        near, base = lax.top_k(~merits(points).T, size)[1], jnp.zeros(points.size, jnp.int32)
        picks = jnp.stack([base, *distinct(random, size, 2, base)])
        donors = take(points.x, jnp.take_along_axis(near.T, picks, axis=0))
        # Until most points are feasible, those few would be every target's base.
        donors = donors.at[0].set(
            where(2 * points.feasible.sum() >= points.size, donors[0], points.x)
        )
        search, trials = evaluate(
            problem, search, de_trial(random, donors[0], donors, self.F, self.CR)
        )
        pool = points.join(trials)
        return search.replace(population=pool.take(best_for_each(merits(pool), pool.feasible)))

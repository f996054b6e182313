"""The one place where the arms' requests meet the problem."""

import itertools
from collections.abc import Mapping
from functools import partial

from jax import Array, lax
from jaxtyping import Bool, Int

from jmoea.core.fence import fence
from jmoea.core.population import Population, join, take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.query import Answer, Query
from jmoea.core.struct import Struct, static, zeros_like_result
from jmoea.local_search.derivatives import Gradients, Scalars, linearise


class Wish(Struct):
    """A descent's `scalars` for the first `size` points, to be differentiated if it is `due`."""

    due: Bool[Array, ""]
    scalars: Scalars
    size: int = static()


class ArmQuery(Query):
    """The first `count` points, which is one of `sizes`, and each descent's wish."""

    count: Int[Array, ""]
    wishes: Mapping[str, Wish]
    sizes: tuple[int, ...] = static()

    def answer(self, problem: ProblemBase) -> Answer:
        """The points followed by blanks, and the gradients by wish.

        The rows are cut where requests can end, and each stretch has one call. So under `vmap`,
        where both sides of a branch run, a step still evaluates no more than the largest request.
        """
        x, count, sizes, wishes = fence(self.x), self.count, self.sizes, self.wishes

        def stretch(rows: slice) -> tuple[Population, dict[str, Gradients]]:
            covering = {name: wish for name, wish in wishes.items() if wish.size >= rows.stop}
            if not covering:
                return problem.assess(x[rows]), {}
            points, backward = linearise(problem, x[rows])

            def passes(wish: Wish) -> Gradients:
                wanted = partial(backward, take(wish.scalars, rows).weights(points))
                return lax.cond(wish.due, wanted, lambda: zeros_like_result(wanted))

            return points, {name: passes(wish) for name, wish in covering.items()}

        def skipped(rows: slice) -> tuple[Population, dict[str, Gradients]]:
            points, gradients = zeros_like_result(lambda: stretch(rows))
            return points.blanks(points.size), gradients

        first, *others = (slice(*ends) for ends in itertools.pairwise([0, *sorted(set(sizes))]))
        parts = [stretch(first)]
        parts += [
            lax.cond(count >= rows.stop, partial(stretch, rows), partial(skipped, rows))
            for rows in others
        ]
        gradients = {
            name: join(*(found[name] for _, found in parts if name in found)) for name in wishes
        }
        return Answer(join(*(points for points, _ in parts)), gradients=gradients)

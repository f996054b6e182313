"""The one place where the arms' requests meet the problem."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial

from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population, join, take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct, static, zeros_like_result
from jmoea.local_search.derivatives import Gradients, Scalars, linearise


class Wish(Struct):
    """A descent's `scalars` for the first `size` points, to be differentiated if it is `due`."""

    due: Bool[Array, ""]
    scalars: Scalars
    size: int = static()


def evaluate(
    problem: ProblemBase,
    x: Float[Array, "k n"],
    count: Int[Array, ""],
    sizes: Sequence[int],
    wishes: Mapping[str, Wish],
) -> tuple[Population, dict[str, Gradients]]:
    """The first `count` points, which is one of `sizes`, then blanks; and each wish's gradients.

    The rows are cut where requests can end, and each stretch has one call. So under `vmap`, where
    both sides of a branch run, a step still evaluates no more than the largest request.
    """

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
    return join(*(points for points, _ in parts)), gradients

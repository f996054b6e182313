"""What `Auto` asks to have evaluated and differentiated."""

import itertools
from collections.abc import Mapping
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jmoea.algorithms.auto.arms.restoration import Children
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.fusion import unfused
from jmoea.core.population import Population, join, take
from jmoea.core.problem_base import ProblemBase
from jmoea.core.request import Answer, Gradients, Request
from jmoea.core.struct import Struct, leaf, static, zeros_like_result
from jmoea.evaluation.derivatives import Scalars, linearise
from jmoea.operators.survival import contenders


class GradientRequest(Struct):
    """Scalar functions to differentiate at the first `size` points, if the request is `due`."""

    due: Bool[Array, ""]
    scalars: Scalars
    size: int = static()


class ArmRequest(Request):
    """One arm's points. It holds all that its answer needs, so another can be made meanwhile.

    Attributes:
        arm: The index of the arm that asks.
        restoring: With constraints, where each child came from and whether it was projected.
        view: With descents, the run as the arm saw it, which saves computing that again.
        descents: By name, the gradients that each descent wants.
        sizes: With descents, how many of the rows of `x` each arm fills.
    """

    arm: Int[Array, ""]
    restoring: tuple[Children, Bool[Array, " k"]] | None = leaf(default=None)
    view: View | None = leaf(default=None)
    descents: Mapping[str, GradientRequest] | None = leaf(default=None)
    sizes: tuple[int, ...] = static(default=())

    @property
    def count(self) -> Int[Array, ""]:
        return jnp.array(self.sizes, jnp.int32)[self.arm]

    def answer(self, problem: ProblemBase) -> Answer:
        """The points followed by blanks, and the gradients by descent.

        The rows are cut where requests can end, and each stretch has one call. So under `vmap`,
        where both sides of a branch run, a step still evaluates no more than the largest request.
        """
        if not self.descents:
            return super().answer(problem)
        x, count, sizes, descents = unfused(self.x), self.count, self.sizes, self.descents

        def stretch(rows: slice) -> tuple[Population, dict[str, Gradients]]:
            covering = {name: asked for name, asked in descents.items() if asked.size >= rows.stop}
            if not covering:
                return problem.assess(x[rows]), {}
            points, backward = linearise(problem, x[rows])

            def passes(asked: GradientRequest) -> Gradients:
                wanted = partial(backward, take(asked.scalars, rows).weights(contenders(points)[0]))
                return lax.cond(asked.due, wanted, lambda: zeros_like_result(wanted))

            return points, {name: passes(asked) for name, asked in covering.items()}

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
            name: join(*(found[name] for _, found in parts if name in found)) for name in descents
        }
        return Answer(join(*(points for points, _ in parts)), gradients=gradients)

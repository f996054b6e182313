"""Matching the points that the user tells to those that `Auto` last asked for."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population
from jmoea.core.struct import Struct


class Pending(Struct):
    """The points of the last `ask`. Those that are no longer `waiting` have their results."""

    points: Population
    waiting: Bool[Array, " b"]

    def places(self, x: Float[Array, "k n"]) -> Int[Array, " k"]:
        """For each told point, the place of the waiting one that it answers, or else b.

        If a whole batch is told at once, its altered points answer the remaining places in order.
        """
        asked, size = self.points.x, self.points.size
        is_equal = (x[:, None] == asked[None]).all(axis=2) & self.waiting[None]
        # The second copy of a told point answers the second copy of an asked one, and so on.
        copies = jnp.tril((asked[:, None] == asked[None]).all(axis=2) & self.waiting[None])
        answers = is_equal & (is_equal.cumsum(axis=0) == copies.sum(axis=1)[None])
        if len(x) == size:
            rows, places = ~answers.any(axis=1), ~answers.any(axis=0)
            in_order = rows.cumsum()[:, None] == places.cumsum()[None]
            answers |= self.waiting.all() & in_order & rows[:, None] & places[None]
        return jnp.where(answers.any(axis=1), answers.argmax(axis=1), size).astype(jnp.int32)

    def answered(self, places: Int[Array, " k"], points: Population) -> "Pending":
        waiting = self.waiting.at[places].set(False, mode="drop")
        return Pending(self.points.put(places, points), waiting)

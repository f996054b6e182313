"""Matching the points that the user tells to those that `Auto` has asked for."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct
from jmoea.numerics.box import in_widths

# It remembers at least this many batches, and at least this many points.
_BATCHES, _POINTS = 4, 16
# A told point may differ from the asked one by this share of each variable's range.
_DEVIATION = 0.02


class Pending(Struct):
    """The points of the recent asks, newest first. Those that have not been told are `waiting`.

    Attributes:
        arms: The arm that asked for each point.
        latest: The results of the last ask, as far as they have been told.
    """

    x: Float[Array, "R n"]
    arms: Int[Array, " R"]
    waiting: Bool[Array, " R"]
    latest: Population

    @classmethod
    def empty(cls, blanks: Population) -> "Pending":
        rows = blanks.size * max(_BATCHES, _POINTS // blanks.size)
        x = jnp.zeros((rows, blanks.x.shape[1]), blanks.x.dtype)
        return cls(x, jnp.zeros(rows, jnp.int32), jnp.zeros(rows, bool), blanks)

    def asking(self, x: Float[Array, "k n"], arm: Int[Array, ""]) -> "Pending":
        """With a new batch in front, for which the oldest one makes room."""
        new = x, jnp.full(len(x), arm), jnp.ones(len(x), bool)
        pairs = zip(new, (self.x, self.arms, self.waiting), strict=True)
        x, arms, waiting = (jnp.concatenate([first, old[: -len(first)]]) for first, old in pairs)
        return Pending(x, arms, waiting, self.latest)

    def places(self, problem: ProblemBase, x: Float[Array, "k n"]) -> Int[Array, " k"]:
        """For each told point, the nearest waiting one if that is near enough, or else R.

        If exactly one batch is told and none of it answers an earlier ask, it answers the last
        one however much it was altered. Its points then take the remaining places in order.
        """
        size, none = self.latest.size, len(self.x)

        def claim(waiting: Array, point: Array) -> tuple[Array, Array]:
            gaps = jnp.abs(in_widths(problem, self.x - point[None])).max(axis=1)
            gaps = jnp.where(waiting, gaps, jnp.inf)
            place = jnp.where(gaps.min() <= _DEVIATION, gaps.argmin().astype(jnp.int32), none)
            return waiting.at[place].set(False, mode="drop"), place

        left, places = lax.scan(claim, self.waiting, x)
        if len(x) != size:
            return places
        is_whole = self.waiting[:size].all() & (left == self.waiting)[size:].all()
        free = jnp.flatnonzero(left[:size], size=size).astype(jnp.int32)
        in_order = free[(places == none).cumsum(dtype=jnp.int32) - 1]
        return jnp.where(is_whole & (places == none), in_order, places)

    def answered(self, places: Int[Array, " k"], points: Population) -> "Pending":
        waiting = self.waiting.at[places].set(False, mode="drop")
        return self.replace(waiting=waiting, latest=self.latest.put(places, points))

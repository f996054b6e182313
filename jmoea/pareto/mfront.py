"""The M-front: an archive of non-dominated points that is updated one point at a time."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core import checks
from jmoea.core.arrays import Count, Numbers, Points, Vector
from jmoea.core.population import Population
from jmoea.core.precision import warn_if_lost
from jmoea.core.struct import Struct, leaf, static
from jmoea.pareto.dominance import dominates
from jmoea.pareto.order import argmin

_CHUNK = 64


class MFront(Struct):
    """An archive of non-dominated points (Drozdík 2015, ch. 6). Its methods are pure and jittable.

    The members are listed in order of each objective. Whatever dominates a newcomer, or is
    dominated by it, lies between it and any one member in some list, so only those are compared.

    Departures, for fixed shapes: the lists are arrays, so an accepted point costs O(m capacity);
    and that member is `near` or else the nearest by a vector scan, not by a K-d tree.

    When it overflows, the point with the least crowding distance goes, and `pruned` counts it. A
    later newcomer may then be accepted although a removed point dominates it.

    Attributes:
        f, x, mask: The slots, one more than the capacity. An empty one has `f` at inf.
        order: (m, slots), the slots sorted by each objective.
        constraints: In a run's archive, the members' constraint values, as in `Population`.
        comparisons: Dominance comparisons so far, counted as in the thesis's Algorithm 8.

    >>> front = MFront.empty(10, 2).extend([[1, 3], [2, 2], [2, 1], [2, 1]])
    >>> front.front()[1].tolist()
    [[1.0, 3.0], [2.0, 1.0]]
    """

    f: Float[Array, "slots m"]
    x: Float[Array, "slots n"]
    order: Int[Array, "m slots"]
    comparisons: Float[Array, ""]
    pruned: Int[Array, ""]
    keep_copies: bool = static(default=False)
    constraints: Float[Array, "slots c"] | None = leaf(default=None)

    @classmethod
    def empty(
        cls, capacity: int, n_obj: int, n_var: int = 0, *, keep_copies: bool = False
    ) -> "MFront":
        """Make an archive for `capacity` points. `keep_copies` admits points equal to a member."""
        slots, n_obj = checks.integer("capacity", capacity) + 1, checks.integer("n_obj", n_obj)
        checks.fits(
            f"an archive of {capacity:,} points",
            slots * (2 * n_obj + checks.integer("n_var", n_var, 0)),
        )
        order = jnp.tile(jnp.arange(slots, dtype=jnp.int32), (n_obj, 1))
        f, x = jnp.full((slots, n_obj), jnp.inf, float), jnp.zeros((slots, n_var))
        # A float, as long runs pass 2³¹ comparisons.
        return cls(f, x, order, jnp.zeros(()), jnp.int32(0), keep_copies=keep_copies)

    @property
    def mask(self) -> Bool[Array, "... slots"]:
        return self.f[..., 0] < jnp.inf

    @property
    def size(self) -> Int[Array, "..."]:
        return self.mask.sum(axis=-1, dtype=jnp.int32)

    def _slots(self) -> Population:
        """Every slot as a point, in NumPy arrays. The empty ones are infeasible."""
        kept = jax.device_get(self)
        violation = cast(Array, np.where(kept.mask, 0, np.inf).astype(kept.f.dtype))
        return Population(kept.x, kept.f, violation, constraints=kept.constraints)

    def front(self) -> tuple[np.ndarray, np.ndarray]:
        """The members `(x, f)` as NumPy arrays, sorted by the first objective."""
        rows = np.asarray(self.order)[0, : int(self.size)]
        return np.asarray(self.x)[rows], np.asarray(self.f)[rows]

    def insert(self, f: Vector, x: Numbers | None = None, *, near: Count | None = None) -> "MFront":
        """Return the archive with the point `f` (m,) added, unless it is dominated or not finite.

        `near` is the slot of a member close to the point, from which the search starts.
        """
        return self._add([f], None if x is None else [x], near=near)

    def extend(self, f: Points, x: Numbers | None = None) -> "MFront":
        """Return the archive after inserting every row of `f` in turn."""
        return self._add(f, x)

    def fitted_to(self, points: Population) -> "MFront":
        """Return the archive with room for the constraint values that `points` have."""
        if points.constraints is None or self.constraints is not None:
            return self
        shape = len(self.f), points.constraints.shape[1]
        return self.replace(constraints=jnp.full(shape, jnp.inf, self.x.dtype))

    def record(self, points: Population) -> "MFront":
        """Insert the feasible points of a population, with their constraint values."""
        return self._add(points.feasible_f, points.x, points.constraints)

    def _add(
        self,
        f: object,
        x: object,
        constraints: Float[Array, "k c"] | None = None,
        near: Count | None = None,
    ) -> "MFront":
        """Constraint values are inserted as further columns of `x`, and split off afterwards."""
        given, f = f, checks.floats("f", f)
        warn_if_lost("f", given, self.f.dtype)
        x = jnp.zeros((len(f), self.x.shape[1])) if x is None else checks.floats("x", x)
        for name, new, width in [("f", f, self.f.shape[1]), ("x", x, self.x.shape[1])]:
            if new.shape != (len(f), width):
                raise ValueError(f"{name} needs {width} values per point, got {new.shape[1:]}")
        f, x = f.astype(self.f.dtype), x.astype(self.x.dtype)
        if self.constraints is None:
            return _extend(self, f, x, near)
        if constraints is None:
            constraints = jnp.full((len(x), self.constraints.shape[1]), jnp.inf, x.dtype)
        wide = self.replace(x=jnp.hstack([self.x, self.constraints]), constraints=None)
        wide, n_var = _extend(wide, f, jnp.hstack([x, constraints]), near), x.shape[1]
        return wide.replace(x=wide.x[:, :n_var], constraints=wide.x[:, n_var:])

    def remove(self, slots: Numbers) -> "MFront":
        """Return the archive without the given slots, which are indices or a mask."""
        slots = jnp.asarray(slots)
        gone = ~self.mask | slots if slots.dtype == bool else (~self.mask).at[slots].set(True)
        last = gone[self.order]
        places = jnp.where(last, len(gone) - last.cumsum(axis=1), (~last).cumsum(axis=1) - 1)
        order = jax.vmap(lambda slots, to: slots.at[to].set(slots, unique_indices=True))(
            self.order, places
        )
        return self.replace(f=jnp.where(gone[:, None], jnp.inf, self.f), order=order)

    def _sorted_values(self) -> Float[Array, "m slots"]:
        return jnp.take_along_axis(self.f.T, self.order, axis=1)

    def _scan_lists(
        self, starts: Int[Array, " m"], lengths: Int[Array, " m"], test: Callable, stop_early: bool
    ) -> tuple[Bool[Array, " slots"], Int[Array, ""]]:
        """Test the members in a stretch of each list: which passed, and how many were tested."""
        ends, slots = lengths.cumsum(dtype=jnp.int32), len(self.f)

        def chunk(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            done, passed, tested = carry
            t = done + jnp.arange(_CHUNK, dtype=jnp.int32)
            k = jnp.minimum((t[:, None] >= ends[None]).sum(axis=1), len(ends) - 1)
            slot = self.order[k, starts[k] + t - (ends - lengths)[k]]
            hits = (t < ends[-1]) & test(self.f[slot])
            tested = jnp.where(hits, t + 1, tested).min() if stop_early else tested
            passed = passed.at[jnp.where(hits, slot, slots)].set(True, mode="drop")
            return done + _CHUNK, passed, tested

        start = jnp.int32(0), jnp.zeros(slots, bool), ends[-1]
        return lax.while_loop(lambda carry: carry[0] < carry[2], chunk, start)[1:]

    def _accept(
        self, f: Float[Array, " m"], x: Float[Array, " n"], beaten: Bool[Array, " slots"]
    ) -> "MFront":
        front = self.remove(beaten)
        slot, index = argmin(front.mask), jnp.arange(len(self.f), dtype=jnp.int32)[None]
        place = (front._sorted_values() <= f[:, None]).sum(axis=1, keepdims=True)
        old = (front.order == slot).argmax(axis=1, keepdims=True)
        order = jnp.where(
            (index > place) & (index <= old), jnp.roll(front.order, 1, axis=1), front.order
        )
        order = jnp.where(index == place, slot, order)
        front = front.replace(f=front.f.at[slot].set(f), x=front.x.at[slot].set(x), order=order)
        return lax.cond(front.mask.all(), MFront._pruned, lambda same: same, front)

    def _pruned(self) -> "MFront":
        lists = self._sorted_values()
        span = lists[:, -1:] - lists[:, :1]
        gaps = jnp.pad(lists[:, 2:] - lists[:, :-2], ((0, 0), (1, 1)), constant_values=jnp.inf)
        crowding = jnp.zeros_like(lists[0]).at[self.order].add(jnp.where(span > 0, gaps / span, 0))
        return self.remove(argmin(crowding)).replace(pruned=self.pruned + 1)


def _insert(
    front: MFront, f: Float[Array, " m"], x: Float[Array, " n"], near: Count | None
) -> MFront:
    nearest = argmin(jnp.abs(front.f - jnp.where(jnp.isfinite(f), f, 0)[None]).sum(axis=1))
    ref = front.f[nearest if near is None else jnp.where(front.mask[near], near, nearest)]

    def refuses(members: Array) -> Array:
        if front.keep_copies:
            return dominates(members, f)
        return (members <= jnp.broadcast_to(f, members.shape)).all(axis=-1)

    def search() -> MFront:
        low, high = jnp.minimum(f, ref)[None], jnp.maximum(f, ref)[None]
        starts = (front.f < low).sum(axis=0, dtype=jnp.int32)
        lengths = ((front.f <= high) & front.mask[:, None]).sum(axis=0, dtype=jnp.int32) - starts
        beaten, lower = front._scan_lists(
            starts, jnp.where(f < ref, lengths, 0), lambda a: dominates(f, a), False
        )
        refused, upper = front._scan_lists(
            starts, jnp.where((ref < f) & ~beaten.any(), lengths, 0), refuses, True
        )
        counted = front.replace(comparisons=front.comparisons + (lower + upper).astype(f.dtype))
        return lax.cond(refused.any(), lambda: counted, lambda: counted._accept(f, x, beaten))

    usable = jnp.isfinite(f).all()
    front = front.replace(
        comparisons=front.comparisons + (usable & (ref[0] < jnp.inf)).astype(f.dtype)
    )
    return lax.cond(usable & ~refuses(ref), search, lambda: front)


@jax.jit
def _extend(
    front: MFront, f: Float[Array, "N m"], x: Float[Array, "N n"], near: Count | None
) -> MFront:
    return lax.scan(lambda front, point: (_insert(front, *point, near), None), front, (f, x))[0]

"""Mutation and crossover of permutations, which preserve position, order or adjacency.

Rows are permutations of 0 to n - 1. See Eiben and Smith 2015, §4.5.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jmoea.core.random import Draws

Rows = Int[Array, "k n"]

# Or-opt's longest block (Or 1976).
_LONGEST_BLOCK = 3


def _places(rows: Rows) -> Int[Array, "1 n"]:
    return jnp.arange(rows.shape[1], dtype=jnp.int32)[None]


def _at(rows: Rows, places: Int[Array, "k p"]) -> Int[Array, "k p"]:
    return jnp.take_along_axis(rows, places, axis=1, mode="promise_in_bounds")


def _scattered(onto: Rows, places: Rows, values: Rows) -> Rows:
    """Places beyond the end are dropped."""
    return onto.at[jnp.arange(len(onto), dtype=jnp.int32)[:, None], places].set(values, mode="drop")


def _inverse(rows: Rows) -> Rows:
    return _scattered(rows, rows, jnp.broadcast_to(_places(rows), rows.shape))


def _two_places(random: Draws, rows: Rows) -> tuple[Int[Array, "k 1"], Int[Array, "k 1"]]:
    """Distinct and ascending."""
    count, length = rows.shape
    i = random.integers(length, count, 1)
    j = (i + 1 + random.integers(max(length - 1, 1), count, 1)) % length
    return jnp.minimum(i, j), jnp.maximum(i, j)


def _reversed(rows: Rows, i: Int[Array, "k 1"], j: Int[Array, "k 1"]) -> Rows:
    places = _places(rows)
    return _at(rows, jnp.where((i <= places) & (places <= j), i + j - places, places))


def swap(random: Draws, rows: Rows) -> Rows:
    """Two items change places or, half of the time, three items rotate."""
    (i, j), places = _two_places(random, rows), _places(rows)
    k = random.integers(2 * rows.shape[1], len(rows), 1)
    k = jnp.where((k < rows.shape[1]) & (k != i), k, j)
    sources = jnp.where(places == k, i, jnp.where(places == j, k, places))
    return _at(rows, jnp.where(places == i, j, sources))


def insertion(random: Draws, rows: Rows) -> Rows:
    """An item, or now and then a short block, moves elsewhere. The others keep their order."""
    (i, j), places = _two_places(random, rows), _places(rows)
    block = 1 + random.integers(_LONGEST_BLOCK, 2, len(rows), 1).min(axis=0)
    shift = jnp.minimum(block, j - i) * (1 - 2 * random.integers(2, len(rows), 1))
    turned = i + (places - i + shift) % (j - i + 1)
    return _at(rows, jnp.where((i <= places) & (places <= j), turned, places))


def reversal(random: Draws, rows: Rows) -> Rows:
    """A stretch is reversed, which changes two edges of a tour: 2-opt's move (Croes 1958)."""
    return _reversed(rows, *_two_places(random, rows))


def cycle_crossover(random: Draws, a: Rows, b: Rows) -> Rows:
    """Each item stands where it does in one parent (Oliver et al. 1987). A coin picks per cycle."""
    following, cycle = _at(_inverse(a), b), jnp.broadcast_to(_places(a), a.shape)
    # By doubling the stride, each place finds the least place of its cycle.
    for _ in range((a.shape[1] - 1).bit_length()):
        cycle, following = jnp.minimum(cycle, _at(cycle, following)), _at(following, following)
    return jnp.where(_at(random.integers(2, *a.shape), cycle) == 0, a, b)


def order_crossover(random: Draws, a: Rows, b: Rows) -> Rows:
    """A stretch of `a` stays, the rest takes the order of `b` (Falkenauer and Bouffouix 1991)."""
    (i, j), in_a = _two_places(random, a), _at(_inverse(a), b)
    moves = (in_a < i) | (in_a > j)
    rank = jnp.cumsum(moves, axis=1, dtype=jnp.int32) - 1
    places = jnp.where(rank < i, rank, rank + j - i + 1)
    return _scattered(a, jnp.where(moves, places, a.shape[1]), b)


def edge_crossover(random: Draws, a: Rows, b: Rows) -> Rows:
    """`a` gains an edge of `b` by one reversal: a step of inver-over (Tao and Michalewicz 1998)."""
    first = random.integers(a.shape[1], len(a), 1)
    ends = _at(_inverse(a), _at(b, jnp.hstack([first, (first + 1) % a.shape[1]])))
    return _reversed(a, ends.min(axis=1, keepdims=True) + 1, ends.max(axis=1, keepdims=True))


def placements(rows: Rows) -> Rows:
    """A number below n² for each item at its place."""
    return _places(rows) * rows.shape[1] + rows


def successions(rows: Rows) -> Rows:
    """A number below n² for each item and the next."""
    return rows * rows.shape[1] + jnp.roll(rows, -1, axis=1)


def edges(rows: Rows) -> Rows:
    """As `successions`, whichever way they are travelled."""
    following = jnp.roll(rows, -1, axis=1)
    return jnp.minimum(rows, following) * rows.shape[1] + jnp.maximum(rows, following)


class Style(NamedTuple):
    """A move, a crossover, and the features of which both keep the most."""

    move: Callable[[Draws, Rows], Rows]
    cross: Callable[[Draws, Rows, Rows], Rows]
    features: Callable[[Rows], Rows]


STYLES = {
    "position": Style(swap, cycle_crossover, placements),
    "order": Style(insertion, order_crossover, successions),
    "adjacency": Style(reversal, edge_crossover, edges),
}

"""Steady-state selection: each newcomer in turn joins, and one point leaves."""

import itertools
from functools import partial
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jmoea.core.fence import fence
from jmoea.core.population import Population, take, where
from jmoea.core.struct import Struct, integer
from jmoea.indicators.contributions import exclusive, on_a_curve
from jmoea.indicators.joint import joint_contributions
from jmoea.indicators.sampled import least_sampled, sampled_exclusive
from jmoea.operators.survival import first_front
from jmoea.pareto.dominance import dominator_weight, first_copies, pareto_better
from jmoea.pareto.geometry import directions, extent, nearest, rescale, squared_distances
from jmoea.pareto.order import argmin, argsort

Memory = TypeVar("Memory")


class Rule(Struct):
    """Who leaves a pool whose last row is the newcomer. By default: the most violating point, or
    else the one with the most dominators, or else the `least` of the front.
    """

    def memory(self, population: Population) -> Any:
        """What the rule keeps between newcomers."""
        return ()

    def least(self, memory: Any, f: Array) -> tuple[Array, Any]:
        raise NotImplementedError

    def forget(self, memory: Any, victim: Array) -> Any:
        """The memory after a point left for another reason than `least`."""
        return memory

    def dominators(self, memory: Any, population: Population) -> Int[Array, " N"] | None:
        """How many members dominate each, which `admit` keeps up to date. None if it is unused."""
        return dominator_weight(population.f, population.feasible)

    def victim(
        self, memory: Any, f: Array, violation: Array, dominators: Array | None
    ) -> tuple[Array, Any]:
        handicap = jnp.zeros(len(f), jnp.int32) if dominators is None else dominators
        # Reversed, so that of equals the newcomer leaves.
        worst = len(f) - 1 - argmin(-violation[::-1], -handicap[::-1])
        return lax.cond(
            (violation[worst] > 0) | (handicap[worst] > 0),
            lambda: (worst, self.forget(memory, worst)),
            lambda: self.least(memory, f),
        )


def _dominance(a: Float[Array, "#k m"], b: Float[Array, "#k m"]) -> Array:
    return pareto_better(list(zip(a.T, b.T, strict=True)))


def replaced(pool: Array, victim: Int[Array, ""]) -> Array:
    """A value per point of a pool, once its last has taken the victim's place."""
    return jnp.where(jnp.arange(len(pool) - 1, dtype=jnp.int32) == victim, pool[-1], pool[:-1])


def admit(
    rule: Rule, memory: Any, population: Population, newcomers: Population, count: Any = None
) -> tuple[Population, Any]:
    """The population and memory after the first `count` newcomers, by default all."""
    size = population.size

    def one(i: Any, carry: Any) -> Any:
        held, dominators, memory = carry
        new = newcomers.f[i], newcomers.violation[i], size + jnp.asarray(i, jnp.int32)
        f, violation = (jnp.concatenate([a, b[None]]) for a, b in zip(held[:2], new, strict=False))

        def beaten_by(row: Array | int) -> Array:
            return (_dominance(f[row][None], f) & (violation[row] <= 0)).astype(jnp.int32)

        if dominators is not None:
            own = (_dominance(f, f[size][None]) & (violation <= 0)).sum(dtype=jnp.int32)
            dominators = jnp.append(dominators, own) + beaten_by(size)
        victim, memory = rule.victim(memory, f, violation, dominators)
        if dominators is not None:
            dominators = replaced(dominators - beaten_by(victim), victim)
        held = tuple(a.at[victim].set(b, mode="drop") for a, b in zip(held, new, strict=True))
        return held, dominators, memory

    held = population.f, population.violation, jnp.arange(size, dtype=jnp.int32)
    start = held, rule.dominators(memory, population), memory
    if newcomers.size == 1 and count is None:
        (*_, source), _, memory = one(0, start)
        return where(source == size, newcomers, population), memory
    (*_, source), _, memory = lax.fori_loop(
        0, newcomers.size if count is None else count, one, start
    )
    return population.join(newcomers).take(source), memory


def admitted_rows(
    rule: Rule,
    memory: Memory,
    f: Float[Array, "pool m"],
    violation: Float[Array, " pool"],
    size: int,
    count: Int[Array, ""] | None = None,
) -> tuple[Int[Array, " size"], Memory]:
    """`admit` for a pool of `size` members and then the newcomers. Gives the survivors' rows."""
    rows = Population(jnp.arange(len(f), dtype=jnp.int32), f, violation)
    survivors, memory = admit(
        rule, memory, rows.take(slice(size)), rows.take(slice(size, None)), count
    )
    return survivors.x, memory


def best_subset(rule: Rule, population: Population, archive: Population) -> Population:
    """The population after it has met the archive's other non-dominated points."""
    f, front = first_front(population.join(archive))
    new = first_copies(f, front)[population.size :]
    queue, count = archive.take(argsort(~new)), new.sum(dtype=jnp.int32)
    return admit(rule, rule.memory(population), population, queue, count)[0]


def below_reference(f: Array, margin: Any, frame: tuple[Array, Array] | None = None) -> Array:
    """Normalised points measured from a reference point `margin` beyond the frame, or their own."""
    low, high = extent(f, jnp.ones(len(f), bool)) if frame is None else frame
    return jnp.minimum(rescale(f, low, high) - 1 - margin, 0)


class Contribution(Rule):
    """The least hypervolume contribution leaves: exact, or estimated along `samples` rays.

    In three objectives, exact contributions are stored and only updated around the points that
    come and go. They and the reference point are renewed once per generation's worth of updates.
    """

    margin: Any
    samples: int | None = integer(default=None)

    def memory(self, population: Population) -> Any:
        if self.samples or population.f.shape[1] != 3:
            return ()
        zeros = jnp.zeros_like(population.f)
        return zeros[:, 0], (zeros[0], zeros[0]), jnp.int32(0)

    def dominators(self, memory: Any, population: Population) -> Int[Array, " N"] | None:
        count = partial(Rule.dominators, self, memory, population)
        if not memory:
            return count()
        # Stored contributions last only while every member is on the front.
        return lax.cond(memory[2] > 0, lambda: jnp.zeros(population.size, jnp.int32), count)

    def forget(self, memory: Any, victim: Array) -> Any:
        return memory and (*memory[:2], jnp.where(victim < len(memory[0]), 0, memory[2]))

    def values(self, y: Array) -> Array:
        return sampled_exclusive(y, self.samples) if self.samples else exclusive(y)

    def least(self, memory: Any, f: Array) -> tuple[Array, Any]:
        if self.samples:
            return least_sampled(below_reference(f, self.margin), self.samples), ()
        if not memory:
            y = below_reference(f, self.margin)
            values = on_a_curve(f, y) if f.shape[1] == 2 else exclusive(y)
            return len(f) - 1 - argmin(values[::-1]), ()
        (held, frame, life), size = memory, len(f) - 1

        def renew() -> Any:
            frame = extent(f, jnp.ones(len(f), bool))
            return exclusive(below_reference(f, self.margin, frame)), frame, jnp.int32(size)

        y = below_reference(f, self.margin, frame)
        own, losses, exact = joint_contributions(y[:size], y[size])
        updated = jnp.append(held - losses, own), frame, life - 1
        values, frame, life = lax.cond(exact & (life > 0), lambda: updated, renew)
        victim = size - argmin(values[::-1])

        def after_leaving() -> tuple[Array, Array]:
            y = below_reference(f, self.margin, frame)
            _, gains, exact = joint_contributions(
                y.at[victim].set(y[size], mode="drop")[:size], y[victim]
            )
            return replaced(values, victim) + gains, jnp.where(exact, life, 0)

        unchanged = (victim == size) & (life < size)
        held, life = lax.cond(unchanged, lambda: (held, life), after_leaving)
        return victim, (held, frame, life)


class AngleContribution(Rule):
    """Of the `candidates` nearest in angle to another point, the least contribution among its
    `neighbours` leaves (Manoatl Lopez 2019, Algorithm 13). Above 3 objectives, the farthest point
    is one more candidate.
    """

    margin: Any
    candidates: int = integer(default=10)
    neighbours: int = integer(default=4)

    def least(self, memory: Any, f: Array) -> tuple[Array, Any]:
        y, index = below_reference(f, self.margin), jnp.arange(len(f), dtype=jnp.int32)
        unit = y + 1 + self.margin
        headings = fence(directions(unit))
        crowded = argsort(nearest(headings, jnp.ones(len(f), bool), 1)[0])[: self.candidates]
        if f.shape[1] > 3:
            crowded = jnp.append(crowded, argmin(-(unit**2).sum(axis=1)))
        chords = squared_distances(take(headings, crowded), headings)
        chords = jnp.where(crowded[:, None] == index[None], jnp.inf, chords)
        near = take(y, lax.top_k(-chords, min(self.neighbours, len(f) - 1))[1])
        # Inclusion and exclusion over the subsets of the neighbours.
        subsets = np.array(list(itertools.product([False, True], repeat=near.shape[1])))
        corners = jnp.where(subsets[None, :, :, None], near[:, None], -jnp.inf).max(axis=2)
        boxes = (-jnp.maximum(corners, take(y, crowded)[:, None])).prod(axis=2)
        return crowded[
            argmin(jnp.where(subsets.sum(axis=1)[None] % 2, -boxes, boxes).sum(axis=1))
        ], ()

"""MoHAEA: every individual learns which operator suits it."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from jmoea.algorithms.genetic import Breeding
from jmoea.core import checks
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws, with_draws
from jmoea.core.state import State
from jmoea.core.struct import flag, real, static
from jmoea.operators.mating import tournament
from jmoea.operators.scalarising import from_ideal, merit, span_above, updated_ideal
from jmoea.operators.survival import masked_f
from jmoea.operators.variation import crossed, exchanged, for_kinds, mutated_discrete
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import directions, squared_distances
from jmoea.pareto.order import argmin

Points = Float[Array, "N n"]
Children = Float[Array, "*children N n"]
Operator = str | Callable[["MoHAEA", Draws, Points, Points], Children]

# The paper's tournament, and its shrink mutation's standard deviation as a part of the range.
_TOURNAMENT, _SHRINK_PARTS = 4, 20


def _sbx(algo: "MoHAEA", random: Draws, x: Points, mates: Points) -> Children:
    return crossed(random, algo.problem, x, mates, algo.crossover_eta, algo.crossover_prob)


def _sometimes(algo: "MoHAEA", random: Draws, changed: Children, x: Children) -> Children:
    prob = 1 / x.shape[-1] if algo.mutation_prob is None else algo.mutation_prob
    mutants = for_kinds(
        algo.problem, "real", lambda: jnp.where(random.uniform(*x.shape) < prob, changed, x), x
    )
    rows = mutated_discrete(random, algo.problem, mutants.reshape(-1, x.shape[-1]), prob)
    return rows.reshape(x.shape)


def _uniform(algo: "MoHAEA", random: Draws, x: Points, mates: Points) -> Children:
    children = exchanged(random, algo.problem, x, mates)
    fresh = algo.problem.sample(random, 2 * len(x)).reshape(children.shape)
    return _sometimes(algo, random, fresh, children)


def _shrink(algo: "MoHAEA", random: Draws, x: Points, mates: Points) -> Children:
    sigma = algo.problem._sides[None] / _SHRINK_PARTS
    return _sometimes(algo, random, x + sigma * random.normal(*x.shape), x)


def _polynomial(algo: "MoHAEA", random: Draws, x: Points, mates: Points) -> Children:
    return algo.mutate(random, x)


_OPERATORS = {"sbx": _sbx, "uniform": _uniform, "shrink": _shrink, "polynomial": _polynomial}
_SETS = {"sm": ("sbx", "uniform", "shrink"), "pm": ("sbx", "uniform", "polynomial")}


def _as_operators(name: str, value: object) -> tuple[Operator, ...]:
    if isinstance(value, str):
        return _SETS[checks.choice(name, value.casefold(), _SETS)]
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(
            f'{name} must be "sm", "pm" or a list of names and functions, got {value!r}'
        )
    return tuple(
        item if callable(item) else checks.choice(name, item, _OPERATORS) for item in value
    )


class MoHAEAState(State):
    """`rates` are the operators' chances. `lesson` is the learning rate δ of the one in use."""

    rates: Float[Array, "N operators"]
    lesson: Float[Array, "N operators"]
    ideal: Float[Array, " m"]


class MoHAEA(Breeding[MoHAEAState]):
    """Self-adapting operator rates along reference directions (Prieto and Gomez 2020).

    arXiv:2004.13925, after HAEA (doi:10.1007/978-3-540-24854-5_113). For each individual x, with
    its direction w and its rates r:

        o ← an operator drawn by r;  y ← the nearest of its children;  δ ~ U(0, 1)
        cost(a) = 1 - cos(f(a), w), plus 1 if the other of x and y dominates a
        x ← y if cost(y) ≤ cost(x)
        rₒ ← (1 + δ) rₒ if cost(y) < cost(x), or else (1 - δ) rₒ;  r ← r / Σ r

    Where the paper is silent: angles are measured from the running ideal point, so that negative
    objectives work; "nearest" is in decision space, so only one child is evaluated; and mutations
    touch each variable with `mutation_prob`.

    Args:
        operators: "sm" or "pm", the paper's two sets, or a list of "sbx", "uniform", "shrink",
            "polynomial" and functions `(algo, random, x, mates) -> children`. `x` and `mates` are
            (N, n), children (N, n) or (count, N, n), and `random.key()` gives a JAX key.
        normalize: Scale each objective by the population's worst value above the ideal point.
    """

    operators: Sequence[Operator] = static(default="sm", check=_as_operators)
    crossover_prob: float = real(default=1.0, high=1)
    normalize: bool = flag(default=False)

    pairwise: ClassVar[bool] = True

    def start(self, state: State, key: PRNGKeyArray) -> MoHAEAState:
        rates = with_draws(key, lambda random: random.uniform(self.pop_size, len(self.operators)))
        rates /= rates.sum(axis=1, keepdims=True)
        ideal = updated_ideal(jnp.inf, state.population)
        return state.extend(MoHAEAState, rates=rates, lesson=jnp.zeros_like(rates), ideal=ideal)

    def _nearest_child(self, operator: Operator, random: Draws, x: Points, mates: Points) -> Points:
        vary = _OPERATORS[operator] if isinstance(operator, str) else operator
        children = jnp.asarray(vary(self, random, x, mates), x.dtype)
        if children.shape[-2:] != x.shape:
            raise ValueError(f"operator {operator!r} must return {x.shape}, got {children.shape}")
        best, *others = children.reshape(-1, *x.shape)
        for child in others:
            is_nearer = ((child - x) ** 2).sum(axis=1) < ((best - x) ** 2).sum(axis=1)
            best = where(is_nearer, child, best)
        return best

    def propose(self, state: MoHAEAState, random: Draws) -> tuple[Points, MoHAEAState]:
        population, count = state.population, len(self.operators)
        dominators = dominator_weight(*masked_f(population)).astype(population.f.dtype)
        fitness = merit(dominators, population.violation)
        winners = tournament(random, fitness, self.pop_size, _TOURNAMENT)
        x, mates = population.x, take(population.x, winners)
        passed = state.rates.cumsum(axis=1)[:, :-1] < random.uniform(self.pop_size, 1)
        drawn = passed.sum(axis=1, dtype=jnp.int32)
        chosen, children = drawn[:, None] == jnp.arange(count, dtype=jnp.int32)[None], x
        for i, operator in enumerate(self.operators):
            child = self._nearest_child(operator, random, x, mates)
            children = where(chosen[:, i], child, children)
        delta = random.uniform(self.pop_size, 1)
        return children, state.replace(lesson=jnp.where(chosen, delta, 0))

    def _headings(
        self, state: MoHAEAState, points: Population, ideal: Float[Array, " m"]
    ) -> Float[Array, "k m"]:
        span = span_above(state.population, ideal) if self.normalize else None
        return directions(from_ideal(points, ideal, span))

    def _contest(
        self, state: MoHAEAState, rivals: Population
    ) -> tuple[MoHAEAState, Bool[Array, " N"]]:
        """The state after each individual has met its rival, and who strictly improved."""
        ideal, parents = updated_ideal(state.ideal, rivals), state.population

        def fitness(points: Population, others: Population) -> Array:
            # The cosine distance, as half the squared chord, which keeps its precision near 0.
            chords = self._headings(state, points, ideal) - directions(self.spread())
            cosine = (chords**2).sum(axis=1) / 2
            return merit(jnp.where(others.dominates(points), cosine + 1, cosine), points.violation)

        new, old = fitness(rivals, parents), fitness(parents, rivals)
        return state.replace(population=where(new <= old, rivals, parents), ideal=ideal), new < old

    def update(self, state: MoHAEAState, offspring: Population) -> MoHAEAState:
        state, improved = self._contest(state, offspring)
        rates = state.rates * (1 + where(improved, state.lesson, -state.lesson))
        return state.replace(rates=rates / rates.sum(axis=1, keepdims=True))

    def absorb(self, state: MoHAEAState, newcomers: Population) -> MoHAEAState:
        headings = self._headings(state, newcomers, updated_ideal(state.ideal, newcomers))
        distances = squared_distances(headings, directions(self.spread()))
        offers = merit(distances, newcomers.violation[:, None])
        # Each newcomer meets only the individual whose direction is nearest.
        nearest = argmin(offers, axis=1)[:, None] == jnp.arange(self.pop_size)[None]
        rivals = newcomers.take(argmin(~nearest, offers))
        return self._contest(state, where(nearest.any(axis=0), rivals, state.population))[0]

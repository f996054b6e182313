"""Any optimiser with any local search."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoea.core.algorithm import Scheduled, State
from jmoea.core.loop import checked
from jmoea.core.population import Population, like
from jmoea.core.random import fast_key, with_draws
from jmoea.core.struct import choice, integer, leaf, real, static, zeros_like_result
from jmoea.local_search.engine import Search, require_engine
from jmoea.operators.survival import rank_and_crowd
from jmoea.pareto.order import argsort


class MemeticState(State):
    """`left` counts the running search's iterations; `wait` the generations until the next one."""

    inner: Any
    search: Search
    left: Array
    wait: Array


class Alternating(Scheduled):
    """Steps are generations of `optimiser` or iterations of `engine`, whose points it absorbs.

    Args:
        onset: The share of the budget after which the first search starts.
        every: Generations between searches; None searches once.
        iterations: The length of a search.
        size: How many points are searched from; None is the whole population.
        select: Which: the "best" by front and crowding distance, or "random" ones.
    """

    onset: float = real(default=0.0, high=1)
    every: int | None = integer(default=None)
    iterations: int = integer(default=10)
    size: int | None = integer(default=None)
    select: str = choice(default="best", options=["best", "random"])

    def parts(self) -> tuple[Any, Any]:
        """The optimiser and the engine."""
        raise NotImplementedError

    def guide(self, inner: Any) -> Population:
        """The front, as the engine is to see it."""
        return inner.population

    @property
    def pause(self) -> int:
        return self.every or 2**31 - 1

    @property
    def searched(self) -> int:
        return min(self.size or self.pop_size, self.pop_size)

    @property
    def _costs(self) -> tuple[int, int]:
        """Of a generation and of an iteration of the search, at most."""
        optimiser, engine = self.parts()
        generation = optimiser.step_cost * math.ceil(self.pop_size / optimiser.step_cost)
        return generation, engine.cost(self.problem, self.searched)

    @property
    def step_cost(self) -> int:
        return max(self._costs)

    def _search_is_too_costly(self, state: State) -> Array:
        """Constraints make an iteration's worst case large. Generations then use up the budget."""
        if self.horizon is None or not self.problem.n_constraints:
            return jnp.array(False)
        left = self.horizon - state.evaluations.astype(self.problem.dtype)
        return (left >= 0) & (left < self._costs[1])

    def next_cost(self, state: State) -> Array:
        return jnp.where(self._search_is_too_costly(state), self._costs[0], self.step_cost).astype(
            jnp.int32
        )

    def _begin(self, inner: Any, key: Array) -> Search:
        optimiser, engine = self.parts()
        inner = optimiser.publish(inner)
        points = inner.population
        if self.searched < self.pop_size and self.select == "best":
            points = points.take(rank_and_crowd(points, self.searched))
        elif self.searched < self.pop_size:
            luck = with_draws(key, lambda random: random.uniform(self.pop_size))
            points = points.take(argsort(luck)[: self.searched])
        return engine.start(self.problem, inner, points, self.guide(inner))

    def start(self, state: State, key: Array) -> Any:
        inner, zero = self.parts()[0].start(state, key), jnp.int32(0)
        unused = zeros_like_result(lambda: self._begin(inner, key))
        return state.extend(MemeticState, inner=inner, search=unused, left=zero, wait=zero)

    def advance(self, state: Any, key: Array) -> Any:
        (optimiser, engine), key = self.parts(), fast_key(key)
        if self.horizon is not None:
            optimiser = optimiser.for_budget(self.horizon)

        def begin() -> Any:
            search = self._begin(state.inner, jax.random.fold_in(key, 1))
            return search, jnp.int32(self.iterations), jnp.int32(self.pause)

        def search_once() -> Any:
            moved = engine.step(self.problem, search, jax.random.fold_in(key, 0))
            return (
                like(state.inner, optimiser.absorb(state.inner.counted_as(moved), moved.latest)),
                moved,
                left - 1,
                wait,
            )

        def evolve() -> Any:
            def step(i: Array, inner: Any) -> Any:
                return like(inner, optimiser.advance(inner, jax.random.fold_in(key, i)))

            steps = math.ceil(self.pop_size / optimiser.step_cost)
            return (
                lax.fori_loop(0, steps, step, state.inner),
                search,
                left,
                jnp.maximum(wait - 1, 0),
            )

        due = (state.left == 0) & (state.wait == 0) & (self.progress(state) >= self.onset)
        search, left, wait = lax.cond(due, begin, lambda: (state.search, state.left, state.wait))
        inner, search, left, wait = lax.cond(
            (left > 0) & ~self._search_is_too_costly(state), search_once, evolve
        )
        changes = {"inner": inner, "search": search, "left": left, "wait": wait}
        return state.counted_as(inner).replace(generation=state.generation + 1, **changes)

    def absorb(self, state: Any, newcomers: Population) -> Any:
        return state.replace(inner=self.parts()[0].absorb(state.inner.counted_as(state), newcomers))

    def publish(self, state: Any) -> Any:
        return state.replace(population=self.parts()[0].publish(state.inner).population)


class Memetic(Alternating):
    """`Memetic(optimiser, engine)`: see `Alternating` for when, how often and on whom it searches.

    By default, 10 iterations on the whole population follow every 10 generations. In a sweep,
    the parts' settings are "optimiser.F", "engine.step_size" and so on.
    """

    problem: Any = leaf(init=False)
    pop_size: int = static(init=False)
    optimiser: Any = leaf(default=None, kw_only=False)
    engine: Any = leaf(default=None, kw_only=False)
    every: int | None = integer(default=10, optional=True)

    def __post_init__(self) -> None:
        optimiser = checked(self.optimiser)
        self._set(problem=optimiser.problem, pop_size=optimiser.pop_size)
        require_engine(self.engine, self.problem)
        super().__post_init__()

    def parts(self) -> tuple[Any, Any]:
        return self.optimiser, self.engine

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"problem": self.problem, "pop_size": self.pop_size}

    def replace(self, **changes: Any) -> Self:
        inherited = {name: changes.pop(name) for name in ("problem", "pop_size") if name in changes}
        if inherited:
            changes["optimiser"] = changes.get("optimiser", self.optimiser).replace(**inherited)
        return super().replace(**changes)

    def __repr__(self) -> str:
        return f"Memetic({self.optimiser!r}, {self.engine!r})"

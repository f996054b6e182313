"""Problems whose Pareto front is known."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np

from jmoea.core import checks
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import static
from jmoea.problem.problem import Problem

Built = TypeVar("Built", bound=Problem)
Returned = TypeVar("Returned")

_LARGEST = {"n_var": 10**8, "n_obj": 10**4}


@dataclasses.dataclass(frozen=True)
class Fixed(Generic[Returned]):
    """A `functools.partial` that equals its copies, so that an equal problem compiles once."""

    fn: Callable[..., Returned]
    options: tuple

    def __call__(self, *args: object) -> Returned:
        return self.fn(*args, *self.options)


def fixed(fn: Callable[..., Returned], *options: object) -> Fixed[Returned]:
    return Fixed(fn, options)


@lru_cache(maxsize=64)
def _front(front: Callable, count: int) -> np.ndarray:
    return np.asarray(front(count), dtype=np.float64)


class KnownFront:
    """The ideal and nadir points of anything with a `pareto_front`."""

    def pareto_front(self, n: int = 1000) -> np.ndarray:
        raise NotImplementedError

    @property
    def ideal(self) -> np.ndarray:
        """The best value of each objective on the front."""
        return self.pareto_front().min(axis=0)

    @property
    def nadir(self) -> np.ndarray:
        """The worst value of each objective on the front."""
        return self.pareto_front().max(axis=0)


class Benchmark(Problem, KnownFront):
    """A built-in problem, which also has a `pareto_front` and its `ideal` and `nadir` points."""

    front: Callable[[int], np.ndarray] | None = static(default=None)
    # The builder and its options, so that a sweep can vary "problem.n_var".
    recipe: tuple[Callable, tuple[tuple[str, object], ...]] | None = static(default=None)

    def pareto_front(self, n: int = 1000) -> np.ndarray:
        """Return `n` well-spread float64 points of the true front, or all if it has fewer."""
        if self.front is None:
            raise ValueError(f"the front of {self.name} is not known at n_var={self.n_var}")
        n = checks.integer("n", n)
        checks.fits(f"a front of {n:,} points", n * self.n_obj, 10**7)
        return _front(self.front, n).copy()

    def _trusts(self, fn: Callable) -> bool:
        built_in = str(getattr(fn, "__module__", "")).startswith("jmoea.")
        return built_in or super()._trusts(fn)

    def _settings(self) -> dict[str, Any]:
        own = {k: v for k, v in super()._settings().items() if k not in ("front", "recipe")}
        return own | (dict(self.recipe[1]) if self.recipe else {})

    def replace(self, **changes: object) -> Self:
        options = dict(self.recipe[1]) if self.recipe else {}
        if self.recipe is None or not options.keys() & changes.keys():
            return super().replace(**changes)
        options |= {name: changes.pop(name) for name in list(changes) if name in options}
        return from_recipe(self.recipe[0], options).replace(
            **{"gradient_cost": self.gradient_cost} | changes
        )


def true_front_of(problem: ProblemBase, count: int = 1000) -> np.ndarray | None:
    """`count` points of the problem's Pareto front, or None if it is not known."""
    is_known = getattr(problem, "front", None) is not None
    return cast(KnownFront, problem).pareto_front(count) if is_known else None


def from_recipe(build: Callable[..., Built], options: Mapping[str, object]) -> Built:
    for name in _LARGEST.keys() & options.keys():
        if options[name] is not None:
            checks.integer(name, options[name], high=_LARGEST[name])
    problem = build(**options)
    if isinstance(problem, Benchmark):
        problem._set(recipe=(build, tuple((k, np.asarray(v).item()) for k, v in options.items())))
    return problem

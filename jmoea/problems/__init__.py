"""Built-in test problems."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from jmoea.core import checks
from jmoea.problems import constrained, dtlz, zdt
from jmoea.problems.benchmark import Benchmark, from_recipe

__all__ = ["Benchmark", "get", "names"]


def _suite(name: str, build: Callable, numbers: Any) -> dict[str, Callable]:
    return {f"{name}{number}": partial(build, number) for number in numbers}


_BUILDERS: dict[str, Callable] = {
    **_suite("zdt", zdt.zdt, [1, 2, 3, 4, 6]),
    **_suite("dtlz", dtlz.dtlz, range(1, 8)),
    "tnk": constrained.tnk,
}


def names() -> list[str]:
    """Every name that `get` accepts."""
    return list(_BUILDERS)


def get(name: str, **options: Any) -> Benchmark:
    """A built-in problem. Options such as `n_var` and `n_obj` change its size.

    >>> get("DTLZ2", n_obj=4)
    Problem('dtlz2', n_var=13, n_obj=4)
    """
    name = checks.registered("problem", name, _BUILDERS)
    build = _BUILDERS[name]
    accepted = {key: p.default for key, p in inspect.signature(build).parameters.items()}
    problem = from_recipe(build, {key: options.pop(key, value) for key, value in accepted.items()})
    for key, value in options.items():
        if key not in ("n_var", "n_obj"):
            raise ValueError(
                f"{name} has no option {key!r}; it takes: {', '.join(accepted) or 'none'}"
            )
        if value != getattr(problem, key):
            raise ValueError(f"{name} always has {key}={getattr(problem, key)}, got {value}")
    return problem

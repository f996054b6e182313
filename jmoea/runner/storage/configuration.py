"""A flat, readable account of what was run, so that a resumed call can be told from another."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoea.core.host import HostFunction, calls_host
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import Struct

_SAMPLED = " at fixed points"


def describe(name: str, value: Any) -> dict[str, Any]:
    """JSON values by dotted path."""
    if isinstance(value, Struct):
        own = {name: type(value).__name__}
        if isinstance(value, ProblemBase):
            own |= _problem_values(name, value)
        return own | describe_all(f"{name}.", value._settings())
    if isinstance(value, Mapping):
        return {name: sorted(map(str, value))} | describe_all(f"{name}.", value)
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        digest = (
            f"{array.dtype}{list(array.shape)} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
        )
        return {name: array.tolist() if array.size <= 100 else digest}
    if hasattr(value, "init") and hasattr(value, "update"):
        return _sampled(name, partial(_first_steps, value), _fixed_points(4, 2, 2))
    if isinstance(value, list | tuple | range):
        if all(isinstance(item, bool | int | float | str) for item in value):
            return {name: list(value)}
        return {name: f"{len(value)} items"} | describe_all(f"{name}.", dict(enumerate(value)))
    if isinstance(value, HostFunction):
        return {name: getattr(value.fn, "__name__", type(value.fn).__name__)}
    if value is None or isinstance(value, bool | int | float | str):
        return {name: value}
    return {name: "function" if callable(value) else type(value).__name__}


def describe_all(prefix: str, values: Mapping) -> dict[str, Any]:
    return {
        k: v for key, value in values.items() for k, v in describe(f"{prefix}{key}", value).items()
    }


def _fixed_points(*shape: int) -> np.ndarray:
    return (np.arange(1, np.prod(shape) + 1) ** 2 * 0.6180339887 % 1).reshape(shape)


def _sampled(name: str, fn: Callable, points: np.ndarray) -> dict[str, Any]:
    """A function is known by its values, which outlast edits and upgrades that change nothing."""
    values = np.asarray(jax.jit(fn)(points), float).reshape(len(points), -1)
    return {name + _SAMPLED: np.nan_to_num(values[:, :200], posinf=1e300, neginf=-1e300).tolist()}


def _first_steps(optimiser: Any, gradients: Any) -> Any:
    def step(moments: Any, gradient: Any) -> tuple[Any, Any]:
        return optimiser.update(gradient, moments, gradients[0])[::-1]

    return jax.lax.scan(step, optimiser.init(gradients[0]), gradients)[1]


def _problem_values(name: str, problem: ProblemBase) -> dict[str, Any]:
    def values(u: Any) -> Any:
        x = problem.repair(problem.lower[None] * (1 - u) + problem.upper[None] * u)
        return jax.numpy.hstack([problem.evaluate(x), problem.constraint_values(x)])

    points = _fixed_points(2, problem.n_var)
    # A call to the host may be a simulation, which is not ours to spend.
    return {} if calls_host(values, points) else _sampled(name, values, points)


def describe_metrics(metrics: Any, size: int, n_obj: int) -> dict[str, Any]:
    found: dict[str, Any] = {"metrics": sorted(name for name, _ in metrics)}
    for name, metric in metrics:
        if callable(metric):
            # Some lie below any reference point, so that its value shows.
            points = _fixed_points(size, n_obj)
            found |= _sampled(f"metric {name}", jax.vmap(metric), np.stack([points, -1e4 * points]))
    return found


def require_same(path: Path, stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Only stored keys count, so that settings which later releases add do not."""

    def same(key: str, old: Any, new: Any) -> bool:
        if key.endswith(_SAMPLED) and np.shape(old) == np.shape(new):
            floor = 1e-5 * np.abs(old).max(axis=0) * (not key.startswith("metric"))
            return np.allclose(old, new, rtol=1e-5, atol=floor)
        return json.dumps(old) == json.dumps(new) or old == new

    given = dict(given)
    for key in (key for key in stored if key.endswith(".constraints")):
        # In format 1, the equalities of a pymoo problem were among its constraints.
        equalities = key.removesuffix("constraints") + "equalities"
        if equalities not in stored and given.get(key) is None:
            given[key] = given.get(equalities)

    changes = [
        f"\n  {key}: stored {str(old)[:150]}, now {str(given.get(key))[:150]}"
        for key, old in stored.items()
        if not same(key, old, given.get(key))
    ]
    if changes:
        raise ValueError(
            f"{path} holds a different configuration; use another path.{''.join(changes[:10])}"
        )

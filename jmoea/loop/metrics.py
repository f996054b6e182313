"""The user's functions that measure a run from inside its compiled loop."""

import contextlib
import dataclasses
import uuid
from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jmoea.core.state import State
from jmoea.problem.tracing.captured import cache_context
from jmoea.problem.tracing.fingerprint import Fingerprint, fingerprint, steady, still_holds


@dataclasses.dataclass(frozen=True)
class on_state:
    """Marks a metric that takes the whole state: `on_state(lambda state: state.generation)`."""

    fn: Callable[..., ArrayLike]


Metric = Callable[[Float[Array, "N m"]], ArrayLike] | on_state
Metrics = tuple[tuple[str, Metric], ...]


def as_metrics(metrics: Mapping[str, Metric] | None) -> Metrics:
    if not isinstance(metrics, Mapping | None):
        raise ValueError(f"metrics must be a dict from names to functions, got {metrics!r}")
    for name, metric in (metrics or {}).items():
        if not isinstance(name, str) or name == "evaluations":
            raise ValueError(f"{name!r} cannot name a metric")
        if not callable(metric) and not isinstance(metric, on_state):
            raise ValueError(f"metric {name!r} must be a function, got {metric!r}")
    return tuple((metrics or {}).items())


# For each recent metric, its fingerprint after its last run, and the copy that JAX knows it by.
_compiled_metrics: dict[Metric, tuple[Fingerprint, Metric]] = {}
_KEPT_METRICS = 256


def _copied(metric: Metric) -> Metric:
    """A function that JAX does not know, and within which it reuses no earlier trace."""
    fn, context = metric.fn if isinstance(metric, on_state) else metric, uuid.uuid4().hex

    def copy(measured: State | Float[Array, "N m"]) -> ArrayLike:
        with cache_context(context):
            return fn(measured)  # type: ignore[arg-type]

    return on_state(copy) if isinstance(metric, on_state) else copy


@contextlib.contextmanager
def current_metrics(metrics: Metrics) -> Iterator[Metrics]:
    """The metrics, as new functions where a value that they read has changed since they ran."""
    current = {}
    for metric in dict.fromkeys(metric for _, metric in metrics):
        present, (last, known) = fingerprint("", metric), _compiled_metrics.pop(metric, ({}, None))
        if known is None or not still_holds(last, present):
            last, known = present, _copied(metric)
        current[metric] = last, known
    yield tuple((name, current[metric][1]) for name, metric in metrics)
    for metric, (last, known) in current.items():
        _compiled_metrics[metric] = steady(last, fingerprint("", metric)), known
    for oldest in list(_compiled_metrics)[:-_KEPT_METRICS]:
        _compiled_metrics.pop(oldest, None)


def measure(state: State, name: str, metric: Metric) -> Array:
    try:
        if isinstance(metric, on_state):
            return jnp.asarray(metric.fn(state))
        return jnp.asarray(metric(state.population.feasible_f))
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"metric {name!r} runs inside the compiled loop, so it must use jax.numpy or "
            "jmoea.indicators; apply NumPy code to the result instead"
        ) from error

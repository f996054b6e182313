"""One run as one compiled loop."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int, PRNGKeyArray

from jmoea.core import checks
from jmoea.core.algorithm import Algorithm, S
from jmoea.core.fingerprint import Fingerprint, fingerprint, steady, still_holds
from jmoea.core.population import like
from jmoea.core.random import fast_key
from jmoea.core.result import Result
from jmoea.core.state import State

if TYPE_CHECKING:
    from jmoea.pareto.mfront import MFront

MAX_EVALUATIONS = 2 * 10**9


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
    return on_state(partial(metric.fn)) if isinstance(metric, on_state) else partial(metric)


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


def schedule(evaluations: int, records: int | Sequence[int]) -> np.ndarray:
    """The budgets at which a run records. The last is the whole budget."""
    evaluations = checks.integer("evaluations", evaluations, 0, MAX_EVALUATIONS)
    if np.ndim(records) == 0:  # type: ignore[arg-type]
        count = checks.integer("records", records, 1, 10**7)
        return (np.arange(1, count + 1) * evaluations // count).astype(np.int32)
    marks = [checks.integer("each of records", mark, 0) for mark in np.asarray(records)]
    if not marks or marks != sorted(marks) or marks[-1] != evaluations:
        raise ValueError(f"records must ascend and end at evaluations={evaluations}, got {marks}")
    return np.array(marks, np.int32)


def _measure(state: State, name: str, metric: Metric) -> Array:
    try:
        if isinstance(metric, on_state):
            return jnp.asarray(metric.fn(state))
        return jnp.asarray(metric(state.population.feasible_f))
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"metric {name!r} runs inside the compiled loop, so it must use jax.numpy or "
            "jmoea.indicators; apply NumPy code to the result instead"
        ) from error


def step_key(key: PRNGKeyArray, generation: Int[Array, ""]) -> PRNGKeyArray:
    """The key of the step that follows `generation`. The first state has number 0."""
    return jax.random.fold_in(key, generation + 1)


def stepped(algo: Algorithm[S], key: PRNGKeyArray, state: S) -> S:
    return algo._advanced(state, step_key(key, state.generation))


def evolve(
    algo: Algorithm[S],
    key: PRNGKeyArray,
    marks: Int[Array, " records"],
    state: S | None,
    metrics: Metrics,
    archive: "MFront | None" = None,
) -> tuple[S, dict[str, Array]]:
    """The last state and the history. Starts afresh if `state` is None."""
    algo, key = algo.for_budget(marks[-1]), fast_key(key)
    if state is None:
        state = algo.init(jax.random.fold_in(key, 0), archive=archive)

    step = partial(stepped, algo, key)

    def record(state: S, mark: Array) -> tuple[S, dict[str, Array]]:
        state = lax.while_loop(lambda s: s.evaluations + algo.next_cost(s) <= mark, step, state)
        state = like(state, algo.publish(state))
        row = {name: _measure(state, name, metric) for name, metric in metrics}
        return state, {"evaluations": state.evaluations, **row}

    return lax.scan(record, state, marks)


@partial(jax.jit, static_argnames="metrics")
def compiled_run(
    algo: Algorithm[S],
    key: PRNGKeyArray,
    marks: Int[Array, " records"],
    state: S | None,
    metrics: Metrics,
    archive: "MFront | None",
) -> Result[S]:
    return Result(algo.problem, *evolve(algo, key, marks, state, metrics, archive))

"""One run."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from jax import Array

from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.loop import checked, execute
from jmoea.core.result import Result
from jmoea.pareto.mfront import MFront


def empty_archive(algo: Algorithm, capacity: int | None) -> MFront | None:
    problem = checked(algo).problem
    return None if capacity is None else MFront.empty(capacity, problem.n_obj, problem.n_var)


def run(
    algo: Algorithm,
    key: Array,
    *,
    evaluations: int,
    metrics: Mapping[str, Any] | None = None,
    records: int | Sequence[int] = 1,
    state: Any = None,
    archive: int | None = None,
) -> Result:
    """Run until the next step could exceed `evaluations`. Works under `jit` and `vmap`.

    A new key, budget or hyperparameter value does not recompile; a new metric function does.

    Args:
        algo: The algorithm, which holds the problem.
        key: A JAX key. Each step's key comes from it and the generation.
        evaluations: The total budget, including what `state` has used.
        metrics: Functions of the (pop_size, m) objectives, in minimised form with infeasible rows
            at +inf. Wrap one in `on_state` to receive the whole state.
        records: How many evenly spaced times to measure, or the evaluation counts themselves.
        state: A state to continue from, such as `result.state` or `algo.init(key, x)`.
        archive: Keep up to this many non-dominated points of everything evaluated, in
            `result.archive`. `front()` then gives those.
    """
    if archive is not None and state is not None and state.kept is None:
        raise ValueError(
            "state has no archive; start with algo.init(key, archive=MFront.empty(...))"
        )
    result = execute(algo, key, evaluations, metrics, records, state, empty_archive(algo, archive))
    if result.archive is not None and not checks.is_traced(result) and result.archive.pruned.any():
        message = f"the archive was full, and {result.archive.pruned} crowded points were pruned"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result

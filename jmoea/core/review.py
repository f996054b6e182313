"""The warnings that a finished run deserves."""

import warnings

import numpy as np
from jaxtyping import Float, Int

from jmoea.core.problem_base import ProblemBase

_NAMES_SHOWN = 5


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _NAMES_SHOWN} more" if len(items) > _NAMES_SHOWN else ""
    return ", ".join(items[:_NAMES_SHOWN]) + more


def no_feasible(
    problem: ProblemBase,
    violation: Float[np.ndarray, "*runs N"],
    constraints: Float[np.ndarray, "*runs N c"] | None,
) -> str:
    """That there is no front, and what the least-violating point of such a run misses."""
    least = np.fmin.reduce(violation, axis=-1)
    runs = f" in {(least > 0).sum()} of {least.size} runs" if least.ndim else ""
    text = (
        f"no feasible point was found{runs}, so the front is empty; "
        "the population holds the least-violating points"
    )
    if constraints is None:
        return text
    failed = np.where((least > 0)[..., None] & ~np.isnan(violation), violation, np.inf)
    values = constraints[np.unravel_index(failed.argmin(), failed.shape)]
    names, missed = problem.constraint_names, np.asarray(problem.excess(values)) > 0
    misses = [f"{names[i]} = {values[i]:.3g}" for i in np.flatnonzero(missed & np.isfinite(values))]
    return f"{text}. The best of them misses {_listed(misses)}" if misses else text


def _never_finite(problem: ProblemBase, constraints: Float[np.ndarray, "... c"]) -> str:
    seen = np.isfinite(constraints).reshape(-1, problem.n_constraints).any(axis=0)
    return _listed([problem.constraint_names[i] for i in np.flatnonzero(~seen)])


def review(
    problem: ProblemBase,
    f: Float[np.ndarray, "*runs N m"],
    violation: Float[np.ndarray, "*runs N"],
    constraints: Float[np.ndarray, "*runs N c"] | None,
    non_finite: Int[np.ndarray, "*runs"],
) -> None:
    """Raise or warn, once each, about final populations."""

    def warn(message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=4)

    if constraints is not None and constraints.shape[-1] != problem.n_constraints:
        constraints = None  # a grid changed the problem itself
    least = np.fmin.reduce(violation, axis=-1)
    if np.isinf(least).all():
        culprits = "" if constraints is None else _never_finite(problem, constraints)
        raise ValueError(
            f"every evaluation gave NaN or an infinity{culprits and f' in {culprits}'}; "
            "check the objectives and constraints with problem.evaluate(x)"
        )
    if non_finite.any():
        warn(f"{non_finite.sum():,} evaluations gave NaN or an infinity, and were ranked last")
    if (least > 0).any():
        warn(no_feasible(problem, violation, constraints))
    if f.dtype == np.float32:
        finite = np.where(np.isfinite(f), f, np.nan)
        low, high = np.fmin.reduce(finite, axis=-2), np.fmax.reduce(finite, axis=-2)
        size = np.maximum(np.abs(low), np.abs(high))
        # A small constant objective is legitimate; a huge one has probably been rounded flat.
        coarse = (size >= 1e4) & (high - low <= 64 * np.finfo(np.float32).eps * size)
        for index in np.argwhere(coarse)[:1]:
            warn(
                f"objective {index[-1]} is about {size[tuple(index)]:.3g} at every point, too "
                "close for float32 to tell apart. Subtract the offset, or enable float64 before "
                'building the problem: jax.config.update("jax_enable_x64", True)'
            )

"""Other libraries' problems."""

import threading
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jmoea.core.problem import Problem
from jmoea.core.tolerance import DEFAULT_TOLERANCE


def from_pymoo(problem: Any, *, tolerance: ArrayLike = DEFAULT_TOLERANCE) -> Problem:
    """A pymoo problem with real, bounded variables. Equalities hold within `tolerance`."""
    if (
        getattr(problem, "xl", None) is None
        or getattr(problem, "xu", None) is None
        or isinstance(problem.xl, dict)
    ):
        raise ValueError(
            "from_pymoo needs a pymoo problem with real variables and bounds xl and xu"
        )
    lock = threading.Lock()
    pending: dict[tuple[str, bytes], np.ndarray] = {}

    # pymoo gives objectives and constraints in one call; those asked for later wait here.
    def part(wanted: str, x: np.ndarray) -> np.ndarray:
        with lock:
            if (wanted, x.tobytes()) not in pending:
                results = problem.evaluate(x, return_values_of=["F", "G", "H"])
                pending.clear()
                pending.update(zip([(name, x.tobytes()) for name in "fgh"], results, strict=True))
            return pending.pop((wanted, x.tobytes()))

    wrapped = Problem.from_numpy(
        lambda x: part("f", x),
        problem.xl,
        problem.xu,
        problem.n_obj,
        constraints=(lambda x: part("g", x)) if problem.n_ieq_constr else None,
        n_constraints=problem.n_ieq_constr,
        equalities=(lambda x: part("h", x)) if problem.n_eq_constr else None,
        n_equalities=problem.n_eq_constr,
        tolerance=tolerance,
        name=type(problem).__name__,
    )
    wrapped._set(told_as_excess=True)
    return wrapped

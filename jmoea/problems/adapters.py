"""Other libraries' problems."""

import threading
from typing import Any

import numpy as np

from jmoea.core.problem import Problem


def from_pymoo(problem: Any, *, tolerance: float = 1e-4) -> Problem:
    """A pymoo problem with real, bounded variables. Equalities hold within `tolerance`."""
    if (
        getattr(problem, "xl", None) is None
        or getattr(problem, "xu", None) is None
        or isinstance(problem.xl, dict)
    ):
        raise ValueError(
            "from_pymoo needs a pymoo problem with real variables and bounds xl and xu"
        )
    count, lock = problem.n_ieq_constr + problem.n_eq_constr, threading.Lock()
    pending: dict[tuple[str, bytes], np.ndarray] = {}

    # pymoo gives objectives and constraints in one call; whichever is asked second waits here.
    def part(wanted: str, x: np.ndarray) -> np.ndarray:
        with lock:
            if (wanted, x.tobytes()) not in pending:
                f, g, h = problem.evaluate(x, return_values_of=["F", "G", "H"])
                pending.clear()
                pending["f", x.tobytes()] = f
                pending["g", x.tobytes()] = np.hstack([g, np.abs(h) - tolerance])
            return pending.pop((wanted, x.tobytes()))

    return Problem.from_numpy(
        lambda x: part("f", x),
        problem.xl,
        problem.xu,
        problem.n_obj,
        constraints=(lambda x: part("g", x)) if count else None,
        n_constraints=count or 1,
        name=type(problem).__name__,
    )

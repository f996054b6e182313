"""Other libraries' problems."""

import threading
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jmoea.core.problem import Problem
from jmoea.core.tolerance import DEFAULT_TOLERANCE

# Under `vmap`, every run's objectives are asked for before the first one's constraints.
_PENDING_BYTES = 2**24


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
    kind = getattr(problem, "vtype", None) or getattr(problem, "data", {}).get("type_var") or float
    if not np.issubdtype(kind, np.floating):
        raise ValueError(
            f"from_pymoo takes real variables, but {type(problem).__name__} has "
            f"vtype={getattr(kind, '__name__', kind)} and would get fractions. "
            "If it rounds them itself, set problem.vtype = float"
        )
    lock = threading.Lock()
    pending: list[tuple[str, bytes, np.ndarray]] = []

    # pymoo gives objectives and constraints in one call; those asked for later wait here.
    def part(wanted: str, x: np.ndarray) -> np.ndarray:
        with lock:
            points = x.tobytes()
            for i, (name, other, _) in enumerate(pending):
                if (name, other) == (wanted, points):
                    return pending.pop(i)[2]
            values = problem.evaluate(x, return_values_of=["F", "G", "H"])
            results = dict(zip("fgh", values, strict=True))
            asked = results.pop(wanted)
            pending.extend((name, points, v) for name, v in results.items() if np.size(v))
            del pending[: -max(_PENDING_BYTES // x.nbytes, 2)]
            return asked

    functions = {name: lambda x, name=name: part(name, x) for name in "fgh"}
    for function in functions.values():
        vars(function)["__wrapped__"] = problem  # by which stored runs recognise it
    wrapped = Problem.from_numpy(
        functions["f"],
        problem.xl,
        problem.xu,
        problem.n_obj,
        constraints=functions["g"] if problem.n_ieq_constr else None,
        n_constraints=problem.n_ieq_constr,
        equalities=functions["h"] if problem.n_eq_constr else None,
        n_equalities=problem.n_eq_constr,
        tolerance=tolerance,
        name=type(problem).__name__,
    )
    wrapped._set(told_as_excess=True)
    return wrapped

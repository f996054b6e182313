"""A user's NumPy function, as compiled code calls it."""

import dataclasses

import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core.host import call_host, stop_if_interrupted
from jmoea.core.problem_base import ProblemBase
from jmoea.evaluation import arguments
from jmoea.evaluation.calls import called
from jmoea.evaluation.checked_function import ROLES, CheckedFunction


@dataclasses.dataclass(frozen=True)
class HostFunction(CheckedFunction):
    """A NumPy function that can be called on JAX arrays of any batch shape."""

    def __call__(self, x: Float[Array, "... n"], *args: object) -> Float[Array, "..."]:
        rows = x.reshape(-1, x.shape[-1])
        values = call_host(self._on_host, (len(rows), self.width), rows, *args)
        return values.reshape(*x.shape[:-1], self.width)

    def _on_host(self, x: Float[np.ndarray, "k n"], *args: object) -> Float[np.ndarray, "k w"]:
        given = list(map(arguments.as_given, args))
        return called([self], given, self.as_received(x), stop_if_interrupted)


def host_functions(problem: ProblemBase) -> dict[str, HostFunction]:
    """By role, those of a problem's own functions that run on the host."""
    functions = {role: getattr(problem, role, None) for role in ROLES}
    return {role: fn for role, fn in functions.items() if isinstance(fn, HostFunction)}

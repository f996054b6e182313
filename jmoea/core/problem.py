"""What is optimised."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.host import HostFunction
from jmoea.core.problem_base import ProblemBase
from jmoea.core.struct import integer, leaf, static
from jmoea.core.tolerance import DEFAULT_TOLERANCE, checked_tolerance, warn_if_unresolved


class Problem(ProblemBase):
    """Objectives to optimise inside a box.

    Args:
        objectives: A JAX function from one point (n,) to its objectives (m,).
        lower, upper: Finite bounds. One may be a scalar if the other has length n.
        constraints: A JAX function of one point; the point is feasible where all values are <= 0.
        equalities: The same, feasible where all values are within `tolerance` of 0.
        tolerance: One number, or one per equality, in the equalities' own units.
        maximize: One bool, or one per objective.
        args: A pytree of arrays, passed second to each function. Sweeps can vary it.
        name: For tables and plots.
        gradient_cost: Evaluations charged to the budget for one reverse pass.

    >>> problem = Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], 2)
    >>> problem.evaluate([1, 0]).tolist()
    [1.0, 1.0]
    """

    objectives: Callable = dataclasses.field(metadata={"static": True})
    lower: Any = dataclasses.field()
    upper: Any = dataclasses.field()
    constraints: Callable | None = static(default=None)
    equalities: Callable | None = static(default=None)
    tolerance: ArrayLike = leaf(default=DEFAULT_TOLERANCE)
    maximize: Any = static(default=False)
    args: Any = leaf(default=None)
    name: Any = static(default=None)
    gradient_cost: int = integer(default=1, low=0)
    n_obj: int = static(init=False)
    n_constraints: int = static(init=False)
    n_equalities: int = static(init=False)
    # Whether `tell` also takes `constraint_values(x)` alone, as it does for a pymoo problem.
    told_as_excess: bool = static(default=False, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = _bounds(self.lower, self.upper)
        self._set(lower=lower, upper=upper, args=_arrays(self.args))
        n_obj = self._width("objectives", self.objectives)
        if n_obj < 2:
            raise ValueError("objectives must return two or more values, with shape (m,)")
        maximize = np.asarray(self.maximize)
        if maximize.dtype != bool or maximize.shape not in [(), (n_obj,)]:
            raise ValueError(f"maximize must be one bool or {n_obj} of them, got {self.maximize!r}")
        n_inequalities = self._width("constraints", self.constraints) if self.constraints else 0
        n_equalities = 0 if self.equalities is None else self._width("equalities", self.equalities)
        self._set(
            n_obj=n_obj,
            n_constraints=n_inequalities + n_equalities,
            n_equalities=n_equalities,
            tolerance=checked_tolerance(self.tolerance, n_equalities),
            maximize=tuple(np.broadcast_to(maximize, n_obj).tolist()),
            name=str(self.name or _function_name(self.objectives)),
        )
        warn_if_unresolved(self)

    @staticmethod
    def from_numpy(
        fn: Callable,
        lower: Any,
        upper: Any,
        n_obj: int,
        *,
        constraints: Callable | None = None,
        n_constraints: int = 1,
        equalities: Callable | None = None,
        n_equalities: int = 1,
        tolerance: ArrayLike = DEFAULT_TOLERANCE,
        maximize: bool | Sequence[bool] = False,
        args: Any = None,
        name: str | None = None,
        executor: Any = None,
        on_error: str | None = None,
    ) -> "Problem":
        """Wrap a host function from a float64 batch (k, n) to (k, n_obj). It has no gradients.

        Args:
            constraints: Maps the same batch to (k, n_constraints).
            equalities: Maps it to (k, n_equalities), which are to be within `tolerance` of 0.
            executor: A `concurrent.futures` executor. Each point is one task, of shape (1, n).
            on_error: "continue" ranks a point whose call raised last, and warns; it calls one
                point at a time. "raise" ends the run. The default is to continue with an executor.
        """
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be a concurrent.futures executor, got {executor!r}")
        on_error = checks.choice(
            "on_error", on_error or ("continue" if executor else "raise"), ["continue", "raise"]
        )
        how = executor, on_error == "continue"
        if constraints is not None:
            width = checks.integer("n_constraints", n_constraints)
            constraints = HostFunction(constraints, width, "constraints", *how)
        if equalities is not None:
            width = checks.integer("n_equalities", n_equalities)
            equalities = HostFunction(equalities, width, "equalities", *how)
        return Problem(
            HostFunction(fn, checks.integer("n_obj", n_obj, 2), "objectives", *how),
            lower,
            upper,
            constraints=constraints,
            equalities=equalities,
            tolerance=tolerance,
            maximize=maximize,
            args=args,
            name=name or _function_name(fn),
        )

    @property
    def on_host(self) -> bool:
        return isinstance(self.objectives, HostFunction)

    def evaluate(self, x: Any) -> Array:
        return self._map(self.objectives, self._points(x), self.n_obj)

    def constraint_values(self, x: Any) -> Array:
        return (
            self.excess(self.signed_constraints(x))
            if self.n_equalities
            else self.inequality_values(x)
        )

    def inequality_values(self, x: ArrayLike) -> Float[Array, "... i"]:
        return self._map(self.constraints, self._points(x), self.n_inequalities)

    def equality_values(self, x: ArrayLike) -> Float[Array, "... e"]:
        return self._map(self.equalities, self._points(x), self.n_equalities)

    def _call(self, fn: Callable, x: Array) -> Array:
        return jnp.asarray(fn(x) if self.args is None else fn(x, self.args)).astype(self.dtype)

    def _map(self, fn: Callable | None, x: Array, width: int) -> Array:
        if fn is None:
            return jnp.zeros((*x.shape[:-1], 0), self.dtype)
        if isinstance(fn, HostFunction):
            return self._call(fn, x)
        values = jax.vmap(lambda row: self._call(fn, row))(x.reshape(-1, self.n_var))
        return values.reshape(*x.shape[:-1], width)

    def _width(self, role: str, fn: Callable) -> int:
        if not callable(fn):
            raise ValueError(f"{role} must be a function, got {fn!r}")
        try:
            shape = jax.eval_shape(lambda x: self._call(fn, x), self.lower).shape
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"{role} failed when JAX traced it on a point of shape ({self.n_var},): "
                f"{str(error).splitlines()[0]}\nWrite it with jax.numpy, or wrap NumPy code with "
                "Problem.from_numpy(fn, lower, upper, n_obj)."
            ) from error
        if len(shape) > 1:
            raise ValueError(f"{role} must return a vector for one point, got shape {shape}")
        return shape[0] if shape else 1


def require_problem(problem: Any) -> ProblemBase:
    if not isinstance(problem, ProblemBase):
        raise ValueError(
            f"problem must be a Problem, got {problem!r}; "
            "use jmoea.Problem(...) or jmoea.problems.get(name)"
        )
    return problem


def _function_name(fn: Callable) -> str:
    name = getattr(fn, "__name__", "")
    return name if name.isidentifier() else "problem"


def _arrays(args: Any) -> Any:
    try:
        return jax.tree.map(jnp.asarray, args)
    except (TypeError, ValueError) as error:
        raise ValueError(f"args must be a pytree of numbers and arrays: {error}") from None


def _bounds(lower: Any, upper: Any) -> tuple[Array, Array]:
    with jax.ensure_compile_time_eval():
        lower, upper = checks.floats("lower", lower), checks.floats("upper", upper)
        shapes = {lower.shape, upper.shape} - {()}
        if len(shapes) > 1 or any(len(shape) != 1 or 0 in shape for shape in shapes):
            raise ValueError(
                f"lower and upper must be vectors of one length (or one of them a scalar), "
                f"got shapes {lower.shape} and {upper.shape}"
            )
        lower, upper = jnp.broadcast_arrays(jnp.atleast_1d(lower), jnp.atleast_1d(upper))
    if not checks.is_traced(lower, upper):
        low, high = np.asarray(lower), np.asarray(upper)
        for name, bound in [("lower", low), ("upper", high)]:
            for i in np.flatnonzero(~np.isfinite(bound)):
                raise ValueError(f"{name} must be finite, but {name}[{i}] is {bound[i]}")
        for i in np.flatnonzero(low > high):
            raise ValueError(f"lower[{i}] = {low[i]} exceeds upper[{i}] = {high[i]}")
    return lower, upper

"""What is optimised."""

import contextlib
import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jmoea.core import arguments, bounds, checks, executors, inspection
from jmoea.core.arrays import Numbers
from jmoea.core.captured import Capture
from jmoea.core.host_function import HostFunction, OnePoint
from jmoea.core.outputs import Limits
from jmoea.core.problem_base import ProblemBase
from jmoea.core.space import Space
from jmoea.core.struct import integer, leaf, static
from jmoea.core.tolerance import DEFAULT_TOLERANCE, checked_tolerance, warn_if_unresolved
from jmoea.core.variables import Variable

ROLES = ("objectives", "constraints", "equalities")
# A subclass that overrides one of these computes more than its functions do.
_EVALUATING = ("assess", "evaluate", "constraint_values", "inequality_values", "equality_values")


class Problem(ProblemBase):
    """Objectives to optimise inside a box.

    Args:
        objectives: A JAX function from one point (n,) to its objectives (m,).
        lower, upper: Finite bounds. One may be a scalar if the other has length n. Without `upper`,
            `lower` is a list of (low, high) pairs. They are rounded inward to JAX's float type.
        constraints: A JAX function of one point; the point is feasible where all values are <= 0.
        equalities: The same, feasible where all values are within `tolerance` of 0.
        tolerance: One number, or one per equality, in the equalities' own units.
        maximize: One bool, or one per objective; or the names of objectives that have them.
        args: A pytree, passed second to each function. It may hold arrays, numbers, random keys
            and whole models. Sweeps can vary it.
        name: For tables and plots.
        gradient_cost: Evaluations charged to the budget for one reverse pass.
        space: The named variables, which `over` and `from_simulator` set.

    >>> problem = Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], 2)
    >>> problem.evaluate([1, 0]).tolist()
    [1.0, 1.0]
    """

    objectives: Callable = dataclasses.field(metadata={"static": True})
    # Bounds, `maximize` and `name` are given in many forms, and kept in those of `ProblemBase`.
    lower: Any = dataclasses.field()
    upper: Any = dataclasses.field(default=None)
    constraints: Callable | None = static(default=None)
    equalities: Callable | None = static(default=None)
    tolerance: ArrayLike = leaf(default=DEFAULT_TOLERANCE)
    maximize: Any = static(default=False)
    args: Any = leaf(default=arguments.Field())
    name: Any = static(default=None)
    gradient_cost: int = integer(default=1, low=0)
    space: Space | None = static(default=None)
    named_objectives: tuple[str, ...] = static(default=(), init=False)
    named_constraints: tuple[str, ...] = static(default=(), init=False)
    named_equalities: tuple[str, ...] = static(default=(), init=False)
    n_obj: int = static(init=False)
    n_constraints: int = static(init=False)
    n_equalities: int = static(init=False)
    # Whether `tell` also takes `constraint_values(x)` alone, as it does for a pymoo problem.
    told_as_excess: bool = static(default=False, init=False)
    # By role, what each JAX function captured. They are static, so a changed global compiles anew.
    _captures: tuple[tuple[str, Capture], ...] = static(default=(), init=False)

    # Not part of the pytree, so a problem that JAX has rebuilt does not have them.
    typed_bounds: ClassVar[Mapping[str, np.ndarray]] = MappingProxyType({})

    def __post_init__(self) -> None:
        super().__post_init__()
        two_tuples = isinstance(self.lower, tuple) and isinstance(self.upper, tuple)
        scalars = all(isinstance(end, numbers.Real) for end in (self.lower, self.upper))
        lower, upper = bounds.as_typed(self.lower, self.upper)
        typed = {} if checks.is_traced(lower, upper) else {"lower": lower, "upper": upper}
        if self.space is not None:
            self._require_bounds_of_space(typed)
        if any(
            not np.array_equal(end, self.typed_bounds.get(name, ())) for name, end in typed.items()
        ):
            bounds.warn_if_suspicious(lower, upper, two_tuples=two_tuples, space=self.space)
        lower, upper = bounds.rounded_inward(lower, upper)
        args = arguments.wrapped(self._args, for_host=bool(self._host_functions()))
        self._set(lower=lower, upper=upper, typed_bounds=typed, args=args)
        self._pin_host_functions()
        n_obj, n_inequalities, n_equalities = self._widths(scalars)
        maximize = np.asarray(self.maximize)
        if maximize.dtype.kind == "U" and self.named_objectives:
            for name in maximize.ravel().tolist():
                checks.choice("maximize", name, self.named_objectives)
            maximize = np.isin(self.named_objectives, maximize)
        if maximize.dtype != bool or maximize.shape not in [(), (n_obj,)]:
            raise ValueError(f"maximize must be one bool or {n_obj} of them, got {self.maximize!r}")
        self._set(
            n_obj=n_obj,
            n_constraints=n_inequalities + n_equalities,
            n_equalities=n_equalities,
            tolerance=checked_tolerance(self.tolerance, n_equalities),
            maximize=tuple(np.broadcast_to(maximize, n_obj).tolist()),
            name=str(self.name or _function_name(self.objectives)),
        )
        warn_if_unresolved(self)

    def _require_bounds_of_space(self, typed: Mapping[str, bounds.Bound]) -> None:
        self._set(space=self.space if isinstance(self.space, Space) else Space(self.space))  # type: ignore[arg-type]
        own = self._named_space().box
        for given in (own, jax.device_get(bounds.rounded_inward(*own))):
            if all(map(np.array_equal, typed.values(), given)):
                return
        raise ValueError("the bounds of named variables come from their space; build it anew")

    def _widths(self, scalar_bounds: bool) -> tuple[int, int, int]:
        """How many objectives, inequalities and equalities there are."""
        n_obj = self._width("objectives", self.objectives, scalar_bounds)
        if n_obj < 2:
            raise ValueError("objectives must return two or more values, with shape (m,)")
        n_inequalities = self._width("constraints", self.constraints) if self.constraints else 0
        n_equalities = 0 if self.equalities is None else self._width("equalities", self.equalities)
        return n_obj, n_inequalities, n_equalities

    def replace(self, **changes: object) -> Self:
        return super().replace(**{**self.typed_bounds, **changes})

    @classmethod
    def over(cls, space: Mapping[str, Variable], objectives: Callable, **options: Any) -> Self:
        """A problem over named variables, which are the kinds in `jmoea.variables`.

        Its JAX functions take one design: a dict of arrays, each of its natural type. Each may
        return a dict, whose keys then name its values. `options` are `Problem`'s.

        >>> from jmoea.variables import Choice, Integer
        >>> space = {"teeth": Integer(12, 60), "module": Choice([1.5, 2.0])}
        >>> gear = Problem.over(space, lambda d: [d["teeth"] * d["module"], -d["teeth"]])
        >>> gear.evaluate(gear.encode({"teeth": 20, "module": 1.5})).tolist()
        [30.0, -20.0]
        """
        space = Space(space)
        return cls(objectives, *space.box, space=space, **options)

    @staticmethod
    def from_simulator(
        simulate: Callable[[dict[str, Any]], Mapping[str, object]],
        space: Mapping[str, Variable],
        *,
        minimize: Sequence[str] = (),
        maximize: Sequence[str] = (),
        limits: Limits | None = None,
        tolerance: ArrayLike = DEFAULT_TOLERANCE,
        name: str | None = None,
        executor: Executor | None = None,
        on_error: str | None = None,
        workers: int | None = None,
    ) -> "Problem":
        """Wrap a function from one design, in plain Python and NumPy values, to named outputs.

        It is called once per design. `minimize` keeps all its outputs, whatever their type.

        Args:
            minimize, maximize: The outputs that are the objectives, in that order.
            limits: By output, its (lowest, highest) allowed value, with None for no limit. Equal
                ends make an equality, within `tolerance`.
            executor, on_error, workers: As for `from_numpy`.
        """
        from jmoea.core.simulation import Simulation

        inspection.require_function("simulate", simulate)
        return Simulation.of(
            simulate,
            Space(space),
            (minimize, maximize, limits or {}),
            executors.calling(executor, on_error, workers),
            tolerance=tolerance,
            name=name or _function_name(simulate),
        )

    @staticmethod
    def from_numpy(
        fn: Callable,
        lower: Numbers,
        upper: Numbers | None = None,
        n_obj: int | None = None,
        *,
        constraints: Callable | None = None,
        n_constraints: int = 1,
        equalities: Callable | None = None,
        n_equalities: int = 1,
        tolerance: ArrayLike = DEFAULT_TOLERANCE,
        maximize: bool | Sequence[bool] = False,
        args: object = None,
        name: str | None = None,
        executor: Executor | None = None,
        on_error: str | None = None,
        batched: bool = True,
        space: Mapping[str, Variable] | None = None,
        workers: int | None = None,
    ) -> "Problem":
        """Wrap a host function from a float64 batch (k, n) to (k, n_obj). It has no gradients.

        Args:
            args: Passed second to each function, with its numbers and types as they are given.
            constraints: Maps the same batch to (k, n_constraints).
            equalities: Maps it to (k, n_equalities), which are to be within `tolerance` of 0.
            executor: A `concurrent.futures` executor. Each point is one task, of shape (1, n).
            on_error: "continue" ranks a point last, and warns, if its call raised, returned None
                or killed its worker; it calls one point at a time. "raise" ends the run. The
                default is to continue if there is an executor.
            batched: False if the functions take one point (n,) and give one point's values.
            space: The names and kinds of the columns, whose bounds `lower` and `upper` must be.
            workers: How many calls the executor runs at once, if it does not say so itself.
        """
        if n_obj is None:
            raise ValueError("say how many objectives there are: from_numpy(..., n_obj=2)")
        calling = executors.calling(executor, on_error, workers)

        def hosted(role: str, fn: Callable, width: int) -> HostFunction:
            inspection.require_function(role, fn)
            batch = fn if batched else OnePoint(fn, role)
            return HostFunction(batch, width, role, *calling)

        if constraints is not None:
            width = checks.integer("n_constraints", n_constraints)
            constraints = hosted("constraints", constraints, width)
        if equalities is not None:
            width = checks.integer("n_equalities", n_equalities)
            equalities = hosted("equalities", equalities, width)
        return Problem(
            hosted("objectives", fn, checks.integer("n_obj", n_obj, 2)),
            lower,
            upper,
            constraints=constraints,
            equalities=equalities,
            tolerance=tolerance,
            maximize=maximize,
            args=args,
            name=name or _function_name(fn),
            space=space,  # type: ignore[arg-type]
        )

    @property
    def on_host(self) -> bool:
        return isinstance(self.objectives, HostFunction)

    @property
    def _args(self) -> object:
        """`args` in the wrapped form that passes through JAX."""
        return vars(self)["args"]

    @property
    def _has_own_evaluation(self) -> bool:
        kind = type(self)
        return any(getattr(kind, name) is not getattr(Problem, name) for name in _EVALUATING)

    @property
    def _simulator(self) -> "Problem | None":
        functions = [fn for role in ROLES if (fn := getattr(self, role)) is not None]
        all_on_host = len(functions) == len(self._host_functions())
        return self if all_on_host and not self._has_own_evaluation else None

    @property
    def host_ranges(self) -> dict[str, Float[np.ndarray, "2 m"]]:
        logs = {role: fn.log for role, fn in self._host_functions().items()}
        return {role: log.ranges for role, log in logs.items() if log.ranges is not None}

    def evaluate(self, x: Numbers) -> Float[Array, "... m"]:
        return self._map("objectives", self._points(x), self.n_obj)

    def constraint_values(self, x: Numbers) -> Float[Array, "... c"]:
        return (
            self.excess(self.signed_constraints(x))
            if self.n_equalities
            else self.inequality_values(x)
        )

    def inequality_values(self, x: Numbers) -> Float[Array, "... i"]:
        return self._map("constraints", self._points(x), self.n_inequalities)

    def equality_values(self, x: Numbers) -> Float[Array, "... e"]:
        return self._map("equalities", self._points(x), self.n_equalities)

    def _points(self, x: Numbers) -> Float[Array, "... n"]:
        points = super()._points(x)
        if isinstance(x, Array) or checks.is_traced(x) or not self.typed_bounds:
            return points
        # A point on a typed bound must not round to the outside of it.
        given, (low, high) = np.asarray(x, float), self.typed_bounds.values()
        return jnp.where((low <= given) & (given <= high), self.repair(points), points)

    def _pin_host_functions(self) -> None:
        """A host function gets float64, so it can have the variables that float32 cannot hold."""
        if not self.typed_bounds:
            return
        (low, high), held = self.typed_bounds.values(), np.asarray(self.lower)
        pins = tuple((int(i), float(low[i])) for i in np.flatnonzero((held < low) | (held > high)))
        for role, fn in self._host_functions().items():
            self._set(**{role: dataclasses.replace(fn, pins=pins)})

    def _host_functions(self) -> dict[str, HostFunction]:
        functions = {role: getattr(self, role) for role in ROLES}
        return {role: fn for role, fn in functions.items() if isinstance(fn, HostFunction)}

    def _trusts(self, fn: Callable) -> bool:
        """Whether a function needs no inspection."""
        return isinstance(fn, HostFunction)

    def _function(self, role: str, names: list[str] | None = None) -> Callable[..., object]:
        """A role's function, of a point and the wrapped `args`. `names` gets its outputs' names."""
        fn = getattr(self, role)
        is_on_host = isinstance(fn, HostFunction)
        if self.space is not None and not is_on_host:
            fn = partial(self.space.applied, fn, names)

        def called(x: Float[Array, "... n"], args: object) -> object:
            if args is None:
                return fn(x)
            return fn(x, args if is_on_host else arguments.as_traced(args))

        return called

    def _call(self, role: str, x: Float[Array, "... n"]) -> Float[Array, "..."]:
        capture = dict(self._captures).get(role)
        with capture.context() if capture else contextlib.nullcontext():
            return jnp.asarray(self._function(role)(x, self._args)).astype(self.dtype)

    def _map(self, role: str, x: Float[Array, "... n"], width: int) -> Float[Array, "..."]:
        if (fn := getattr(self, role)) is None:
            return jnp.zeros((*x.shape[:-1], 0), self.dtype)
        if isinstance(fn, HostFunction):
            return self._call(role, x)
        values = jax.vmap(lambda row: self._call(role, row))(x.reshape(-1, self.n_var))
        return values.reshape(*x.shape[:-1], width)

    def _trace(self, role: str, names: list[str] | None = None) -> inspection.Trace:
        return inspection.Trace(
            role,
            self._function(role, names),
            self.lower,
            self.upper,
            self._args,
            is_named=self.space is not None,
            afresh=not self._trusts(getattr(self, role)),
        )

    def _width(self, role: str, fn: Callable, scalar_bounds: bool = False) -> int:
        inspection.require_function(role, fn)
        names: list[str] = []
        trace, captures = self._trace(role, names), dict(self._captures)
        self._set(**{f"named_{role}": tuple(names)})
        earlier = captures.pop(role, None)
        if not self._trusts(fn):
            constants = arguments.constants(self._args)
            capture = captures[role] = Capture.of(fn, constants, trace.again, earlier, trace.closed)
            if capture is not earlier:
                if self.space is not None:
                    args = () if self._args is None else (arguments.as_traced(self._args),)
                    inspection.inspect_choices(self.space, fn, self.lower, args)
                trace.inspect(scalar_bounds=scalar_bounds, is_random=capture.is_random)
        self._set(_captures=tuple(sorted(captures.items())))
        return trace.width


def require_problem(problem: object) -> ProblemBase:
    if not isinstance(problem, ProblemBase):
        raise ValueError(
            f"problem must be a Problem, got {problem!r}; "
            "use jmoea.Problem(...) or jmoea.problems.get(name)"
        )
    return problem


def _function_name(fn: Callable) -> str:
    name = getattr(fn, "__name__", "")
    return name if name.isidentifier() else "problem"

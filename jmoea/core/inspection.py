"""What a trace of the user's function shows to be wrong with it, before anything runs."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var
from jaxtyping import Float

from jmoea.core import checks, indexing
from jmoea.core.random import scattered
from jmoea.core.space import Space
from jmoea.core.variables import Choice

_PROBES = 16
_RESHAPING = (
    "concatenate",
    "stack",
    "broadcast_in_dim",
    "reshape",
    "squeeze",
    "convert_element_type",
)


def require_function(role: str, fn: object) -> None:
    if callable(fn):
        return
    hint = ""
    if isinstance(fn, Mapping | list | tuple):
        parts = "functions.values()" if isinstance(fn, Mapping) else "functions"
        hint = f". Join several into one: lambda x: [g(x) for g in {parts}]"
    raise ValueError(f"{role} must be a function, got {fn!r}{hint}")


def _watched_index(choice: Choice, texts: list[str]) -> np.ndarray:
    """Stands for a choice's index, and adds to `texts` any that it is compared with."""

    class Index(np.ndarray):
        def __getitem__(self, key: object) -> "Index":  # type: ignore[override]
            return np.asarray(super().__getitem__(key)).view(Index)  # type: ignore[call-overload]

        def __eq__(self, other: object) -> np.ndarray:  # type: ignore[override]
            texts.extend([other] if isinstance(other, str) else [])
            return np.asarray(self) == other

        def __ne__(self, other: object) -> np.ndarray:  # type: ignore[override]
            return ~(self == other)

    return np.zeros(choice.dims, np.int32).view(Index)


def refuse_options_as_text(space: Space, fn: Callable, x: Float[Array, " n"], args: tuple) -> None:
    """JAX finds an index unequal to any text, and says nothing."""
    choices = {
        name: own
        for name, own in space.items()
        if isinstance(own, Choice) and any(isinstance(option, str) for option in own.options)
    }
    if not choices:
        return
    compared: dict[str, list[str]] = {name: [] for name in choices}
    watched = {name: _watched_index(own, compared[name]) for name, own in choices.items()}
    # A sound function may fail on the stand-ins.
    with contextlib.suppress(Exception):
        jax.eval_shape(lambda x: inspect.unwrap(fn)(space.decode(x) | watched, *args), x)
    for name, text in ((name, text) for name, texts in compared.items() for text in texts):
        raise ValueError(
            f"the function compares variable {name!r} with {text!r}, but a JAX function gets the "
            f"option's index. Compare it with {list(choices[name].options)}.index({text!r})"
        )


def _values_in(program: object) -> Iterator[object]:
    """The constants of a trace, and of everything that it calls."""
    if isinstance(program, ClosedJaxpr):
        yield from program.consts
        program = program.jaxpr
    for eqn in program.eqns if isinstance(program, Jaxpr) else []:
        yield from (var.val for var in eqn.invars if isinstance(var, Literal))
        for inner in eqn.params.values():
            for part in inner if type(inner) is tuple else [inner]:
                yield from _values_in(part)


def _constants(closed: ClosedJaxpr) -> list[bytes]:
    values = [value for value in _values_in(closed) if not checks.is_traced(value)]
    with jax.core.eval_context():
        data = [jax.random.key_data(v) if indexing.is_key(v) else v for v in values]  # type: ignore[arg-type]
    return [np.asarray(v).tobytes() for v in data]


def _passed_on(jaxpr: Jaxpr) -> set[Var]:
    """The values that reach an output after being only cast and stacked."""
    wanted = {var for var in jaxpr.outvars if isinstance(var, Var)}
    for eqn in reversed(jaxpr.eqns):
        sources = eqn.invars if eqn.primitive.name in _RESHAPING else []
        if eqn.primitive.name == "jit" and wanted.issuperset(eqn.outvars):
            inner = eqn.params["jaxpr"].jaxpr
            within = _passed_on(inner)
            sources = [a for a, b in zip(eqn.invars, inner.invars, strict=True) if b in within]
            wanted |= within
        if wanted.intersection(eqn.outvars):
            wanted.update(var for var in sources if isinstance(var, Var))
    return wanted


def _has_comparison(jaxpr: Jaxpr) -> bool:
    return any(getattr(var.aval, "dtype", None) == np.dtype(bool) for var in _passed_on(jaxpr))


def _numpy_random_state() -> str:
    return repr(jax.tree.map(lambda a: np.asarray(a).tolist(), np.random.get_state(legacy=False)))


class Trace:
    """One of a problem's functions, traced on a point."""

    def __init__(
        self,
        role: str,
        fn: Callable,
        lower: Float[Array, " n"],
        upper: Float[Array, " n"],
        args: tuple,
        *,
        is_named: bool = False,
    ) -> None:
        self.is_named = is_named
        self.role, self.fn, self.lower, self.upper, self.args = role, fn, lower, upper, args
        self._random_before = _numpy_random_state()
        self.closed = self._traced()
        shape = self.closed.out_avals[0].shape
        if len(shape) > 1:
            raise ValueError(f"{role} must return a vector for one point, got shape {shape}")
        self.width: int = shape[0] if shape else 1

    def _traced(self) -> ClosedJaxpr:
        def values(x: Array) -> Array:
            returned = self.fn(x, *self.args)
            checks.returns_numbers(self.role, returned)
            return jnp.asarray(returned)

        try:
            return jax.make_jaxpr(values)(self.lower)
        except checks.WrongResult:
            raise
        except (IndexError, TypeError, ValueError) as error:
            point, wrapper = (
                f"point of shape {self.lower.shape}",
                "from_numpy(fn, lower, upper, n_obj)",
            )
            if self.is_named:
                point, wrapper = "design", "from_simulator(fn, space, minimize=[...])"
            raise ValueError(
                f"{self.role} failed when JAX traced it on a {point}: "
                f"{str(error).partition(chr(10))[0]}\nWrite it with jax.numpy, for one point, or "
                f"wrap NumPy code with Problem.{wrapper}."
            ) from error

    def _draws_when_traced(self) -> bool:
        """Whether a second trace has other constants, or skips a draw as a compiled helper does."""
        after_first = np.random.get_state(legacy=False)
        drew = _numpy_random_state() != self._random_before
        np.random.random()  # so that a function which seeds NumPy itself shows as drawing again
        before_second = _numpy_random_state()
        try:
            differs = _constants(self.closed) != _constants(self._traced())
            return differs or (drew and _numpy_random_state() == before_second)
        finally:
            np.random.set_state(after_first)

    def inspect(self, *, scalar_bounds: bool) -> None:
        """Refuse what gives a wrong result, and warn of what may be meant."""
        self._check_indices()
        shapes = (getattr(var.aval, "shape", ()) for e in self.closed.eqns for var in e.outvars)
        if scalar_bounds and any(0 in shape for shape in shapes):
            checks.warn(
                f"{self.role} takes an empty slice: two scalar bounds give 1 variable. "
                "For 30, write lower=[0] * 30"
            )
        if self._draws_when_traced():
            checks.warn(
                f"{self.role} uses np.random, a clock or other Python state. "
                "JAX runs such Python code once, at tracing, so every evaluation gets the same "
                "draw. For fresh noise use Problem.from_numpy; for fixed data, draw it outside "
                "the function"
            )
        if self.role != "objectives" and _has_comparison(self.closed.jaxpr):
            checks.warn(
                f"{self.role} turns a comparison into 0 or 1, so True counts as infeasible. Write "
                "x[0] >= 0.5 as 0.5 - x[0]; or, if True does mean infeasible, as "
                "jnp.where(infeasible, 1.0, 0.0)"
            )

    def _check_indices(self) -> None:
        closed = self.closed
        if not (overruns := indexing.overruns(closed)):
            return
        # A callback may be a simulation, which is not ours to spend.
        runnable = "callback" not in str(closed) and not checks.is_traced(
            closed.consts, self.lower, self.upper
        )
        for overrun in overruns:
            if overrun.writes or not runnable:
                shows = None
            else:
                low, high = np.asarray(self.lower), np.asarray(self.upper)
                u = scattered(_PROBES, len(low)).astype(low.dtype)
                shows = indexing.changes_values(closed, overrun, low * (1 - u) + high * u)
            if shows and overrun.plain:
                raise ValueError(self._explained(overrun))
            # An array of indices often overruns under a mask; a single index seldom does.
            if shows is not False or (overrun.plain and overrun.eqn.primitive.name != "gather"):
                checks.warn(self._explained(overrun))

    def _explained(self, overrun: indexing.Overrun) -> str:
        n_var, index = len(self.lower), overrun.index
        effect = "drops the write" if overrun.writes else "reads the nearest element instead"
        count = f"{n_var} variable" + "s" * (n_var > 1)
        remedy = "Indices start at 0"
        if overrun.size == n_var and not self.is_named:
            needed = index + 1 if index >= 0 else -index
            remedy += (
                f", and the bounds set the number of variables: lower=[0] * {needed} gives {needed}"
            )
        clip = "" if overrun.writes else '. If clamping is meant, write x.at[i].get(mode="clip")'
        return (
            f"{self.role} uses index {index} on an axis of size {overrun.size}, where JAX "
            f"{effect}. The problem has {count}. {remedy}{clip}"
        )

"""What a trace of the user's function shows to be wrong with it, before anything runs."""

from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, jaxprs_in_params
from jaxtyping import Float

from jmoea.core import checks, indexing
from jmoea.core.random import scattered

_PROBES = 16
_RESHAPING = ("concatenate", "broadcast_in_dim", "reshape", "squeeze", "convert_element_type")


def require_function(role: str, fn: object) -> None:
    if callable(fn):
        return
    hint = ""
    if isinstance(fn, Mapping | list | tuple):
        parts = "functions.values()" if isinstance(fn, Mapping) else "functions"
        hint = f". Join several into one: lambda x: [g(x) for g in {parts}]"
    raise ValueError(f"{role} must be a function, got {fn!r}{hint}")


def _literals(jaxpr: Jaxpr) -> Iterator[object]:
    for eqn in jaxpr.eqns:
        yield from (var.val for var in eqn.invars if isinstance(var, Literal))
        for inner in jaxprs_in_params(eqn.params):
            yield from _literals(inner)


def _constants(closed: ClosedJaxpr) -> list[bytes]:
    values = [v for v in (*closed.consts, *_literals(closed.jaxpr)) if not checks.is_traced(v)]
    keyed = [jnp.issubdtype(jax.typeof(v).dtype, jax.dtypes.prng_key) for v in values]
    with jax.core.eval_context():
        data = [jax.random.key_data(v) if k else v for v, k in zip(values, keyed, strict=True)]  # type: ignore[arg-type]
    return [np.asarray(v).tobytes() for v in data]


def _has_comparison(jaxpr: Jaxpr) -> bool:
    """Whether an output is a comparison that was only cast and stacked."""
    wanted = {var for var in jaxpr.outvars if isinstance(var, Var)}
    for eqn in reversed(jaxpr.eqns):
        if eqn.primitive.name in _RESHAPING and wanted.intersection(eqn.outvars):
            wanted.update(var for var in eqn.invars if isinstance(var, Var))
    return any(getattr(var.aval, "dtype", None) == np.dtype(bool) for var in wanted)


class Trace:
    """One of a problem's functions, traced on a point."""

    def __init__(
        self,
        role: str,
        fn: Callable,
        lower: Float[Array, " n"],
        upper: Float[Array, " n"],
        args: tuple,
    ) -> None:
        self.role, self.fn, self.lower, self.upper, self.args = role, fn, lower, upper, args
        self.closed = self._traced(fn)
        shape = self.closed.out_avals[0].shape
        if len(shape) > 1:
            raise ValueError(f"{role} must return a vector for one point, got shape {shape}")
        self.width: int = shape[0] if shape else 1

    def _traced(self, fn: Callable) -> ClosedJaxpr:
        def values(x: Array) -> Array:
            returned = fn(x, *self.args)
            checks.returns_numbers(self.role, returned)
            return jnp.asarray(returned)

        try:
            return jax.make_jaxpr(values)(self.lower)
        except checks.WrongResult:
            raise
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self.role} failed when JAX traced it on a point of shape {self.lower.shape}: "
                f"{str(error).partition(chr(10))[0]}\nWrite it with jax.numpy, for one point, or "
                "wrap NumPy code with Problem.from_numpy(fn, lower, upper, n_obj)."
            ) from error

    def inspect(self) -> None:
        """Refuse what gives a wrong result, and warn of what may be meant."""
        self._check_indices()
        # A compiled function is traced only once.
        plain = (
            getattr(self.fn, "__wrapped__", None)
            if isinstance(self.fn, jax.stages.Wrapped)
            else None
        )
        first = self.closed if plain is None else self._traced(plain)
        if _constants(first) != _constants(self._traced(plain or self.fn)):
            checks.warn(
                f"{self.role} gave other numbers when traced again, as np.random or a clock would. "
                "JAX runs such Python code once, at tracing, so every evaluation gets the same "
                "draw. For fresh noise use Problem.from_numpy; for fixed data, draw it outside "
                "the function"
            )
        if self.role != "objectives" and _has_comparison(first.jaxpr):
            checks.warn(
                f"{self.role} turns a comparison into 0 or 1, so True counts as infeasible. Write "
                "x[0] >= 0.5 as 0.5 - x[0]; or, if True does mean infeasible, as "
                "jnp.where(infeasible, 1.0, 0.0)"
            )

    def _check_indices(self) -> None:
        closed = self.closed
        # A callback may be a simulation, which is not ours to spend.
        runnable = "callback" not in str(closed) and not checks.is_traced(
            closed.consts, self.lower, self.upper
        )
        for overrun in indexing.overruns(closed):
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
        if overrun.size == n_var:
            needed = index + 1 if index >= 0 else -index
            remedy += (
                f", and the bounds set the number of variables: lower=[0] * {needed} gives {needed}"
            )
        clip = "" if overrun.writes else '. If clamping is meant, write x.at[i].get(mode="clip")'
        return (
            f"{self.role} uses index {index} on an axis of size {overrun.size}, where JAX "
            f"{effect}. The problem has {count}. {remedy}{clip}"
        )

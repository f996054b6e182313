"""Calling NumPy code from compiled code."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoea.core import checks

_last_failure: list[Exception] = []
_first_survived: list[Exception] = []


def call_host(fn: Callable, shape: tuple[int, ...], x: Array, *args: Any) -> Array:
    """`fn(x, *args)` on the host, with `x` as float64; the result has `shape` and x's type."""
    dtype = x.dtype

    # Floats travel as 32-bit words: the callback's thread does not see `jax.enable_x64`.
    def to_words(a: Array) -> Array:
        return jax.lax.bitcast_convert_type(a, jnp.uint32)

    def callback(bits: Array, *rest: Any) -> np.ndarray:
        try:
            values = np.array(bits).view(dtype).reshape(x_shape).astype(np.float64)
            with np.errstate(over="ignore"):
                result = np.asarray(fn(values, *jax.tree.map(np.asarray, rest))).astype(dtype)
        except Exception as error:
            _last_failure[:] = [error]
            raise
        return result.ravel().view(np.uint32).reshape(out.shape)

    x_shape = x.shape
    out = jax.eval_shape(to_words, jax.ShapeDtypeStruct(shape, dtype))
    result = jax.pure_callback(callback, out, to_words(x), *args, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(result, dtype)


def calls_host(fn: Callable[[Array], Array], x: Array | np.ndarray) -> bool:
    """Whether `fn(x)` would leave JAX, by `Problem.from_numpy` or by a callback of its own."""
    return "callback" in str(jax.make_jaxpr(fn)(x))


@contextlib.contextmanager
def own_exceptions() -> Iterator[None]:
    """Raise a host function's own exception in place of JAX's wrapper around it."""
    _last_failure.clear()
    _first_survived.clear()
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        for failure in _last_failure + _first_survived:
            raise failure from None
        if str(error).startswith("RESOURCE_EXHAUSTED") or "Out of memory" in str(error):
            raise MemoryError(
                f"{str(error).splitlines()[0]} Lower pop_size, or a sweep's chunk_size"
            ) from error
        raise
    for failure in _first_survived:
        notes = "".join(f". {note}" for note in getattr(failure, "__notes__", []))
        checks.warn(f"evaluations failed, the first with {failure!r}{notes}")


def report_survived(failures: list[Exception]) -> None:
    """Have `own_exceptions` warn of the first failure that a run went on from."""
    _first_survived[:] = (_first_survived + failures)[:1]

"""Calling NumPy code from compiled code."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_last_failure: list[Exception] = []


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


@contextlib.contextmanager
def own_exceptions() -> Iterator[None]:
    """Raise a host function's own exception in place of JAX's wrapper around it."""
    _last_failure.clear()
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError):
        if _last_failure:
            raise _last_failure[-1] from None
        raise


@dataclasses.dataclass(frozen=True)
class HostFunction:
    """A NumPy function from (k, n) to (k, width), callable on JAX arrays of any batch shape."""

    fn: Callable
    width: int
    role: str

    def __call__(self, x: Array, *args: Any) -> Array:
        rows = x.reshape(-1, x.shape[-1])
        values = call_host(self._checked, (len(rows), self.width), rows, *args)
        return values.reshape(*x.shape[:-1], self.width)

    def _checked(self, x: np.ndarray, *args: Any) -> np.ndarray:
        values = np.asarray(self.fn(x, *args), dtype=float)
        expected = (len(x), self.width)
        if values.shape != expected and not (self.width == 1 and values.shape == (len(x),)):
            raise ValueError(
                f"{self.role} must map shape {x.shape} to {expected}, but returned {values.shape}"
            )
        return values

"""Calling NumPy code from compiled code."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# So many failures in a row are an outage, which must not use up the budget.
_OUTAGE = 100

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
    except (jax.errors.JaxRuntimeError, ValueError):
        for failure in _last_failure + _first_survived:
            raise failure from None
        raise
    for failure in _first_survived:
        warnings.warn(
            f"evaluations failed, the first with {failure!r}", RuntimeWarning, stacklevel=4
        )


@dataclasses.dataclass(frozen=True)
class HostFunction:
    """A NumPy function from (k, n) to (k, width), callable on JAX arrays of any batch shape."""

    fn: Callable
    width: int
    role: str
    executor: Executor | None = None
    survives: bool = False
    _streak: list[int] = dataclasses.field(default_factory=lambda: [0], compare=False)

    def __call__(self, x: Array, *args: Any) -> Array:
        rows = x.reshape(-1, x.shape[-1])
        values = call_host(self._on_host, (len(rows), self.width), rows, *args)
        return values.reshape(*x.shape[:-1], self.width)

    def _on_host(self, x: np.ndarray, *args: Any) -> np.ndarray:
        if self.executor is None and not self.survives:
            return self._checked(x, self.fn(x, *args))
        rows = x[:, None]
        if self.executor is None:
            calls: list[Callable] = [partial(self.fn, row, *args) for row in rows]
        else:
            calls = [self.executor.submit(self.fn, row, *args).result for row in rows]
        values, failures = np.full((len(x), self.width), np.nan), []
        for i, call in enumerate(calls):
            try:
                result = call()
            except Exception as error:
                if not self.survives or isinstance(error, BrokenExecutor):
                    raise
                failures.append(error)
                self._streak[0] += 1
            else:
                values[i], self._streak[0] = self._checked(rows[i], result), 0
        if self._streak[0] >= _OUTAGE:
            self._streak[0] = 0
            raise failures[-1]
        _first_survived[:] = (_first_survived + failures)[:1]
        return values

    def _checked(self, x: np.ndarray, result: Any) -> np.ndarray:
        values = np.asarray(result, dtype=float)
        expected = (len(x), self.width)
        if values.shape != expected and not (self.width == 1 and values.shape == (len(x),)):
            raise ValueError(
                f"{self.role} must map shape {x.shape} to {expected}, but returned {values.shape}"
            )
        return values

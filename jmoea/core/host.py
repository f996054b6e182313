"""Calling NumPy code from compiled code."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks

_last_failure: list[BaseException] = []
_first_survived: list[tuple[Exception, str]] = []
_interrupted = threading.Event()


def call_host(
    fn: Callable, shape: tuple[int, ...], x: Float[Array, "..."], *args: object
) -> Float[Array, "..."]:
    """`fn(x, *args)` on the host, with `x` as float64; the result has `shape` and x's type."""
    dtype = x.dtype

    # Floats travel as 32-bit words: the callback's thread does not see `jax.enable_x64`.
    def to_words(a: Array) -> Array:
        return jax.lax.bitcast_convert_type(a, jnp.uint32)

    def callback(bits: Array, *rest: object) -> np.ndarray:
        try:
            values = np.array(bits).view(dtype).reshape(x_shape).astype(np.float64)
            result = np.asarray(fn(values, *jax.tree.map(np.asarray, rest)))
        except BaseException as error:
            _last_failure[:] = [error]
            raise
        with np.errstate(over="ignore"):
            return result.astype(dtype).ravel().view(np.uint32).reshape(out.shape)

    x_shape = x.shape
    out = jax.eval_shape(to_words, jax.ShapeDtypeStruct(shape, dtype))
    result = jax.pure_callback(callback, out, to_words(x), *args, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(result, dtype)


@contextlib.contextmanager
def own_exceptions() -> Iterator[None]:
    """Raise a host function's own exception in place of JAX's wrapper around it."""
    _last_failure.clear()
    _first_survived.clear()

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and record.exc_info[1] in _last_failure)

    # JAX also logs the exception, with a long traceback of its own.
    log = logging.getLogger(jax.pure_callback.__module__)
    log.addFilter(is_news)
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        for failure in _last_failure + [failure for failure, _ in _first_survived]:
            raise failure from None
        if str(error).startswith("RESOURCE_EXHAUSTED") or "Out of memory" in str(error):
            raise MemoryError(
                f"{str(error).splitlines()[0]} Lower pop_size, or a sweep's chunk_size"
            ) from error
        if "equinox" in str(error).casefold():
            error.add_note(
                "A solver failed at one point. To rank that point last and go on, pass throw=False "
                "to it, and return NaN unless its result is successful"
            )
        raise
    finally:
        log.removeFilter(is_news)
    for failure, remedy in _first_survived:
        notes = "".join(
            f". {note}" for note in [*getattr(failure, "__notes__", []), remedy] if note
        )
        checks.warn(f"evaluations failed, the first with {failure!r}{notes}")


def report_survived(failure: Exception | None, remedy: str = "") -> None:
    """Have `own_exceptions` warn of the first failure that a run went on from."""
    if failure is not None and not _first_survived:
        _first_survived.append((failure, remedy))


@contextlib.contextmanager
def interrupting() -> Iterator[None]:
    """Make the host calls of other threads' programs fail, which ends those programs."""
    _interrupted.set()
    try:
        yield
    finally:
        _interrupted.clear()


def stop_if_interrupted() -> None:
    if _interrupted.is_set():
        raise KeyboardInterrupt

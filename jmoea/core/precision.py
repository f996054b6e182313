"""Keeping float64 data whole while JAX computes in float32, and saying when that cannot be."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import ParamSpec

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.float64 import Float64Array

P = ParamSpec("P")

ENABLE_FLOAT64 = (
    'enable float64 before building the problem: jax.config.update("jax_enable_x64", True)'
)
_SINGLE = np.finfo(np.float32)
# float32 spans 38 powers of ten each way. Squares and volumes need this margin within them.
_SAFE_DECADES = 30
# Values within this many units in the last place of each other cannot be ranked.
_FLAT_ULPS = 64
# This takes a third of the time of `jnp.asarray`.
_on_device = jax.jit(lambda value: value)


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """Compute at once, even while a trace is open, and on the CPU: a TPU has no float64."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = None
    with jax.core.eval_context(), jax.enable_x64(True), jax.default_device(device):
        yield


def _strains_float32(values: np.ndarray, n_obj: int) -> bool:
    """Whether squares of these objectives, or their product, come near the ends of the range."""
    rows = values.reshape(-1, n_obj) if values.shape[-1:] == (n_obj,) else values.reshape(-1, 1)
    sizes = np.abs(rows, dtype=float).max(axis=0, initial=0, where=np.isfinite(rows))
    decades = np.log10(np.broadcast_to(np.where(sizes > 0, sizes, 1), n_obj))
    powers = 2 * np.abs(decades).max(), decades.clip(min=0).sum(), -decades.clip(max=0).sum()
    return max(powers) > _SAFE_DECADES


def _is_narrow(points: object) -> bool:
    kind = getattr(points, "dtype", None)
    return isinstance(kind, np.dtype) and kind.itemsize < 8 and jnp.issubdtype(kind, jnp.floating)


def _is_wide(given: object, values: np.ndarray) -> bool:
    """NumPy's promotion, with lists of settings as weak as scalars."""
    return values.dtype.itemsize == 8 and values.ndim > isinstance(given, list | tuple)


def _needs_float64(points: object, *others: object) -> bool:
    if not _is_narrow(points):
        return True
    n_obj = max((*np.asarray(points).shape[-1:], 1))
    for given in (points, *others):
        try:
            values = np.asarray(given)
        except ValueError:
            continue  # the function itself names what is ragged
        if values.dtype.kind in "fiu" and (
            _is_wide(given, values) or _strains_float32(values, n_obj)
        ):
            return True
    return False


def is_tracing() -> bool:
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return state != get_opaque_trace_state()


def _unrounded(result: np.ndarray) -> Array:
    if result.dtype != np.float64 or is_tracing():
        return jnp.asarray(result)  # a mask or ranks; or traced code goes on from here
    return result.view(Float64Array)  # type: ignore[return-value]


def as_result(value: float, points: object, setting: object) -> Array:
    """A number that was computed on the host, in the type that `keeps_precision` would give."""
    if jax.config.read("jax_enable_x64"):
        return jnp.asarray(np.array(value, float))
    fits = value == 0 or abs(math.log10(abs(value))) <= _SAFE_DECADES
    if fits and _is_narrow(points) and not _is_wide(setting, np.asarray(setting)):
        return _on_device(np.array(value, np.float32))
    return _unrounded(np.array(value, float))


def keeps_precision(fn: Callable[P, Array]) -> Callable[P, Array]:
    """Let a function of points compute concrete data in float64, unless float32 is all it has."""
    signature = inspect.signature(fn)

    def on_host(value: object) -> object:
        return np.asarray(value) if isinstance(value, Array) else value

    @functools.wraps(fn)
    def precise(*args: P.args, **kwargs: P.kwargs) -> Array:
        if jax.config.read("jax_enable_x64") or checks.is_traced(args, kwargs):
            return fn(*args, **kwargs)
        call = signature.bind(*args, **kwargs)
        if not _needs_float64(*call.args):
            return fn(*args, **kwargs)
        call.arguments.update({name: on_host(value) for name, value in call.arguments.items()})
        with in_float64():
            result = np.array(fn(*call.args, **call.kwargs))
        return _unrounded(result)

    return precise


def too_close(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether float32 has too few values between `low` and `high` to rank by."""
    size = np.maximum(np.abs(low), np.abs(high)).astype(float)
    return high - low <= _FLAT_ULPS * np.maximum(_SINGLE.eps * size, _SINGLE.tiny)


def finite_range(values: Float[np.ndarray, "... k m"]) -> Float[np.ndarray, "2 ... m"]:
    """The least and greatest finite value of each column; NaN where there is none."""
    finite = np.where(np.isfinite(values), values, np.nan)
    return np.stack([end.reduce(finite, axis=-2, initial=np.nan) for end in (np.fmin, np.fmax)])


def lost_in_float32(name: str, values: Float[np.ndarray, "k m"]) -> str | None:
    """Why float32 cannot hold a column of these float64 values, and the cure, if it cannot."""
    for column, (low, high) in enumerate(finite_range(values).T):
        size, label = max(abs(low), abs(high)), f"{name}[{column}]" if values.shape[1] > 1 else name
        if size > float(_SINGLE.max):
            cause = f"reaches {size:.3g}, which float32 turns into an infinity. Scale it down"
        elif 0 < size < float(_SINGLE.tiny) * _FLAT_ULPS:
            cause = f"is at most {size:.3g} in size, which float32 rounds towards 0. Scale it up"
        elif high > low and too_close(low, high):
            cause = (
                f"is about {size:.3g} and varies by only {high - low:.3g}, too close for float32 "
                "to tell apart. Subtract the offset"
            )
        else:
            continue
        return f"{label} {cause}, or {ENABLE_FLOAT64}"
    return None


def warn_if_lost(name: str, given: object, dtype: np.dtype, *, rows: bool = True) -> None:
    """Warn of concrete numbers that `dtype` is about to lose. Without `rows`, only sizes count."""
    if dtype != np.float32 or checks.is_traced(given):
        return
    values = np.asarray(checks.unmasked(given))
    if values.dtype == np.float64 and values.size:
        table = np.atleast_1d(values).reshape(len(np.atleast_1d(values)), -1)
        sizes = np.abs(finite_range(values.reshape(-1, 1))).max(keepdims=True)
        if cause := lost_in_float32(name, table if rows else sizes):
            checks.warn(cause)


def beyond_rounding(
    x: Float[np.ndarray, "... n"], lower: Float[np.ndarray, " n"], upper: Float[np.ndarray, " n"]
) -> Bool[np.ndarray, "... n"]:
    """Which values lie outside a box by more than a rounding to float32 explains."""
    slack = 2 * np.finfo(np.float32).eps * np.maximum(np.abs(lower), np.abs(upper), dtype=float)
    return (x < lower - slack) | (x > upper + slack)

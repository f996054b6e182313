"""The box that the user typed, in the float type that the search uses."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.named_variables import NamedVariables
from jmoea.core.precision import ENABLE_FLOAT64

Bound = Float[Array | np.ndarray, " n"]

_HOW = (
    "Bounds are given as all lower ends, then all upper ends: "
    "Problem(f, [low0, low1], [high0, high1]); or as one list of pairs: "
    "Problem(f, [(low0, high0), (low1, high1)])"
)
# With fewer values than this across its range, a variable is no longer continuous.
_LEAST_VALUES = 1000


def numbers(name: str, given: ArrayLike) -> Float[Array | np.ndarray, "..."]:
    if checks.is_traced(given):
        return checks.floats(name, given)
    try:
        return np.array(checks.unmasked(given), float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}. {_HOW}") from None


def as_typed(
    lower: ArrayLike, upper: ArrayLike | None, start: Bound | None = None
) -> tuple[Bound, Bound]:
    """Checked vectors of one length, in float64 unless they are traced.

    With a `start`, they may be infinite, and two numbers stand for all its variables.
    """
    low = numbers("lower", lower)
    if upper is not None:
        high = numbers("upper", upper)
    elif low.ndim == 2 and low.shape[1] == 2:
        low, high = low[:, 0], low[:, 1]
    else:
        raise ValueError(f"upper is missing. {_HOW}")
    shapes = {low.shape, high.shape} - {()}
    if len(shapes) > 1 or any(len(shape) != 1 or 0 in shape for shape in shapes):
        raise ValueError(
            f"lower and upper must be vectors of one length (or one of them a scalar), "
            f"got shapes {low.shape} and {high.shape}. {_HOW}"
        )
    shape = shapes.pop() if shapes else (1,) if start is None else start.shape
    if start is not None and (start.shape != shape or start.ndim != 1):
        raise ValueError(f"start must be one point as long as the bounds, got shape {start.shape}")
    low, high = (
        jnp.broadcast_to(end, shape) if checks.is_traced(end) else np.broadcast_to(end, shape)
        for end in (low, high)
    )
    if not checks.is_traced(low, high):
        _require_box(np.asarray(low), np.asarray(high), has_start=start is not None)
    return low, high


def _require_box(low: np.ndarray, high: np.ndarray, *, has_start: bool) -> None:
    dtype = jnp.result_type(float)
    for name, end, unbounded in [("lower", low, -np.inf), ("upper", high, np.inf)]:
        end = np.where((end == unbounded) & has_start, 0, end)
        for i in np.flatnonzero(~np.isfinite(end)):
            hint = (
                ". An unbounded variable needs Problem(..., start=x)" * (end[i] == unbounded).item()
            )
            raise ValueError(f"{name} must be finite, but {name}[{i}] is {end[i]}{hint}")
        for i in np.flatnonzero(np.abs(end) > np.finfo(dtype).max):
            raise ValueError(
                f"{name} must be finite, but {name}[{i}] = {end[i]:g} is beyond {dtype}. "
                f"Scale the variable, or {ENABLE_FLOAT64}"
            )
    for i in np.flatnonzero(low.astype(dtype) > high.astype(dtype)):
        hint = f". {_HOW}" if len(low) == 2 else ""
        raise ValueError(f"lower[{i}] = {low[i]} exceeds upper[{i}] = {high[i]}{hint}")


def checked_start(start: Bound, lower: Bound, upper: Bound) -> Float[Array, " n"]:
    if not checks.is_traced(start, lower, upper):
        x, low, high = map(np.asarray, (start, lower, upper))
        slack = np.finfo(np.float32).eps * np.abs(np.nan_to_num(x))
        for i in np.flatnonzero(~(np.isfinite(x) & (low - slack <= x) & (x <= high + slack))):
            raise ValueError(
                f"the start must be finite and within the bounds, but its variable {i} is "
                f"{x[i]:g}, with bounds {low[i]:g} and {high[i]:g}"
            )
    with jax.ensure_compile_time_eval():
        return jnp.asarray(start, jnp.result_type(float))


def rounded_inward(lower: Bound, upper: Bound) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The widest box of JAX's floats inside the typed one. A range with none gets the nearest."""
    dtype = jnp.result_type(float)

    def rounded(end: Bound, inward: int) -> Bound:
        if checks.is_traced(end):
            return end
        nearest = np.asarray(end).astype(dtype)
        outside = inward * nearest < inward * end
        return np.where(outside, np.nextafter(nearest, dtype.type(inward * np.inf)), nearest)

    low, high = rounded(lower, 1), rounded(upper, -1)
    if not checks.is_traced(low, high):
        low, high = (np.where(low > high, lower.astype(dtype), end) for end in (low, high))
    with jax.ensure_compile_time_eval():
        return jnp.asarray(low), jnp.asarray(high)


def warn_if_suspicious(
    lower: Bound, upper: Bound, *, two_tuples: bool, space: NamedVariables | None
) -> None:
    """Warn of a box that leaves nothing to search, or that the float type cannot resolve."""
    low, high, kind = np.asarray(lower), np.asarray(upper), np.finfo(jnp.result_type(float))
    fixed, is_bounded = low == high, np.isfinite(low) & np.isfinite(high)
    like_ranges = two_tuples and len(low) == 2 and low[0] < low[1] and high[0] < high[1]
    if not space and (fixed.all() or (like_ranges and fixed.any())):
        which = "every variable" if fixed.all() else f"x[{fixed.argmax()}]"
        checks.warn(f"{which} is fixed, as its lower and upper bounds are equal. {_HOW}")
    spacing = np.maximum(np.maximum(np.abs(low), np.abs(high)) * kind.eps, kind.tiny)
    half_width = high / 2 - low / 2
    cure = f", or {ENABLE_FLOAT64}" if kind.dtype == np.float32 else ""
    varies = ~fixed & is_bounded & (space.is_kind("real") if space else True)

    def name(i: int) -> str:
        return space.labels[i] if space else f"x[{i}]"

    for i in np.flatnonzero(varies & (half_width < _LEAST_VALUES / 2 * spacing))[:1]:
        checks.warn(
            f"{kind.dtype} can hardly resolve {name(i)} between {low[i]:.15g} and {high[i]:.15g}: "
            f"it moves in steps of about {spacing[i]:.1g}. Shift and scale the variable{cure}"
        )
    for i in np.flatnonzero(is_bounded & (half_width > kind.max / 2))[:1]:
        checks.warn(f"the range of {name(i)} is too wide for {kind.dtype}. Narrow it{cure}")

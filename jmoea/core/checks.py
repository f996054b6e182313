"""Argument checks. Each passes tracers through and names the argument when it refuses."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Collection, Mapping
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.arrays import Mask, Points

MAX_ELEMENTS = 10**9
_INNER = ("jmoea.", "contextlib")


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def warn(message: str) -> None:
    """A RuntimeWarning that points at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_INNER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def real(name: str, value: object, low: float = -np.inf, high: float = np.inf) -> float:
    """A finite number in [low, high], as a Python float so that its type never recompiles."""
    if is_traced(value):
        return cast(float, value)  # a tracer stands for one
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf":
        hint = "; to try several values, use sweep(grid=...)" if number.ndim else ""
        raise ValueError(f"{name} must be one number, got {value!r}{hint}")
    if not (np.isfinite(number) and low <= number <= high):
        raise ValueError(f"{name} must be a finite number in [{low:g}, {high:g}], got {value}")
    return float(number)


def integer(name: str, value: object, low: int = 1, high: float = np.inf) -> int:
    """A whole number in [low, high]. 1e4 is accepted; 2.5 and True are not."""
    if is_traced(value):
        raise ValueError(f"{name} must be a Python integer here, not a traced value")
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or float(value) % 1 != 0:
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    whole = int(float(value))
    if whole < low:
        raise ValueError(f"{name} must be at least {low}, got {whole}")
    if whole > high:
        raise ValueError(f"{name} must be at most {high:,}, got {whole:,}")
    return whole


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    by_folded = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(str(value).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    raise ValueError(f"{value!r} is not valid for {name}.{hint} Choose from: {', '.join(options)}")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | int | np.bool_ | np.integer) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def registered(kind: str, name: object, options: Collection[str]) -> str:
    """The registry key for `name`, ignoring case and punctuation: "NSGA-II" needs no help."""

    def plain(text: str) -> str:
        text = text.casefold().replace("-iii", "3").replace("-ii", "2").replace("+", "plus")
        return "".join(filter(str.isalnum, text))

    matches = [option for option in options if plain(option) == plain(str(name))]
    return matches[0] if matches else choice(f"the {kind} name", name, options)


class WrongResult(ValueError):
    """A user's function returned something that cannot be its values."""


class NoResult(WrongResult):
    """A user's function returned None, which a simulator may do for a design that failed."""


def unmasked(values: Any) -> Any:
    """With NaN for each masked or missing value, which NumPy would read as what lies under it."""
    if isinstance(values, np.ma.MaskedArray):
        return (
            np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values.data
        )
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int}:
        return list(map(unmasked, values))
    if isinstance(values, np.ndarray) and values.dtype == object:
        return unmasked(values.tolist())
    return np.nan if type(values).__name__ == "NAType" else values  # pandas' own NaN


def returns_numbers(role: str, values: object) -> None:
    """Refuse nothing, a dict, or a comparison as a constraint, where True would be infeasible."""
    if values is None:
        raise NoResult(f"{role} returned None; it needs a return statement")
    if isinstance(values, Mapping):
        listed = ", ".join(f"out[{key!r}]" for key in values)
        raise WrongResult(f"{role} returned a dict; return its values in order: [{listed}]")
    remedies = {
        "constraints": "Feasible is at most 0, so write x[0] >= 0.5 as 0.5 - x[0], and "
        "x[0] <= 0.5 as x[0] - 0.5. If True means infeasible, write jnp.where(flag, 1.0, 0.0)",
        "requires": "A design is allowed where it is at most 0, so write a + b <= 1 as a + b - 1",
        "equalities": "Feasible is near 0, so write x[0] == 0.5 as x[0] - 0.5",
    }
    kinds = [getattr(leaf, "dtype", type(leaf)) for leaf in jax.tree.leaves(values)]
    if role in remedies and any(kind in (bool, np.dtype(bool)) for kind in kinds):
        raise WrongResult(f"{role} must give numbers, not True or False. {remedies[role]}")


def fits(what: str, elements: int, limit: int = MAX_ELEMENTS) -> None:
    """Refuse a request before it exhausts memory."""
    if elements > limit:
        raise ValueError(f"{what} would hold {elements:,} numbers; the limit is {limit:,}")


def floats(name: str, value: object) -> Float[Array, "..."]:
    """An array of JAX's default float type."""
    try:
        return jnp.asarray(unmasked(value), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None


def optional_floats(name: str, value: object) -> Float[Array, "..."] | None:
    """None, or an array that is finite."""
    if value is None:
        return None
    if not is_traced(array := floats(name, value)) and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array}")
    return array


def points(
    f: Points, mask: Mask | None = None, name: str = "f", width: int = 1
) -> tuple[Float[Array, "N m"], Bool[Array, " N"]]:
    """A set of objective vectors and the mask of its usable rows.

    Rows with a non-finite value are masked out, and masked rows are zeroed so that no NaN
    reaches arithmetic or gradients. An empty list counts as `width` objectives.
    """
    f = floats(name, f)
    if f.shape == (0,):
        f = f.reshape(0, width)
    if f.ndim != 2 or f.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (points, objectives), got {f.shape}; "
            "use jax.vmap for a batch of sets"
        )
    usable = jnp.isfinite(f).all(axis=1)
    if mask is not None:
        mask = jnp.asarray(mask, dtype=bool)
        if mask.shape != usable.shape:
            raise ValueError(f"mask must have shape {usable.shape}, got {mask.shape}")
        usable &= mask
    return jnp.where(usable[:, None], f, 0), usable

"""The kinds of variable, and how each lies in the flat array that algorithms search."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Shaped

from jmoea.core import checks
from jmoea.core.precision import ENABLE_FLOAT64, beyond_rounding
from jmoea.problem import bounds

Shape = int | Sequence[int]
Columns = Float[Array | np.ndarray, "... size"]
Values = Shaped[Array | np.ndarray, "... size"]
Box = tuple[Float[np.ndarray, " size"], Float[np.ndarray, " size"]]

MOST_COLUMNS = 10**7


def namespace(columns: Columns) -> ModuleType:
    return jnp if isinstance(columns, Array) else np


def whole(columns: Columns) -> Values:
    return namespace(columns).round(columns).astype(int)


def _checked_shape(shape: Shape) -> tuple[int, ...]:
    sides = shape if isinstance(shape, Sequence) else [shape]
    sizes = tuple(checks.integer("shape", side) for side in sides)
    checks.fits("its shape", math.prod(sizes), MOST_COLUMNS)
    return sizes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Conditional:
    # Stored runs compare a variable's `repr`, so its space describes and compares this instead.
    when: Mapping[str, object] | None = dataclasses.field(
        default=None, kw_only=True, repr=False, compare=False
    )


class Variable(_Conditional):
    """It is checked when it joins a space, so that an error can give its name.

    With `when={"cooling": "water"}`, it applies only where those variables have those values. A
    list gives several values.
    """

    shape: Shape
    kind: ClassVar[str]

    @property
    def dims(self) -> tuple[int, ...]:
        is_single = isinstance(self.shape, tuple) and not self.shape
        return () if is_single else _checked_shape(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.dims)

    def checked(self) -> Self:
        """A hashable copy, or a ValueError."""
        return dataclasses.replace(self, shape=self.dims)  # type: ignore[call-arg]

    def box(self) -> Box:
        """The bounds of its columns."""
        raise NotImplementedError

    def column_names(self, name: str) -> list[str]:
        indices = np.ndindex(*self.dims)
        return [f"{name}[{','.join(map(str, i))}]" if i else name for i in indices]

    def placeholder(self) -> Float[np.ndarray, " size"]:
        """What its columns hold where it does not apply."""
        low, high = self.box()
        return low / 2 + high / 2 if self.kind == "real" else np.floor(low / 2 + high / 2)

    def count(self) -> float:
        """How many values it can take. A real variable or a huge number of them gives inf."""
        low, high = self.box()
        with np.errstate(over="ignore"):
            return float((high - low + 1).prod())

    def decoded(self, columns: Columns) -> Values:
        """In its natural type: NumPy's 64 bits for NumPy's arrays, and otherwise JAX's."""
        return whole(columns)

    def shown(self, columns: Float[np.ndarray, "... size"]) -> Shaped[np.ndarray, "... size"]:
        """As a simulator or a table gets it."""
        return np.asarray(self.decoded(columns))

    def single(self, columns: Float[np.ndarray, " 1"]) -> object:
        """As a simulator gets it if it has no shape."""
        return self.shown(columns).item()

    def for_simulator(self, columns: Float[np.ndarray, " size"]) -> object:
        return self.shown(columns).reshape(self.dims) if self.dims else self.single(columns)

    def encoded(self, values: object) -> Float[np.ndarray, "..."]:
        """The inverse of `decoded` and `shown`, in the shape given."""
        listed = values.to_list() if hasattr(values, "to_list") else values
        return np.asarray(checks.unmasked(listed), float)

    def recognised(self, values: Sequence[object]) -> Float[np.ndarray, " k"]:
        """One of its columns, from values as a table shows them, with NaN for any of another kind.

        A number may lie outside the bounds.
        """
        if not set(map(type, values)) <= {float, int}:
            values = [value if isinstance(value, numbers.Real) else np.nan for value in values]
        return self.encoded(np.array(values, float))


@dataclasses.dataclass(frozen=True)
class _Ranged(Variable):
    low: ArrayLike
    high: ArrayLike
    shape: Shape = dataclasses.field(default=(), kw_only=True)

    def checked(self) -> Self:
        try:
            low, high = np.asarray(self.low, float), np.asarray(self.high, float)
            dims = self.dims or _checked_shape(np.broadcast_shapes(low.shape, high.shape))
            ends = [np.broadcast_to(end, dims).ravel() for end in (low, high)]
        except (TypeError, ValueError) as error:
            raise ValueError(f"low and high must be numbers that fit its shape: {error}") from None
        if not (np.abs(ends) <= np.finfo(jnp.result_type(float)).max).all():
            raise ValueError(f"low and high must be finite, got {self.low} and {self.high}")
        for i in np.flatnonzero(ends[0] > ends[1]):
            raise ValueError(f"low = {ends[0][i]:g} exceeds high = {ends[1][i]:g}")
        least, most = (
            end[0].item() if (end == end[0]).all() else tuple(end.tolist()) for end in ends
        )
        return dataclasses.replace(self, low=least, high=most, shape=dims)  # type: ignore[arg-type]

    def ends(self) -> Box:
        low, high = (np.broadcast_to(np.ravel(end), self.size) for end in (self.low, self.high))
        return low, high

    def box(self) -> Box:
        return self.ends()


@dataclasses.dataclass(frozen=True)
class Real(_Ranged):
    """A number from `low` to `high`, which may be arrays.

    With `log`, it is searched on a logarithmic scale, and `x` holds its natural logarithm.
    """

    log: bool = dataclasses.field(default=False, kw_only=True)

    kind: ClassVar[str] = "real"

    def checked(self) -> Self:
        own = super().checked()
        if self.log and own.ends()[0].min() < np.finfo(jnp.result_type(float)).tiny:
            raise ValueError(f"a log scale needs low above 0, got {self.low}")
        return own

    def box(self) -> Box:
        low, high = self.ends()
        return (np.log(low), np.log(high)) if self.log else (low, high)

    def count(self) -> float:
        return 1 if self.low == self.high else math.inf

    def single(self, columns: Float[np.ndarray, " 1"]) -> object:
        # In Python's own numbers, without NumPy's overhead, as it is done for every evaluation.
        value = (np.exp(columns) if self.log else columns).item()
        return min(max(value, cast(float, self.low)), cast(float, self.high))

    def decoded(self, columns: Columns) -> Values:
        if not isinstance(columns, Array):
            return np.clip(np.exp(columns) if self.log else columns, *self.ends())
        if not self.log:
            return columns
        # Rounding must not carry it over a bound, nor the clip take away its gradient there.
        values, box = jnp.exp(columns), bounds.rounded_inward(*self.ends())
        plain = lax.stop_gradient(values)
        return jnp.clip(plain, *(jnp.broadcast_to(e, plain.shape) for e in box)) + (values - plain)

    def shown(self, columns: Float[np.ndarray, "... size"]) -> Float[np.ndarray, "... size"]:
        # A trial from outside the bounds keeps its value.
        is_outside = beyond_rounding(columns, *self.box())
        return np.where(is_outside, np.exp(columns) if self.log else columns, self.decoded(columns))

    def encoded(self, values: object) -> Float[np.ndarray, "..."]:
        with np.errstate(all="ignore"):
            return np.log(super().encoded(values)) if self.log else super().encoded(values)


@dataclasses.dataclass(frozen=True)
class Integer(_Ranged):
    """A whole number from `low` to `high`, both included. They may be arrays."""

    kind: ClassVar[str] = "integer"

    def checked(self) -> Self:
        own, dtype = super().checked(), jnp.result_type(float)
        if (np.array(own.ends()) % 1).any():
            raise ValueError(f"low and high must be whole numbers, got {self.low} and {self.high}")
        exact = 2 ** (np.finfo(dtype).nmant + 1)
        # As Python's numbers, which have not been rounded yet.
        if max(abs(v) for end in (self.low, self.high) for v in np.ravel(end).tolist()) > exact:
            cure = f", or {ENABLE_FLOAT64}" if dtype == np.float32 else ""
            raise ValueError(
                f"{dtype} holds whole numbers exactly only up to {exact:,}. "
                f"Shift or scale the variable{cure}"
            )
        return own


@dataclasses.dataclass(frozen=True)
class Binary(Variable):
    """True or False."""

    shape: Shape = ()

    kind: ClassVar[str] = "nominal"

    def box(self) -> Box:
        return np.zeros(self.size), np.ones(self.size)

    def decoded(self, columns: Columns) -> Values:
        return columns > 0.5


@dataclasses.dataclass(frozen=True)
class Permutation(Variable):
    """The numbers from 0 to `length` - 1 in some order."""

    length: int

    kind: ClassVar[str] = "permutation"

    @property
    def dims(self) -> tuple[int, ...]:
        return (checks.integer("length", self.length, 1, MOST_COLUMNS),)

    def checked(self) -> Self:
        return dataclasses.replace(self, length=self.size)

    def box(self) -> Box:
        return np.zeros(self.size), np.full(self.size, self.size - 1.0)

    def placeholder(self) -> Float[np.ndarray, " size"]:
        return np.arange(self.size, dtype=float)

    def count(self) -> float:
        return math.prod(map(float, range(1, self.size + 1)))

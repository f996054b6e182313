"""A variable that takes one of several options."""

import dataclasses
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Shaped

from jmoea.problem.options import Indices, candidates, is_equal, looks_like_number
from jmoea.problem.variables import Box, Columns, Shape, Values, Variable, namespace, whole


def _as_option(item: object) -> object:
    """One of NumPy's single values as Python's, unless a time would become a bare number."""
    if not isinstance(item, np.generic | Array) or item.ndim:
        return item
    return item if item.dtype.kind in "mM" and isinstance(item.item(), int) else item.item()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Choice(Variable):
    """One of `options`, which have no order.

    A simulator gets the option as it was typed. A JAX function and `decode` get the number if all
    options are numbers, and otherwise the option's index.
    """

    options: Iterable[object]
    shape: Shape = dataclasses.field(default=(), kw_only=True)

    kind: ClassVar[str] = "nominal"

    @property
    def _listed(self) -> list[object]:
        return list(self.options)

    def _numbers(self) -> Shaped[np.ndarray, " options"] | None:
        if not all(isinstance(option, numbers.Real) for option in self.options):
            return None
        table = np.array(self.options)
        return table.astype(float) if table.dtype == object else table

    def checked(self) -> Self:
        given = self.options
        if isinstance(given, str | bytes | Set | Mapping) or not isinstance(given, Iterable):
            raise ValueError(f"options must be a list, got {given!r}")
        options = tuple(map(_as_option, given))
        if not options:
            raise ValueError("options is empty, but a choice needs at least one")
        # `decode` gives numbers in one array, where 1 and 1.0 are the same.
        are_numbers = all(isinstance(option, numbers.Real) for option in options)
        plain: set[object] = set()
        for option in (item for item in options if isinstance(item, str | numbers.Real)):
            identity = option if are_numbers else (type(option), option)
            if identity in plain or option != option:
                raise ValueError(f"options must be distinct and not NaN, but has {option!r}")
            plain.add(identity)
        return dataclasses.replace(self, options=options, shape=self.dims)

    def box(self) -> Box:
        return np.zeros(self.size), np.full(self.size, len(self._listed) - 1.0)

    def decoded(self, columns: Columns) -> Values:
        xp, table = namespace(columns), self._numbers()
        index = xp.clip(whole(columns), 0, len(self._listed) - 1)
        if table is None:
            is_doubtful = xp is np and any(map(looks_like_number, self.options))
            return np.asarray(index).view(Indices) if is_doubtful else index
        if xp is jnp and np.abs(table.astype(float)).max() > jnp.iinfo(index.dtype).max:
            table = table.astype(float)  # JAX's integers would wrap around
        return xp.asarray(table)[index]

    def rounded_in_jax(self) -> list[object]:
        """The whole numbers among its options that a JAX function does not get exactly."""
        if self._numbers() is None:
            return []
        with jax.ensure_compile_time_eval():
            received = self.decoded(jnp.arange(len(self._listed), dtype=float)).tolist()
        pairs = zip(self.options, received, strict=True)
        return [option for option, got in pairs if isinstance(option, int) and option != got]

    def typed(self, columns: Float[np.ndarray, "... size"]) -> Shaped[np.ndarray, "... size"]:
        """The options themselves."""
        chosen = np.clip(whole(columns), 0, len(self._listed) - 1)
        return np.fromiter(self.options, object)[chosen]

    def shown(self, columns: Float[np.ndarray, "... size"]) -> Shaped[np.ndarray, "... size"]:
        table = self._numbers()
        has_flags = {isinstance(option, bool) for option in self.options} == {True, False}
        if table is None or has_flags or table.tolist() != self._listed:
            return self.typed(columns)
        return super().shown(columns)

    def single(self, columns: Float[np.ndarray, " 1"]) -> object:
        return self.typed(columns)[0]

    def encoded(self, values: object) -> Float[np.ndarray, "..."]:
        if hasattr(values, "to_list") and hasattr(values, "dtype"):  # a table's column
            has_its_type = values.dtype == object
            return np.array([self._encoded(value, has_its_type) for value in values.to_list()])
        return self._encoded(values, True)

    def recognised(self, values: Sequence[object]) -> Float[np.ndarray, " k"]:
        options, known = self._listed, dict[str, float]()

        def index(value: object) -> float:
            found = [i for i, option in enumerate(options) if is_equal(option, value)]
            exact = [i for i in found if repr(options[i]) == repr(value)]
            return next(iter(exact + found), np.nan)

        return np.array(
            [
                known[k] if (k := repr(v)) in known else known.setdefault(k, index(v))
                for v in values
            ],
            float,
        )

    def _encoded(self, values: Any, has_its_type: bool) -> Float[np.ndarray, "..."]:
        options, table = self._listed, self._numbers()
        is_array = isinstance(values, np.ndarray | np.generic | Array)
        is_whole = is_array and values.dtype.kind in "iu"
        if table is None and is_whole and isinstance(values, Indices | Array):
            return np.asarray(values, float)
        value = values[()] if isinstance(values, np.ndarray) and not values.ndim else values
        value = _as_option(value)
        found = candidates(options, value, has_its_type=has_its_type)
        if not found and (isinstance(value, list | tuple) or np.ndim(value)):  # type: ignore[arg-type]
            return np.array([self._encoded(part, has_its_type) for part in values])
        if table is None and type(value) is int:
            # It may be an index, unless it is Python's own and is itself one of the options.
            is_option = not is_whole and any(is_equal(options[i], value) for i in found)
            if not found or (not is_option and value not in found and 0 <= value < len(options)):
                found.append(value)
        if not found and table is not None and is_array:  # JAX may have rounded it
            close = np.isclose(table.astype(float), float(values), rtol=1e-6, atol=0)
            found = np.flatnonzero(close & (table.astype(values.dtype) == values)).tolist()
        if len(found) > 1:
            raise ValueError(
                f"{value!r} could stand for {' or '.join(repr(options[i]) for i in found)}. Give "
                "the option with its own type, and read a CSV file with dtype=str and "
                "keep_default_na=False"
            )
        if not found:
            raise ValueError(f"{values!r} is none of its options, {options}")
        return np.array(float(found[0]))

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Choice) and repr(self) == repr(other)):
            return False
        return all(map(is_equal, self.options, other.options))

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        # Stored runs compare this text, and an object's address changes with the process.
        return re.sub(r" at 0x[0-9a-fA-F]+", "", f"Choice({self.options!r}, shape={self.shape})")

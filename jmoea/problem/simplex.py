"""A mixture: fractions that sum to 1."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from jmoea.core import checks
from jmoea.problem.variables import MOST_COLUMNS, Box, Columns, Values, Variable, namespace

# Fractions that people have rounded may miss a sum of 1 by this much.
SUM_TOLERANCE = 0.05


class Fractions(np.ndarray):
    """An array that can also be read by the names of its parts, as a dict is."""

    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, array: np.ndarray, parts: Sequence[str]) -> "Fractions":
        named = array.view(cls)
        named.parts = tuple(parts)
        return named

    def keys(self) -> tuple[str, ...]:
        return self.parts

    def values(self) -> list[float]:
        return self.tolist()

    def items(self) -> list[tuple[str, float]]:
        return list(zip(self.parts, self.tolist(), strict=True))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.parts:
            raise KeyError(f"{key!r} is none of the parts {list(self.parts)}")
        return np.asarray(self)[self.parts.index(key) if isinstance(key, str) else key]

    def __array_wrap__(
        self, array: np.ndarray, context: object = None, return_scalar: bool = False
    ) -> Any:
        """What is computed from it is a plain array, or a number."""
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(dict(self.items()) if self.parts else np.asarray(self))


@dataclasses.dataclass(frozen=True)
class Simplex(Variable):
    """Fractions of at least 0 that sum to 1. `parts` is their names, or how many there are.

    A function gets them as one array, in that order. A simulator can also read it by name, as in
    `design["blend"]["sand"]`. A table has a column for each, such as "blend[sand]".
    """

    parts: int | Sequence[str]

    kind: ClassVar[str] = "real"

    @property
    def dims(self) -> tuple[int, ...]:
        return (len(self.parts) if isinstance(self.parts, Sequence) else self.parts,)

    @property
    def _labels(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.parts) if isinstance(self.parts, int) else self.parts))

    def checked(self) -> Self:
        given = self.parts
        if not isinstance(given, list | tuple):
            return dataclasses.replace(self, parts=checks.integer("parts", given, 2, MOST_COLUMNS))
        are_names = all(isinstance(part, str) and part for part in given)
        if not are_names or len(set(given)) < max(len(given), 2):
            raise ValueError(f"parts must be two or more distinct names, got {given!r}")
        return dataclasses.replace(self, parts=tuple(given))

    def column_names(self, name: str) -> list[str]:
        return [f"{name}[{label}]" for label in self._labels]

    def box(self) -> Box:
        return np.zeros(self.size), np.ones(self.size)

    def placeholder(self) -> Float[np.ndarray, " size"]:
        return np.full(self.size, 1 / self.size)

    def count(self) -> float:
        return math.inf

    def decoded(self, columns: Columns) -> Values:
        # Dividing, unlike projecting, leaves a gradient along the simplex alone.
        xp, total = namespace(columns), columns.sum(axis=-1, keepdims=True)
        return xp.where(total == 0, 1 / self.size, columns / xp.where(total == 0, 1, total))

    def for_simulator(self, columns: Float[np.ndarray, " size"]) -> object:
        fractions = self.shown(columns)
        return fractions if isinstance(self.parts, int) else Fractions.of(fractions, self.parts)

    def encoded(self, values: object) -> Float[np.ndarray, "..."]:
        if not isinstance(values, Mapping):
            return super().encoded(values)
        by_label = {str(label): value for label, value in values.items()}
        if by_label.keys() != set(self._labels):
            raise ValueError(f"its parts are {list(self._labels)}, but got {list(values)}")
        return np.stack([Variable.encoded(self, by_label[label]) for label in self._labels], -1)

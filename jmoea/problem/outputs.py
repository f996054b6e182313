"""A simulator's named outputs, and which of them are objectives and constraints."""

import dataclasses
import difflib
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jmoea.core import checks

Limits = Mapping[str, tuple[float | None, float | None]]


class Limit(NamedTuple):
    name: str
    relation: str
    bound: float

    @property
    def sign(self) -> int:
        return -1 if self.relation == ">=" else 1

    def __str__(self) -> str:
        return f"{self.name} {self.relation} {self.bound:.12g}"


def _names(role: str, given: str | Sequence[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{role} must be a list of the names of outputs, got {given!r}")
    return tuple(names)


def _limits(name: str, ends: object) -> list[Limit]:
    what = f"the limits of output {name!r}"
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"{what} must be (lowest, highest), with None for no limit, got {ends!r}")
    low, high = (
        None if end is None or end == absent else checks.real(f"each of {what}", end)
        for end, absent in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if low is not None and high is not None and low >= high:
        if low > high:
            raise ValueError(f"{what} are reversed: {low:g} exceeds {high:g}")
        return [Limit(name, "==", low)]
    bounds = {">=": low, "<=": high}
    return [Limit(name, relation, end) for relation, end in bounds.items() if end is not None]


def _numbers(name: str, outputs: Mapping[str, object], *, single: bool) -> Float[np.ndarray, " k"]:
    if name not in outputs:
        close = difflib.get_close_matches(name, list(map(str, outputs)), n=1)
        hint = f" Is {close[0]!r} meant?" if close else " For a failure, return NaN."
        raise checks.WrongResult(
            f"the simulator returned no output {name!r}, only {list(outputs)}.{hint}"
        )
    if outputs[name] is None:
        raise checks.NoResult(f"output {name!r} must be a number, or NaN for a failure, got None")
    values = np.asarray(checks.unmasked(outputs[name]))
    if values.dtype.kind not in "biuf" or not values.size or (single and values.size > 1):
        wanted = "one number" if single else "a number or an array of them"
        raise checks.WrongResult(
            f"output {name!r} must be {wanted}, or NaN for a failure, got {outputs[name]!r}"
        )
    return values.astype(float).ravel()


@dataclasses.dataclass(frozen=True)
class Outputs:
    """The objectives' names, and the limits: inequalities first, as in `Population`."""

    objectives: tuple[str, ...]
    limits: tuple[Limit, ...]

    @classmethod
    def of(cls, minimize: Sequence[str], maximize: Sequence[str], limits: Limits) -> "Outputs":
        objectives = _names("minimize", minimize) + _names("maximize", maximize)
        for name in (name for name in objectives if objectives.count(name) > 1):
            raise ValueError(f"output {name!r} is named twice in minimize and maximize")
        if not objectives:
            raise ValueError("minimize or maximize must name at least one output")
        if not isinstance(limits, Mapping):
            raise ValueError(f"limits must be a dict of (lowest, highest) by name, got {limits!r}")
        listed = [limit for name, ends in limits.items() for limit in _limits(name, ends)]
        return cls(objectives, tuple(sorted(listed, key=lambda limit: limit.relation == "==")))

    @property
    def width(self) -> int:
        return len(self.objectives) + len(self.limits)

    @property
    def n_equalities(self) -> int:
        return sum(limit.relation == "==" for limit in self.limits)

    def values(self, outputs: object) -> Float[np.ndarray, " w"]:
        """The objectives and the signed constraints. Of an array, the worst element counts."""
        if not isinstance(outputs, Mapping):
            raise (checks.NoResult if outputs is None else checks.WrongResult)(
                f"the simulator must return a dict with {list(self.objectives)}, got {outputs!r}"
            )
        objectives = [_numbers(name, outputs, single=True)[0] for name in self.objectives]
        return np.array(objectives + self.excesses(outputs))

    @property
    def names(self) -> list[str]:
        """The outputs that a trial needs."""
        return list(dict.fromkeys([*self.objectives, *(limit.name for limit in self.limits)]))

    def of_trials(
        self, trials: Sequence[Mapping[str, object]]
    ) -> tuple[Float[np.ndarray, "k w"], Bool[np.ndarray, " k"]]:
        """The `values` of many trials' outputs, and which trials lack one and so have NaN."""
        columns = {name: [outputs.get(name) for outputs in trials] for name in self.names}
        is_plain = np.ones(len(trials), bool)
        for column in columns.values():
            is_plain &= np.fromiter((type(value) is float for value in column), bool)
        plain = {
            name: np.fromiter(itertools.compress(own, is_plain), float)
            for name, own in columns.items()
        }
        values, lacks = np.full((len(trials), self.width), np.nan), np.zeros(len(trials), bool)
        excesses = [limit.sign * (plain[limit.name] - limit.bound) for limit in self.limits]
        values[is_plain] = np.column_stack([plain[name] for name in self.objectives] + excesses)
        for row in np.flatnonzero(~is_plain).tolist():
            try:
                values[row] = self.values(trials[row])
            except checks.WrongResult:
                lacks[row] = True
        return values, lacks

    def excesses(self, outputs: Mapping[str, object]) -> list[float]:
        """By how much the outputs pass each limit."""
        return [
            (limit.sign * (found - limit.bound)).max()
            for limit in self.limits
            for found in [_numbers(limit.name, outputs, single=limit.relation == "==")]
        ]

    def limited(self, constraints: Float[np.ndarray, "k c"]) -> dict[str, Float[np.ndarray, " k"]]:
        """The outputs that have limits, recovered from their constraints."""
        return {
            limit.name: limit.bound + limit.sign * values
            for limit, values in zip(self.limits, constraints.T.astype(float), strict=True)
            if limit.name not in self.objectives
        }

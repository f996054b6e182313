"""Variables that apply only where others have certain values."""

from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from jmoea.problem.variables import Variable


class Condition(NamedTuple):
    """It holds where the variable `name`, in this `column` of `x`, has one of the `codes`."""

    name: str
    column: int
    codes: tuple[float, ...]


def _condition(name: str, variable: Variable | None, column: int, wanted: object) -> Condition:
    if variable is None:
        raise ValueError(f"when names {name!r}, which is no variable")
    if variable.dims or variable.kind == "real":
        raise ValueError(f"when needs a single Choice, Binary or Integer, which {name!r} is not")
    try:
        codes = np.unique(
            variable.encoded(list(wanted) if isinstance(wanted, Set | range) else wanted)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"when, for {name!r}: {error}") from None
    low, high = variable.box()
    if not len(codes) or not ((low <= codes) & (codes <= high) & (codes % 1 == 0)).all():
        raise ValueError(f"when asks for {name!r} to be {wanted!r}, which {variable} cannot be")
    return Condition(name, column, tuple(codes.tolist()))


def conditions_of(
    variables: Mapping[str, Variable], columns: Mapping[str, slice]
) -> dict[str, tuple[Condition, ...]]:
    """By variable, all that must hold for it to apply, the conditions of its parents included."""

    def gathered(path: list[str]) -> list[Condition]:
        when, found = variables[path[-1]].when, []
        if not isinstance(when, Mapping | None):
            raise ValueError(f"when must be a dict of variables and their values, got {when!r}")
        for parent, wanted in (when or {}).items():
            if parent in path:
                raise ValueError(f"when goes in a circle: {' -> '.join([*path, parent])}")
            column = columns.get(parent, slice(0, 0)).start
            found.append(_condition(parent, variables.get(parent), column, wanted))
            found += gathered([*path, parent])
        return found

    conditions = {}
    for name in (name for name, variable in variables.items() if variable.when is not None):
        try:
            conditions[name] = tuple(dict.fromkeys(gathered([name])))
        except ValueError as error:
            raise ValueError(f"variable {name!r}: {error}") from None
    return {name: own for name, own in conditions.items() if own}

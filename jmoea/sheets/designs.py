"""Designs by column, as tables and a study's file hold them, and their points."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float

from jmoea.problem.choice import Choice
from jmoea.problem.options import candidates
from jmoea.problem.simplex import SUM_TOLERANCE, Simplex
from jmoea.problem.space import Space
from jmoea.sheets.entries import Entry

Row = dict[str, object]
Points = Float[np.ndarray, "k n"]


def points_of(
    space: Space, rows: Sequence[Mapping[str, object]]
) -> tuple[Points, Bool[np.ndarray, " k"]]:
    """The rows as points, which may lie outside the bounds; and which of them are designs."""
    columns = {key: [row.get(key, math.nan) for row in rows] for key in space.names}
    return space.recognised(columns, len(rows))


def _applying(space: Space, rows: Sequence[Row], x: Points) -> list[Row]:
    """The rows without the cells of variables that do not apply."""
    rows = [dict(row) for row in rows]
    for name in space.conditions:
        for row in np.flatnonzero(~space.applies(name, x)).tolist():
            for key in space[name].column_names(name):
                rows[row].pop(key, None)
    return rows


def rows_of(space: Space, x: Points) -> list[Row]:
    columns = {k: c.tolist() if isinstance(c, np.ndarray) else c for k, c in space.table(x).items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return _applying(space, rows, x)


def _fault(space: Space, entry: Entry, row: Row, x: Float[np.ndarray, " n"]) -> ValueError:
    """Why a row is no design."""
    for name, variable in space.items():
        keys, own = variable.column_names(name), x[space.columns[name]]
        for key in (key for key, value in zip(keys, own, strict=True) if not np.isfinite(value)):
            cause = f"{variable} cannot be {row[key]!r}" if key in row else "it has no value"
            return entry.fault(key, cause)
        if isinstance(variable, Simplex) and abs(own.sum() - 1) > SUM_TOLERANCE:
            return entry.fault(keys[0], f"the fractions of {name!r} sum to {own.sum():g}, not 1")
        if variable.kind == "permutation" and sorted(own) != list(range(len(own))):
            return entry.fault(keys[0], f"{name!r} needs each of 0 to {len(own) - 1} once")
    return entry.fault(space.names[0], "the row is no valid design")


def completed(
    space: Space, entries: Sequence[Entry], rows: Sequence[Row]
) -> tuple[list[Row], Points]:
    """The designs of these entries, given all that is known of each, and their points.

    Fractions are scaled to sum to 1. An empty cell stands for an option such as None.
    """
    blanks = {
        key: own._listed[found[0]]
        for name, own in space.items()
        if isinstance(own, Choice)
        and len(found := candidates(own._listed, math.nan, has_its_type=False)) == 1
        for key in own.column_names(name)
    }
    rows = [blanks | row for row in rows]
    x, valid = points_of(space, rows)
    for i in np.flatnonzero(~valid).tolist():
        raise _fault(space, entries[i], rows[i], x[i])
    for columns in space.mixtures:
        sums = x[:, columns].sum(axis=1)
        for i in np.flatnonzero(np.abs(sums - 1) > 1e-12).tolist():
            x[i, columns] /= sums[i]
            rows[i].update(zip(space.names[columns], x[i, columns].tolist(), strict=True))
    return _applying(space, rows, x), x

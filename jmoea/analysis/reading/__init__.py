"""Reading sets of points from the text files that other tools write."""

import csv
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from jmoea.analysis.reading.columns import MOEAHeader, detected_columns, requested_columns
from jmoea.analysis.reading.table import TextTable, find_table
from jmoea.core import checks
from jmoea.sheets.cells import Kind, ParseError, decimal_mark, kind, parsed
from jmoea.sheets.rows import Row, cells_of, is_comment, lines_of, rows_of


@dataclasses.dataclass(frozen=True)
class PointsFile:
    """The objectives, their `names` if other columns were left out, and which are maximised."""

    f: Float[np.ndarray, "N m"]
    names: list[str]
    maximize: Bool[np.ndarray, " m"]


def _table(
    lines: list[str], declared: MOEAHeader, header: bool | None, columns: Sequence[str | int]
) -> TextTable:
    wanted = {column for column in columns if isinstance(column, str)}
    # A MOEA Framework permutation has commas in it.
    spaced = declared.objectives and all(
        len(line.split()) >= declared.objectives and ", " not in line
        for line in lines
        if line.strip() and not is_comment(line)
    )
    rows, delimiter = rows_of(lines, " " if spaced else None)
    table = find_table(rows, delimiter, header, columns)
    # NumPy writes its header as a comment.
    for line in filter(is_comment, lines[: table.rows[0].line] if wanted - {*table.names} else []):
        for mark in (delimiter, ",", " "):
            names = cells_of(line.lstrip("#%/ "), mark)
            if wanted <= set(names) and len(names) == table.width:
                return dataclasses.replace(table, names=names)
    return table


def _numbers(table: TextTable, chosen: list[int], decimal: str | None) -> Float[np.ndarray, "N m"]:
    cells = [(row.line, row.at(k)) for row in table.rows for k in chosen]
    figures = [(line, cell) for line, cell in cells if kind(cell) is Kind.NUMBER]
    mark = decimal or decimal_mark(figures, table.delimiter)

    def point(row: Row) -> list[float]:
        if all(kind(row.at(k)) is Kind.MISSING for k in chosen):
            return [np.nan] * len(chosen)  # a trial that failed
        values = [parsed(row.at(k), mark) for k in chosen]
        for cell in (row.at(k) for k, value in zip(chosen, values, strict=True) if value is None):
            raise ParseError(row.line, f"{cell!r} is not a number" if cell else "a cell is empty")
        return values  # type: ignore[return-value]

    return np.array(list(map(point, table.rows)))


def _warn_of_hidden_rows(
    path: str | os.PathLike, lines: list[str], table: TextTable, chosen: list[int]
) -> None:
    """In a first column of text, "#", "%" or "//" may start a label."""
    taken = {row.line for row in table.rows}
    labelled = any(kind(cell) is not Kind.NUMBER for cell in table.column(0))
    for number, line in enumerate(lines if labelled else [], 1):
        if is_comment(line) and number not in taken:
            row = Row(number, cells_of(line, table.delimiter))
            if len(row.cells) == table.width and all(
                kind(row.at(k)) is Kind.NUMBER for k in chosen
            ):
                checks.warn(f"{path}, line {number}: this row is left out as a comment")
                return


def read(
    path: str | os.PathLike,
    columns: Sequence[str | int] | None = None,
    index: bool | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> PointsFile:
    decimal = decimal and checks.choice("decimal", decimal, [".", ","])
    if columns is not None:
        columns = [c if isinstance(c, str) else checks.integer("a column", c, 0) for c in columns]
    try:
        lines = lines_of(Path(path).expanduser().read_bytes())
        declared = MOEAHeader.parse(lines)
        table = _table(lines, declared, header, columns or [])
        if columns is not None:
            chosen = requested_columns(table, columns)
        elif declared.objectives and not table.names and not index:
            chosen = declared.columns(table)
        else:
            chosen = detected_columns(table, index)
        table.require_aligned(chosen)
        f = _numbers(table, chosen, decimal)
        objectives = declared.columns(table) if declared.maximised else []
    except (ParseError, csv.Error) as error:
        raise ValueError(f"{path}, {error}") from None
    _warn_of_hidden_rows(path, lines, table, chosen)
    if label := table.summary_label():
        line = table.rows[-1].line
        checks.warn(f"{path}, line {line}: {label!r} looks like a summary, but is read as a point")
    if declared.constraints and table.width > declared.variables + declared.objectives:
        checks.warn(f"{path} has constraint values, which are not checked: every row is read")
    names = [table.names[k] if table.names else str(k) for k in chosen]
    maximize = [k in objectives and objectives.index(k) in declared.maximised for k in chosen]
    return PointsFile(f, names if len(chosen) < table.width else [], np.array(maximize))


def read_points(
    path: str | os.PathLike,
    *,
    columns: Sequence[str | int] | None = None,
    index: bool | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """Read the points (N, m) in a text file. Sets that are separated by empty lines are joined.

    It works out the encoding, delimiter, decimal mark, header and index column, and leaves out
    columns of text. A row with no objective at all, as a failed trial has, is NaN. Where a file
    can be read in two ways, the error names the line and the argument that settles it.

    Args:
        columns: The objectives, by name or by position from 0.
        index, header: Whether the first column is an index, and the first row a header.
        decimal: "." or ",".
    """
    return read(path, columns, index, header, decimal).f

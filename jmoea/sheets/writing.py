"""Writing CSV and XLSX files, in which a spreadsheet program takes no text for a formula."""

import csv
import io
import math
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jmoea.sheets.workbooks import workbook_bytes

if TYPE_CHECKING:
    import pandas

_SUFFIXES = ".csv", ".xlsx"


def _escape_formula(cell: object) -> object:
    cell = cell if cell is None or isinstance(cell, numbers.Number) else str(cell)
    # A spreadsheet would run such a cell as a formula.
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def csv_text(rows: Iterable[Sequence[object]], line_end: str = "\r\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(
        [_escape_formula(cell) for cell in row] for row in rows
    )
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(csv_text([header, *rows]).encode())


def _cell(value: object) -> object:
    """A number, text, or None for an empty cell."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, int | float) else str(value)


def sheet_rows(table: "pandas.DataFrame") -> list[list[object]]:
    """The header, and then each row."""
    return [list(map(_cell, row)) for row in [table.columns, *table.astype(object).to_numpy()]]


def require_new_sheet(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"a sheet's name must end in {' or '.join(_SUFFIXES)}, got {path.name!r}")
    if path.exists():
        raise FileExistsError(f"{path} exists, and may hold results; choose another name")


def write_sheet(path: Path, table: "pandas.DataFrame") -> None:
    """Write a new file, in the format that its name ends in."""
    require_new_sheet(path)
    rows = sheet_rows(table)
    if path.suffix.lower() == ".xlsx":
        content = workbook_bytes(rows)
    else:
        # Excel takes a file for UTF-8 only if it has a byte order mark.
        text = csv_text(rows)
        content = text.encode("ascii" if text.isascii() else "utf-8-sig")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(content)

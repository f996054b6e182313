"""Users' text stays text in CSV files, tables and file names."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def file_stem(text: str) -> str:
    """One harmless path component."""
    return re.sub(r"[^\w+-]+", "_", text).strip("_-")[:80] or "result"


def _inert(cell: Any) -> Any:
    # A spreadsheet would run such a cell as a formula.
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_inert(cell) for cell in row] for row in [header, *rows])


def aligned(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table for a terminal."""
    cells = [[c if isinstance(c, str) else f"{c:.6g}" for c in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

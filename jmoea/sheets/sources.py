"""From a DataFrame, dicts or a file to columns of cells under a header."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Union

from jmoea.sheets.cells import ParseError
from jmoea.sheets.headers import Headers
from jmoea.sheets.rows import lines_of
from jmoea.sheets.workbooks import worksheets

if TYPE_CHECKING:
    import pandas

Source = Union[
    "pandas.DataFrame", Sequence[Mapping[str, object]], Mapping[str, object], str, os.PathLike
]
Numbered = list[tuple[int, list]]

_DELIMITERS = ";\t,|"
_ROWS_SEARCHED = 200
_UNIT = re.compile(r"[(\[].*[)\]]")


class Sheet(NamedTuple):
    """`labels` has what the user calls each row. Only a text file has a `delimiter`."""

    title: str
    header: list[object]
    columns: list[Sequence[object]]
    labels: Sequence[object]
    delimiter: str = ""

    def place(self, row: int) -> str:
        return f"{self.title}, " * bool(self.title) + f"row {self.labels[row]}"


def _is_filled(cell: object) -> bool:
    return cell is not None and cell != ""


def _header_row(rows: Numbered, headers: Headers) -> tuple[int, int]:
    """How many names the row with the most has, and its place."""
    counts = [headers.count(cells) for _, cells in rows[:_ROWS_SEARCHED]] or [0]
    return max(counts), counts.index(max(counts))


def _is_remark(cells: list, header: list) -> bool:
    """A repeated header, a row of units, or a line of text by itself."""
    filled = [cell for cell in cells if _is_filled(cell)]
    if not all(isinstance(cell, str) for cell in filled):
        return False
    is_note = len(filled) == 1 and bool(re.search(r"[^\W\d]{2}|^[-=#*]", filled[0]))
    is_header = filled == [cell for cell in header if _is_filled(cell)]
    return is_note or is_header or all(map(_UNIT.fullmatch, filled))


def _below_header(title: str, rows: Numbered, headers: Headers, delimiter: str = "") -> list[Sheet]:
    count, first = _header_row(rows, headers)
    if count < 2:
        return []
    header = rows[first][1]
    for (line, cells), (_, below) in itertools.pairwise(rows[:first]):
        if headers.count(cells) >= 2 and not _is_remark(below, cells) and not headers.count(below):
            raise ValueError(
                f"{title} has a header in row {line} and another in row {rows[first][0]}. "
                "Give each table a file or a worksheet of its own"
            )
    body = [(line, cells) for line, cells in rows[first + 1 :] if not _is_remark(cells, header)]
    for line, cells in body:
        if any(map(_is_filled, cells[len(header) :])):
            raise ValueError(
                f"{title}, row {line} has more cells than the header's {len(header)}, so they may "
                f"be in the wrong columns. A cell with {delimiter!r} in it needs quotation marks"
            )
    padded = (cells + [None] * (len(header) - len(cells)) for _, cells in body)
    columns: list[Sequence[object]] = [*zip(*padded, strict=False)] or [()] * len(header)
    return [Sheet(title, header, columns[: len(header)], [line for line, _ in body], delimiter)]


def _split(text: str, delimiter: str) -> tuple[Numbered, str]:
    """The rows of a text file as far as they can be read, and what is wrong with the rest."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: Numbered = []
    while True:
        try:
            rows.append((len(rows) + 1, [cell.strip() for cell in next(reader)]))
        except StopIteration:
            return rows, ""
        except csv.Error as error:
            return rows, f"row {len(rows) + 1} has a stray quotation mark ({error})"


def _from_text(path: Path, content: bytes, headers: Headers) -> list[Sheet]:
    lines = [re.sub(r'(?<=") +(?=[;\t,|]|$)', "", line) for line in lines_of(content)]
    top = "\n".join(lines[:_ROWS_SEARCHED])
    delimiter = max(_DELIMITERS, key=lambda mark: _header_row(_split(top, mark)[0], headers)[0])
    rows, fault = _split("\n".join(lines), delimiter)
    if fault:
        raise ValueError(f"{path}, {fault}")
    return _below_header(str(path), rows, headers, delimiter)


def _from_file(path: Path, headers: Headers) -> list[Sheet]:
    content = path.read_bytes()
    if not content.startswith(b"PK\x03\x04"):
        try:
            sheets = _from_text(path, content, headers)
        except ParseError:
            raise ValueError(f"{path} is neither a CSV nor an XLSX file; save it as one") from None
    else:
        try:
            pages = list(worksheets(content))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        sheets = [
            sheet
            for title, rows in pages
            for name in [f"{path}, sheet {title!r}" if pages[1:] else str(path)]
            for sheet in _below_header(name, list(enumerate(rows, 1)), headers)
        ]
    if not sheets:
        raise ValueError(f"{path} has no header: no row names two of {list(headers.names)}")
    return sheets


def _from_rows(rows: Iterable[Any]) -> Sheet:
    rows = [row.to_dict() if hasattr(row, "to_dict") else row for row in rows]
    for row in (row for row in rows if not isinstance(row, Mapping)):
        raise ValueError(f"each row must be a dict by column, got {row!r}")
    header = list(dict.fromkeys(key for row in rows for key in row))
    return Sheet("", header, [[row.get(key) for row in rows] for key in header], range(len(rows)))


def sheets_of(source: Any, headers: Headers) -> list[Sheet]:
    """The tables in a `Source`. A workbook has one for each worksheet with a header."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source).expanduser(), headers)
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        header, columns = list(source.columns), [own.to_list() for _, own in source.items()]
        for name in (name for name in source.index.names if name and name not in header):
            header.append(name)
            columns.append(source.index.get_level_values(name).to_list())
        return [Sheet("", header, columns, source.index)]
    if hasattr(source, "keys"):
        return [_from_rows([source])]
    if not isinstance(source, Iterable):
        raise ValueError(
            "results must be a DataFrame, a list of dicts, or the path of a CSV or XLSX file, "
            f"got {source!r}"
        )
    return [_from_rows(source)]

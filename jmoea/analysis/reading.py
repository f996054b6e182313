"""Sets of points in the text files that other tools write."""

import codecs
import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jmoea.core import checks

Row = tuple[int, list[str]]

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_NUMERIC = re.compile(r"[+-]?([.,]?\d|inf(inity)?$|nan$)", re.I)
_INDEX_NAME = re.compile(r"|unnamed: ?0|index|idx|id|#|no\.?|nr\.?|row", re.I)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class _Unreadable(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def _decode(raw: bytes) -> str:
    if raw.startswith((b"PK\x03\x04", b"MATLAB", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x1f\x8b")):
        raise _Unreadable(1, "this is a binary file; save the points as text or CSV")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise _Unreadable(1, f"the file is not whole {encoding} text") from None
        return raw.decode("latin-1")  # digits are the same in every legacy code page


def _rows(text: str) -> tuple[list[Row], str]:
    """The cells of each line that is not empty or a comment, and the delimiter."""
    text = text.translate(
        {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
    )
    lines = [
        (i, line) for i, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip(' \t,;"')
    ]
    lines = [
        (i, line)
        for i, line in lines
        if not re.match(r'\s*"?(#(?![,;\t]|[A-Z/]+[!?0]|N/A)|%|//)', line)
    ]
    numeric = [
        line
        for _, line in lines
        if re.search(r"\d\W*$", line) and not re.search(r"[^\W\deEdD]{2}", line)
    ]
    sample = "\n".join(line.strip() for line in numeric[-20:] or [line for _, line in lines[-20:]])
    delimiter = next((mark for mark in ";\t|" if mark in sample), ",")
    if delimiter == "," and ("," not in sample or re.search(r"\d +[+-]?\d", sample)):
        delimiter = " "
    rows = []
    for i, line in lines:
        if delimiter == " " or (delimiter == "\t" and re.search(r"[.,]\d+ +[+-]?\d", line)):
            line = " ".join(line.split()).replace(" ", delimiter)
        cells = [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((i, cells))
    # Spreadsheets pad on the left too.
    margin = min(
        (next(k for k, cell in enumerate(cells) if cell) for _, cells in rows if cells), default=0
    )
    return [(i, cells[margin:]) for i, cells in rows if cells], delimiter


def _is_data(cells: list[str]) -> bool:
    numeric = [bool(_NUMERIC.match(cell)) for cell in cells]
    fractions = [
        cell for cell in cells[:2] if re.fullmatch(r"[+-]?\d*[.,]\d+([eE][+-]?\d+)?", cell)
    ]
    broken = len(cells) <= 2 and (len(cells) == 1 or cells[1].upper() in ("NA", "N/A"))
    return (broken and bool(_NUMBER.fullmatch(cells[0])) and not "".join(cells).isdigit()) or (
        len(cells) > 1
        and (all(numeric) or (len(cells) > 2 and all(numeric[1:])) or bool(fractions))
    )


def _split_header(rows: list[Row], header: bool | None) -> tuple[list[str], list[Row]]:
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise _Unreadable(rows[-1][0] if rows else 1, "found no row of two or more numbers")
    (line, cells), rest = rows[first], rows[first + 1 :]
    named = cells[not cells[0] :]
    if named == list(map(str, range(len(named)))) and rest and header is not False:
        # pandas names columns 0, 1, ... and writes all its data in one style.
        if header or not cells[0]:
            return cells, rest
        whole = {cell.lstrip("-").isdigit() for _, row in rest for cell in row}
        if not first and len(whole) == 1:
            raise _Unreadable(
                line, "this may be a header or a point; say which (header=, --header, --no-header)"
            )
    if header and not first:
        return cells, rest
    names = rows[first - 1][1] if first else []
    if len(names) + 1 == len(cells) > 2 and all(row[0].isdigit() for _, row in rows[first:]):
        names = ["", *names]  # as R writes it
    elif 2 * len(names) == len(cells) > 2 and all(re.fullmatch(r"-?\d+", c) for c in cells):
        raise _Unreadable(line, "there are twice as many cells as names; are the commas decimal?")
    return names if len(names) == len(cells) else [], rows[first:]


def _has_index(names: list[str], rows: list[Row]) -> bool:
    first, others = [cells[0] for _, cells in rows], [c for _, cells in rows for c in cells[1:]]
    labels = all(
        cell[:1].isalpha() and not re.search(r"\d[.,]\d| \d+$|^(nan|inf)", cell) for cell in first
    )
    if (names and _INDEX_NAME.fullmatch(names[0])) or labels:
        return True
    if (
        len(rows[0][1]) < 3
        or len(rows) < 2
        or (names and re.fullmatch(r"(f|y|obj\w*)[ _]?\d+", names[0], re.I))
    ):
        return False
    if all(re.fullmatch(r"\d+([.,]0*)?([eE]\+\d+)?", cell) for cell in first):
        values = [float(cell.replace(",", ".")) for cell in first]
        counts = sorted(values) == list(range(int(min(values)), int(min(values)) + len(values)))
        apart = all(map(str.isdigit, first)) and not all(c.lstrip("-").isdigit() for c in others)
        if (counts and (names or min(values) <= 1)) or (apart and len(set(values)) == len(values)):
            raise _Unreadable(
                rows[0][0],
                "the first column may be an index or an objective; "
                "say which (index=, --index, --no-index)",
            )
    return False


def _decimal_mark(rows: list[Row], delimiter: str) -> str:
    cells = [(line, cell) for line, row in rows for cell in row if re.search("[.,]", cell)]
    grouped = r"[+-]?[1-9]\d{0,2}([.,]\d{3})+"
    certain = {
        re.findall("[.,]", cell)[-1]: line
        for line, cell in cells[::-1]
        if not re.fullmatch(grouped, cell) or ("." in cell and "," in cell)
    }
    commas = [line for line, cell in cells if "," in cell]
    if len(certain) == 1:
        return next(iter(certain))
    if not certain and (not commas or (delimiter == ";" and len(commas) == len(cells))):
        return "," if commas else "."
    cause = "the decimal mark may be a comma or a point; say which (decimal=, --decimal)"
    raise _Unreadable(max(certain.values()) if certain else commas[0], cause)


def _number(line: int, cell: str, decimal: str) -> float:
    group = "." if decimal == "," else ","
    text = cell
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{decimal}]\d*)?", cell):
        text = re.sub(rf"[{group} ']", "", cell)
    if group in text or not _NUMBER.fullmatch(text := text.replace(",", ".")):
        raise _Unreadable(line, f"{cell!r} is not a number" if cell else "a cell is empty")
    return float(text.lower().replace("d", "e"))


def _chosen(
    names: list[str], rows: list[Row], columns: Sequence | None, index: bool | None
) -> list[int]:
    width = len(rows[0][1])
    if columns is not None:
        return [
            names.index(checks.choice("a column", c, names))
            if isinstance(c, str)
            else checks.integer("a column", c, 0, width - 1)
            for c in columns
        ]
    chosen = list(range(bool(_has_index(names, rows) if index is None else index), width))
    if names and all(re.fullmatch(r"[fx]\d+", names[k]) for k in chosen):
        chosen = [k for k in chosen if names[k][0] == "f"] or chosen  # as `jmoea run` writes it
    if len(chosen) < 2:
        raise _Unreadable(rows[0][0], "there are fewer than two objectives beside the index")
    return chosen


def read_points(
    path: str | os.PathLike,
    *,
    columns: Sequence[str | int] | None = None,
    index: bool | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """The points (N, m) in a text file. Sets that empty lines separate are joined.

    It works out the encoding, delimiter, decimal mark, header and index column. Where a file can
    be read in two ways, the error names the line and the argument that settles it.

    Args:
        columns: The objectives, by name or by position from 0.
        index, header: Whether the first column is an index, and the first row a header.
        decimal: "." or ",".
    """
    try:
        rows, delimiter = _rows(_decode(Path(path).expanduser().read_bytes()))
        names, rows = _split_header(rows, header)
        rows = [row for row in rows if row[1] != names]  # files that were joined repeat it
        for line, cells in rows:
            if len(cells) != len(rows[0][1]):
                raise _Unreadable(
                    line, f"{len(cells)} cells, but line {rows[0][0]} has {len(rows[0][1])}"
                )
        chosen = _chosen(names, rows, columns, index)
        rows = [(line, [cells[k] for k in chosen]) for line, cells in rows]
        mark = (
            checks.choice("decimal", decimal, [".", ","])
            if decimal
            else _decimal_mark(rows, delimiter)
        )
        return np.array([[_number(line, cell, mark) for cell in cells] for line, cells in rows])
    except (_Unreadable, csv.Error) as error:
        raise ValueError(f"{path}, {error}") from None

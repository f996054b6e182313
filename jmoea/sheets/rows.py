"""From a file's bytes to rows of cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jmoea.sheets.cells import Kind, ParseError, kind

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOK_ALIKES = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
_LOOK_ALIKES |= {ord(narrow) + 0xFEE0: narrow for narrow in "0123456789.+-"}  # full width
# "#" starts a comment, unless it heads an index column or is a spreadsheet's error value.
_COMMENT = re.compile(r'\s*"?(#(?![,;\t]|[A-Z/]+[!?0]|N/A)|%|//)')
_DELIMITERS = ";\t|, "  # the earlier wins a tie
_UNSPLIT = re.compile(r"[-+\d.eE]+([,;|\s][-+\d.eE]*)+")
_LINES_SAMPLED = 200


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)


def text_of(raw: bytes) -> str:
    if raw.startswith((b"PK\x03\x04", b"MATLAB", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x1f\x8b")):
        raise ParseError(1, "this is a binary file; save the points as text or CSV")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise ParseError(1, f"the file is not whole {encoding} text") from None
        text = raw.decode("cp1252", "replace")  # digits are the same in every legacy code page
    return text


def lines_of(raw: bytes) -> list[str]:
    return re.split(r"\r*\n|\r", text_of(raw).translate(_LOOK_ALIKES))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def cells_of(record: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        record = " ".join(record.split())
    if '"' not in record:
        return [cell.strip() for cell in record.split(delimiter)]
    cells = next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """The lines that are not comments. A quoted cell may go on over several."""
    mark = r"\s" if delimiter == " " else re.escape(delimiter)
    quoted = r'"(?:[^"]|"")*+'
    still_open = re.compile(
        rf'(?: *{quoted}"[^{mark}]*{mark}| *+(?!")[^{mark}]*{mark})*+ *{quoted}'
    )
    closes = re.compile(rf'{quoted[1:]}" *({mark}|$)')
    # Where rows start with text, "#1" is a label and not a row that was commented out.
    firsts = [
        line.split(delimiter)[0].strip('" ') for line in lines if line and not is_comment(line)
    ]
    numbered = (
        delimiter != " " and 2 * sum(kind(c) is Kind.NUMBER for c in firsts) < len(firsts)
    ) or not firsts
    end = 0
    while end < len(lines):
        start, record, end = end + 1, lines[end], end + 1
        if is_comment(record) and not (numbered and re.match(rf'"?#\d+"?{mark}', record)):
            continue
        while '"' in record and still_open.fullmatch(record):
            rest = range(end, len(lines))
            last = next((i for i in rest if '"' in lines[i].replace('""', "")), None)
            if last is None or not closes.match(lines[last]):
                raise ParseError(start, "a quotation mark opens a cell and none closes it")
            record, end = "\n".join([record, *lines[end : last + 1]]), last + 1
        yield start, record


def _delimiter(lines: Sequence[str]) -> str:
    """The one that gives the most rows of numbers, then of one width, then splits best."""
    # Quoted text may hold line breaks.
    quoted = r'(?<![^;\t|, \n])"(?:[^"]|"")*+"'
    joined = re.sub(quoted, lambda cell: cell[0].replace("\n", " "), "\n".join(lines))
    lines = [line for line in joined.split("\n") if line.strip()]
    lines = [line for line in lines if not is_comment(line) or re.match(r"#\d", line)]
    sample = lines[:: max(1, len(lines) // _LINES_SAMPLED)] + lines[-20:]

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [cells_of(line, delimiter) for line in sample]
        numbers = [sum(kind(cell) is Kind.NUMBER for cell in row) for row in rows]
        others = [cell for row in rows for cell in row if kind(cell) is not Kind.NUMBER]
        # Whole numbers in one cell of a table with a deliberate delimiter are a label.
        suspects = [cell for cell in others if delimiter in ", " or "." in cell or "," in cell]
        unsplit = sum(bool(_UNSPLIT.fullmatch(cell)) for cell in suspects)
        alike = max(Counter(map(len, rows)).values(), default=0)
        return sum(count >= 2 for count in numbers), alike, -unsplit

    text = "".join(sample)
    return max([mark for mark in _DELIMITERS if mark in text] or " ", key=merit)


def rows_of(lines: Sequence[str], delimiter: str | None = None) -> tuple[list[Row], str]:
    """The rows that hold more than blanks and ruling, and the delimiter."""
    delimiter = delimiter or _delimiter(lines)
    rows = [
        Row(line, cells_of(record, delimiter))
        for line, record in _records(lines, delimiter)
        if record.strip(' \t,;|"') and not re.fullmatch(r"[\s|+:]*[-=]{3}[-=\s|+:]*", record)
    ]
    # Spreadsheets pad on the left too.
    margins = (next((k for k, cell in enumerate(row.cells) if cell), 0) for row in rows)
    margin = min(margins, default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows], delimiter

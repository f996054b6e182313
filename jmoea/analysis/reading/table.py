"""Finding the table among a file's rows: its width, its header and where its data start."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence

from jmoea.sheets.cells import Kind, ParseError, kind
from jmoea.sheets.rows import Row

_SUMMARY = re.compile(r"((grand |sub)?total|sum|mean|average|avg|median|std|min|max):?", re.I)


@dataclasses.dataclass(frozen=True)
class TextTable:
    """`numeric` lists the columns in which most rows have a number. `names` may be empty."""

    names: list[str]
    rows: list[Row]
    width: int
    numeric: list[int]
    delimiter: str

    def column(self, k: int) -> list[str]:
        return [row.at(k) for row in self.rows]

    def require_aligned(self, chosen: Sequence[int]) -> None:
        """Refuse a row whose cells may have slipped into other columns."""
        last = self.width - 1
        for row in self.rows:
            # A note in the last column may be left off, or hold the delimiter.
            intact = all(kind(row.at(k)) in (Kind.NUMBER, Kind.MISSING) for k in self.numeric)
            noted = intact and last not in self.numeric and kind(row.at(last)) is not Kind.NUMBER
            short = len(row.cells) <= max(*self.numeric, *chosen)
            if short or (row.filled > self.width and not noted):
                raise ParseError(row.line, f"{row.filled} cells, but the table has {self.width}")

    def summary_label(self) -> str | None:
        """A label such as "Total" in the last row, unless the first has one too."""
        first, last = ([*filter(_SUMMARY.fullmatch, self.rows[k].cells)] for k in (0, -1))
        return last[0] if last and not first else None


def _has_figure(cell: str) -> bool:
    return kind(cell) in (Kind.NUMBER, Kind.MALFORMED)


def _numbers_in(row: Row, columns: list[int]) -> int:
    return sum(kind(row.at(k)) is Kind.NUMBER for k in columns)


def _shape(rows: list[Row]) -> tuple[int, list[int]]:
    """The usual number of filled cells in a row of numbers, and the numeric columns."""
    body = [row for row in rows if sum(map(_has_figure, row.cells)) >= 2]
    if not body:
        raise ParseError(rows[-1].line if rows else 1, "found no row of two or more numbers")
    # A title such as "Run 1 of 30" comes first, and is not as wide as the table.
    usual = Counter(len(row.cells) for row in reversed(body)).most_common(1)[0][0]
    body = list(
        itertools.dropwhile(
            lambda row: len(row.cells) != usual and not _has_figure(row.at(0)), body
        )
    )
    counts = Counter(k for row in body for k, cell in enumerate(row.cells) if _has_figure(cell))
    numeric = sorted(k for k, count in counts.items() if 2 * count > len(body))
    width = Counter(row.filled for row in body).most_common(1)[0][0]
    return width, numeric or sorted(counts)


def _is_data(row: Row, numeric: list[int]) -> bool:
    """Whether a row above the others is a point, even a broken one, and not a title or header."""
    kinds = [kind(row.at(k)) for k in numeric]
    figures = sum(_has_figure(row.at(k)) for k in numeric)
    if row.filled == 1:  # a count of the points, or a title
        return kinds[0] is Kind.NUMBER and not row.at(0).isdigit()
    if Kind.TEXT not in kinds and len(row.cells) > numeric[-1]:
        labelled_figure = numeric[0] > 0 and figures == 1 and row.filled == numeric[0] + 1
        return figures > 0 and not labelled_figure
    cells = [row.at(k) for k in numeric if kind(row.at(k)) is Kind.NUMBER]
    fractions = any(not cell.isdigit() for cell in cells) or (
        bool(cells) and any(re.search(r"\s\d+[.,]\d+$", row.at(k)) for k in numeric)
    )
    leads = kinds[0] is Kind.NUMBER and Kind.TEXT not in kinds
    return leads or (len(row.cells) > numeric[-1] and (fractions or 2 * len(cells) > len(numeric)))


def _header_above(rows: list[Row], first: int, numeric: list[int]) -> int | None:
    """The nearest row that names the numeric columns. A row of units does not."""
    for k in range(first - 1, -1, -1):
        named = [cell for cell in map(rows[k].at, numeric) if kind(cell) is not Kind.MISSING]
        units = all(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in named)
        if len(named) >= max(len(numeric) - 1, 2) and not units:
            return k
    return None


def _is_pandas_header(rows: list[Row], first: int, header: bool | None) -> bool:
    """pandas names columns 0, 1, ... and writes all its data in one style."""
    (line, cells), rest = rows[first], rows[first + 1 :]
    named = cells[not cells[0] : rows[first].filled]
    if named != list(map(str, range(len(named)))) or not rest or header is False:
        return False
    if header or not cells[0]:
        return True
    whole = {cell.lstrip("-").isdigit() for row in rest for cell in row.cells if cell}
    if not first and len(whole) == 1:
        cause = "this may be a header or a point; say which (header=, --header, --no-header)"
        raise ParseError(line, cause)
    return False


def _split(
    rows: list[Row], numeric: list[int], header: bool | None, columns: Sequence[str | int]
) -> tuple[int | None, int]:
    """The header's place among the rows, and that of the first point. Only `columns` count."""
    wanted = {column for column in columns if isinstance(column, str)}
    named = next((k for k, row in enumerate(rows) if wanted and wanted <= set(row.cells)), None)
    if named is not None:
        asked = sorted(rows[named].cells.index(c) if isinstance(c, str) else c for c in columns)
        below = range(named + 1, len(rows))
        points = (k for k in below if _numbers_in(rows[k], numeric + asked))
        return named, next(points, named + 1)
    asked = sorted(column for column in columns if isinstance(column, int))
    starts = (
        k for k, row in enumerate(rows) if _is_data(row, numeric) or _numbers_in(row, asked) > 1
    )
    first = next(starts, 0)
    above = _header_above(rows, first, numeric)
    # A row with a number is a malformed point, not a header, if a header without one precedes it.
    malformed = first
    while malformed and _numbers_in(rows[malformed - 1], numeric):
        malformed -= 1
    if malformed < first and _header_above(rows, malformed, numeric) == malformed - 1:
        above, first = malformed - 1, malformed
    if _is_pandas_header(rows, first, header) or (header and above is None):
        return first, first + 1
    return above, first


def _fitted(names: list[str], data: list[Row], width: int, numeric: list[int]) -> list[str]:
    """The names, if there is one for each column."""
    first = data[0].cells[: data[0].filled]
    if len(names) + 1 == width > 2 and all(row.at(0).isdigit() for row in data):
        return ["", *names]  # as R writes it
    if 2 * len(names) == width > 2 and all(re.fullmatch(r"-?\d+", cell) for cell in first):
        cause = "there are twice as many cells as names; are the commas decimal?"
        raise ParseError(data[0].line, cause)
    return names if len(names) > numeric[-1] else []


def find_table(
    rows: list[Row], delimiter: str, header: bool | None, columns: Sequence[str | int]
) -> TextTable:
    """The table, with a number in `columns` of every row if that can be."""
    above, first = _split(rows, _shape(rows)[1], header, columns)
    names = [] if above is None else rows[above].cells[: rows[above].filled]
    # Files that were joined repeat the header. Words under the table are a note.
    data = [row for row in rows[first:] if row.cells[: row.filled] != names]
    while data and data[-1].filled == 1 and kind(data[-1].at(0)) is Kind.TEXT:
        data.pop()
    width, numeric = _shape(data)
    names = _fitted(names, data, width, numeric)
    if delimiter == " " and len(names) > max(row.filled for row in data):
        names = []  # a title, or names with spaces in them
    # With no header, further cells are notes, unless they are numbers.
    noted = any(kind(row.at(width)) is Kind.TEXT for row in data)
    width = len(names) or max(width + noted, numeric[-1] + 1)
    return TextTable(names, data, width, numeric, delimiter)

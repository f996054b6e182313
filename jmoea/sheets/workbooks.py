"""XLSX files, by way of openpyxl."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from types import ModuleType

# XML cannot hold these characters.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_WIDTHS = 12, 40


class Uncomputed(str):
    """A formula whose value the file does not hold, as no spreadsheet program has saved it."""


def _openpyxl() -> ModuleType:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            'XLSX files need openpyxl: pip install "jmoea[xlsx]", or use a CSV file'
        ) from None
    return openpyxl


def workbook_bytes(rows: Sequence[Sequence[object]]) -> bytes:
    """A workbook whose first row is a header."""
    book, content = _openpyxl().Workbook(), io.BytesIO()
    sheet = book.active
    for i, row in enumerate(rows, 1):
        for k, value in enumerate(row, 1):
            cell = sheet.cell(i, k, _CONTROL.sub(" ", value) if isinstance(value, str) else value)
            if isinstance(value, str):  # and it stays text if the cell is edited
                cell.data_type, cell.number_format = "s", "@"
    for cell in sheet[1]:
        width = min(max(len(str(cell.value)) + 2, _WIDTHS[0]), _WIDTHS[1])
        sheet.column_dimensions[cell.column_letter].width = width
    sheet.freeze_panes = "A2"
    book.save(content)
    return content.getvalue()


def worksheets(content: bytes) -> Iterator[tuple[str, list[list[object]]]]:
    """The title and the rows of each visible worksheet. A formula gives its stored value."""
    load = _openpyxl().load_workbook
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles
            books = [load(io.BytesIO(content), data_only=only) for only in (True, False)]
    except Exception as error:
        raise ValueError(f"it is no whole XLSX file ({error}); save it as XLSX or CSV") from None
    for values, formulas in zip(*(book.worksheets for book in books), strict=True):
        if values.sheet_state != "visible":
            continue
        rows = [list(row) for row in values.iter_rows(values_only=True)]
        for cell in (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"):
            stored = values[cell.coordinate]
            if stored.value is None and stored.data_type == "n":
                rows[cell.row - 1][cell.column - 1] = Uncomputed(cell.value)
        yield values.title, rows

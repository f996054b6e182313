"""What a cell stands for: a number, True or False, or one of a choice's options."""

import decimal
import numbers
from collections.abc import Iterable, Sequence

import numpy as np

from jmoea.problem.options import candidates
from jmoea.sheets.cells import Kind, kind, parsed
from jmoea.sheets.headers import folded
from jmoea.sheets.workbooks import Uncomputed

# Spreadsheet programs write these in their own language.
_TRUE = {"true", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"}
_FALSE = {"false", "no", "n", "falsch", "faux", "falso", "onwaar"}


def is_empty(cell: object) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(cell != cell)
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def is_absent(cell: object) -> bool:
    """Whether it is empty, or says so, as "n/a" and "-" do. A formula's error does not."""
    if not isinstance(cell, str):
        return is_empty(cell)
    text = cell.strip().casefold()
    return text in ("nan", "#n/a") or (kind(text) is Kind.MISSING and not text.startswith("#"))


def certain_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks of those numbers that can be read with only one."""
    texts = {c.strip() for c in cells if isinstance(c, str) and ("." in c or "," in c)}
    readings = ([mark for mark in ".," if parsed(text, mark) is not None] for text in texts)
    return {marks[0] for marks in readings if len(marks) == 1}


class Numbers:
    """Reads the numbers of one column, in which "1,234" may be 1234 or 1.234.

    Args:
        marks: The decimal mark that the user has stated, or those that the column certainly has.
        usual: Those that the table has. They can make a mark decimal, but never one for thousands.
    """

    def __init__(self, marks: set[str], usual: set[str]) -> None:
        self._marks, self._usual = marks, usual

    def __call__(self, cell: object) -> float:
        if isinstance(cell, Uncomputed):
            raise ValueError(f"the formula {cell} has no value; save it in a spreadsheet program")
        if not isinstance(cell, str):
            cell = cell.item() if getattr(cell, "size", 0) == 1 else cell  # type: ignore[attr-defined]
            if not isinstance(cell, numbers.Real | decimal.Decimal):
                raise ValueError(f"{cell!r} is not a number")
            return float(cell)
        text = cell.strip().removeprefix("'")
        readings = {mark: value for mark in ".," if (value := parsed(text, mark)) is not None}
        if not readings:
            raise ValueError(f"{cell!r} is not a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self._usual == {own := "," if "," in text else "."}:
            return readings[own]
        low, high = sorted(readings.values())
        raise ValueError(
            f"{cell!r} could be {low:g} or {high:g}; say which mark is the decimal one "
            "(decimal=, --decimal)"
        )


def truth(cell: object) -> bool | None:
    word = folded(cell)
    if word in _TRUE or word in _FALSE:
        return word in _TRUE
    return {"1": True, "1.0": True, "0": False, "0.0": False}.get(word)


def option(options: Sequence[object], cell: object, number: Numbers, *, is_text: bool) -> object:
    """The option that a cell stands for. A cell of a text file has lost its type."""
    value = cell.item() if isinstance(cell, np.generic) else cell
    found = candidates(options, value, has_its_type=not is_text)
    if not found and isinstance(value, str):
        found = [i for i, own in enumerate(options) if folded(own) == folded(value)]
        if not found and kind(value.strip()) is Kind.NUMBER:
            found = candidates(options, number(value), has_its_type=False)
        if not found and (flag := truth(value)) is not None:
            found = [i for i, own in enumerate(options) if own is flag]
    if len(found) > 1:
        raise ValueError(f"{cell!r} could be {' or '.join(repr(options[i]) for i in found)}")
    if not found:
        raise ValueError(f"{cell!r} is none of the options {list(options)}")
    return options[found[0]]

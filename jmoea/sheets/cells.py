"""What one cell of a text table holds."""

import re
from enum import Enum
from functools import lru_cache

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_SPACES = " \\xa0\\u2009\\u202f"  # no-break and thin ones group digits too
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{group}{spaces}']\d{{3}})+([{decimal}]\d*)?"
_MISSING = re.compile(r"|n/?a|null|none|nil|missing|<na>|[-–—?.]|#n/a|#[a-z/0]+[!?]", re.I)
_DATE_OR_TIME = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?!\d)|\d\d?\.?[ -][^\W\d]{3,}\.?[ -]\d\d|(\d+ days? )?\d+:\d\d"
)
_MALFORMED = re.compile(r"[(\['=<>~≈]?[+-]?[$€£¥]? ?[+-]?[.,]?\d")


class ParseError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Kind(Enum):
    NUMBER = "a number, with one decimal mark or the other"
    MALFORMED = "a number with a unit, a currency or a typing error"
    MISSING = "empty, or marked as absent"
    TEXT = "anything else, dates included"


def parsed(cell: str, decimal: str) -> float | None:
    group, text = "." if decimal == "," else ",", cell
    if re.fullmatch(_GROUPED.format(group=group, spaces=_SPACES, decimal=decimal), cell):
        text = re.sub(rf"[{group}{_SPACES}']", "", cell)
    if group in text or not _PLAIN.fullmatch(text := text.replace(",", ".")):
        return None
    return float(text.lower().replace("d", "e"))


@lru_cache(maxsize=4096)
def kind(cell: str) -> Kind:
    if _PLAIN.fullmatch(cell) or any(parsed(cell, mark) is not None for mark in ".,"):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.MALFORMED if _MALFORMED.match(cell) and not _DATE_OR_TIME.match(cell) else Kind.TEXT


def decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The mark that the numbers, given with their lines, agree on."""
    marked = [(line, cell) for line, cell in cells if "." in cell or "," in cell]
    certain = {
        re.findall("[.,]", cell)[-1]: line
        for line, cell in marked[::-1]
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+", cell) or ("." in cell and "," in cell)
    }
    commas = [line for line, cell in marked if "," in cell]
    if len(certain) == 1:
        return next(iter(certain))
    if not certain and (not commas or (delimiter == ";" and len(commas) == len(marked))):
        return "," if commas else "."
    cause = "the decimal mark may be a comma or a point; say which (decimal=, --decimal)"
    raise ParseError(max(certain.values()) if certain else commas[0], cause)

"""Writing tables and file names, with the special characters in any text escaped."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas


def file_stem(text: str) -> str:
    """One harmless path component."""
    return re.sub(r"[^\w+-]+", "_", text).strip("_-")[:80] or "result"


def aligned(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table for a terminal."""
    cells = [[c if isinstance(c, str) else f"{c:.6g}" for c in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _cells(table: "pandas.DataFrame", escape: Callable[[str], str]) -> list[list[str]]:
    """A DataFrame with its index, as a header and rows of escaped one-line text."""

    def text(cell: object) -> str:
        return escape(f"{cell:.5g}" if isinstance(cell, float) else " ".join(str(cell).split()))

    rows = [[name or "" for name in table.index.names] + list(table.columns)]
    for label, *values in table.itertuples():
        rows.append([*(label if isinstance(label, tuple) else [label]), *values])
    return [list(map(text, row)) for row in rows]


def to_markdown(table: "pandas.DataFrame") -> str:
    """Format a DataFrame, with its index, as a Markdown table."""
    header, *rows = _cells(table, lambda text: re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text))
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: f"${c}$" for c in "<>|"},
    **{c: f"{{{c}}}" for c in "[*"},  # after a row's \\, these would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "≈": r"$\approx$",
    "λ": r"$\lambda$",
}


def to_latex(table: "pandas.DataFrame") -> str:
    """Format a DataFrame, with its index, as a LaTeX tabular that needs no package."""
    cells = _cells(table, lambda text: text.translate(str.maketrans(_LATEX)))
    header, *rows = [" & ".join(row) + r" \\" for row in cells]
    begin = r"\begin{tabular}{" + "l" * len(cells[0]) + "}"
    return "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])

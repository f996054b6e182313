"""Which columns of a table are the objectives."""

import dataclasses
import re
from collections.abc import Sequence

from jmoea.analysis.reading.table import TextTable
from jmoea.core import checks
from jmoea.sheets.cells import Kind, ParseError, kind
from jmoea.sheets.rows import is_comment

_INDEX_NAME = re.compile(r"|unnamed: ?0|index|idx|id|#|no\.?|nr\.?|row", re.I)
_OBJECTIVE_NAME = re.compile(r"(f|y|obj[a-z]*|values?)[ _]?\d+", re.I)
_OTHER_NAME = re.compile(
    r"(x|var[a-z]*|g|h|constr[a-z]*)[ _]?\d+|params_.*|(.*[ _])?id|seed|run|trial|number|rank|"
    r"gen(eration)?|iter(ation)?|nfe|evaluations|(constraints|equalities)\[\d+\]",
    re.I,
)
_SAY = "say which columns are the objectives (columns=, --columns)"
_DECLARED = re.compile(r"#\s*(?:NumberOf)?(Variables|Objectives|Constraints)\s*=\s*(\d+)\W*")
_MAXIMISED = re.compile(r"#\s*Objective\.(\d+)\.Definition\s*=\s*\S*Maximi[sz]e")


@dataclasses.dataclass(frozen=True)
class MOEAHeader:
    """What the comments of a MOEA Framework result file say that each row holds, in this order."""

    variables: int = 0
    objectives: int = 0
    constraints: int = 0
    maximised: frozenset[int] = frozenset()

    @classmethod
    def parse(cls, lines: Sequence[str]) -> "MOEAHeader":
        comments = [line.strip() for line in lines if is_comment(line)]
        counts = {m[1].lower(): int(m[2]) for m in map(_DECLARED.fullmatch, comments) if m}
        maximised = frozenset(int(m[1]) - 1 for m in map(_MAXIMISED.match, comments) if m)
        return cls(maximised=maximised, **counts)

    def columns(self, table: TextTable) -> list[int]:
        """Variables and constraints may each have been left out."""
        spare = table.width - self.objectives
        if spare in (self.variables + self.constraints, self.variables):
            start = self.variables
        elif spare in (0, self.constraints):
            start = 0
        else:
            raise ParseError(
                table.rows[0].line,
                f"{table.width} cells do not fit the {self.variables} variables, {self.objectives} "
                f"objectives and {self.constraints} constraints that the file declares; {_SAY}",
            )
        return list(range(start, start + self.objectives))


def requested_columns(table: TextTable, columns: Sequence[str | int]) -> list[int]:
    def position(column: str | int) -> int:
        if not isinstance(column, str):
            return checks.integer("a column", column, 0, table.width - 1)
        if not table.names:
            raise ParseError(table.rows[0].line, f"no header above this row names {column!r}")
        alike = [k for k, name in enumerate(table.names) if name.casefold() == column.casefold()]
        exact = [k for k in alike if table.names[k] == column] or alike
        if len(exact) > 1:
            raise ParseError(table.rows[0].line, f"columns {exact} are all named {column!r}")
        return (
            exact[0] if exact else table.names.index(checks.choice("a column", column, table.names))
        )

    return list(map(position, columns))


def _has_index(table: TextTable, candidates: list[int]) -> bool:
    first, name = table.column(0), table.names[0] if table.names else None
    if name is not None and _INDEX_NAME.fullmatch(name):
        return True
    if len(candidates) < 3 or len(first) < 2 or _OBJECTIVE_NAME.fullmatch(name or ""):
        return False
    if all(re.fullmatch(r"\d+([.,]0*)?([eE]\+\d+)?", cell) for cell in first):
        values = [float(cell.replace(",", ".")) for cell in first]
        counts = sorted(values) == list(range(int(min(values)), int(min(values)) + len(values)))
        others = [cell for k in candidates[1:] for cell in table.column(k)]
        apart = all(map(str.isdigit, first)) and not all(c.lstrip("-").isdigit() for c in others)
        if (counts and (name or min(values) <= 1)) or (apart and len(set(values)) == len(values)):
            raise ParseError(
                table.rows[0].line,
                "the first column may be an index or an objective; "
                "say which (index=, --index, --no-index)",
            )
    return False


def _holds_numbers(table: TextTable, k: int) -> bool:
    cells = table.column(k)
    # "x 0.5" is a number with something in front, and "NSGA-II" or "run3" is a label.
    malformed = k == 0 and all(re.search(r"(^|[^\w.])\d+[.,]\d+$", cell) for cell in cells)
    return k in table.numeric or malformed or any(kind(cell) is Kind.NUMBER for cell in cells)


def _follow_variables(
    names: Sequence[str], chosen: list[int], marked: list[int], others: list[int]
) -> bool:
    """Whether f1, f2, ... stand as `to_pandas` puts them: after variables, before constraints."""
    are_ours = [names[k].casefold() for k in marked] == [
        f"f{i + 1}" for i in range(max(len(marked), 2))
    ]
    return are_ours and marked[0] > 0 and all(k in others for k in chosen if k > marked[-1])


def _is_sorted(cells: Sequence[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return values in (sorted(values), sorted(values, reverse=True))


def _may_hold_variables(table: TextTable, chosen: list[int], marked: list[int]) -> bool:
    """Names such as "width" and "mass" do not say which is an objective.

    Three columns hold at most one variable. A front is sorted, so the second one then is too.
    """
    if len(chosen) == 3 and not marked:
        return _is_sorted(table.column(chosen[1]))
    return len(chosen) > max(len(marked), 2)


def detected_columns(table: TextTable, index: bool | None) -> list[int]:
    """Every column of numbers but an index, or those that the header marks as objectives."""
    chosen = [k for k in range(table.width) if _holds_numbers(table, k)]
    names = table.names or [""] * table.width
    marked = [k for k in chosen if _OBJECTIVE_NAME.fullmatch(names[k])]
    others = [k for k in chosen if _OTHER_NAME.fullmatch(names[k])]
    explained = len(marked) >= 2 and 0 in others
    if index or (index is None and 0 in chosen and (explained or _has_index(table, chosen))):
        chosen, marked, others = ([k for k in part if k] for part in (chosen, marked, others))
    if index is False:
        others = [k for k in others if k]
    if marked and len(marked) + len(others) == len(chosen):
        chosen, others = marked, []  # as `jmoea run` and Optuna write it
    elif _follow_variables(names, chosen, marked, others):
        chosen, others = marked, []
    if len(chosen) < 2:
        raise ParseError(table.rows[0].line, f"found fewer than two objectives; {_SAY}")
    if others and len(chosen) - len(others) >= 2:
        doubt = f"{names[others[0]]!r} does not look like an objective; {_SAY}"
        checks.warn(f"every column of numbers is read, but {doubt}")
    elif table.names and _may_hold_variables(table, chosen, marked):
        listed = ", ".join(repr(names[k]) for k in chosen)
        checks.warn(f"{listed} are all read as objectives, but some may be variables; {_SAY}")
    return chosen

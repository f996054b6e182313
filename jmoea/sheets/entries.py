"""The trials that a table's rows tell of."""

import contextlib
import difflib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jmoea.problem.choice import Choice
from jmoea.problem.outputs import Outputs
from jmoea.problem.simplex import Simplex
from jmoea.problem.space import Space
from jmoea.problem.variables import Binary, Variable
from jmoea.results.tables import unused_name
from jmoea.sheets import values
from jmoea.sheets.cells import Kind, kind
from jmoea.sheets.headers import Headers
from jmoea.sheets.sources import Sheet, Source, sheets_of

TRIAL = "trial"
# A table's index, and the mark that `Result.trials` adds.
_IGNORED = re.compile(r"(Unnamed: \d+|None|excluded)?")
# Names of samples, wells and barcodes, such as "007", "2D3" and "1E5".
_LABEL = re.compile(r"^0\d|^\d+[DdE]\d+$|^\d{16}")
_NOTHING = object()


class Entry(NamedTuple):
    """One row. `design` and `outputs` have its cells that are not empty, by column."""

    place: str
    trial: int | None
    design: dict[str, object]
    outputs: dict[str, object]
    error: str | None

    def fault(self, column: str, cause: str) -> ValueError:
        trial = "" if self.trial is None else f" (trial {self.trial})"
        return ValueError(f"{self.place}{trial}, column {column!r}: {cause}")


class Columns:
    """The columns of a table of trials, and how to read one.

    Attributes:
        variables: By column, the variable that it holds or holds a part of.
        outputs: By output that a trial needs, its column.
        error: The column for the message of a failed trial.
    """

    def __init__(self, space: Space, outputs: Outputs) -> None:
        self.space, self._objectives = space, outputs.objectives
        self.variables = {key: own for name, own in space.items() for key in own.column_names(name)}
        self.outputs = {name: unused_name(name, self.variables, "output") for name in outputs.names}
        names = [*self.variables, *self.outputs.values()]
        self.trial = unused_name(TRIAL, names, "number")
        self.error = unused_name("error", names, "raised")
        parts = {
            key: key[len(name) + 1 : -1]
            for name, own in space.items()
            if isinstance(own, Simplex) and not isinstance(own.parts, int)
            for key in own.column_names(name)
        }
        arrays = [name for name, own in space.items() if own.dims]
        self._raised = f"{self.error} (raised)"
        self.headers = Headers([self.trial, *names, self.error, self._raised, *arrays], parts)

    def missing_outputs(self, header: Sequence[object]) -> list[str]:
        found = self.headers.matched(header)
        return [name for name in self.outputs.values() if name not in found]

    def read(
        self, source: Source, decimal: str | None = None, *, needs_outputs: bool = True
    ) -> list[Entry]:
        """The rows that are not empty. An error names the row and column of a doubtful cell."""
        sheets = sheets_of(source, self.headers)
        return [e for own in sheets for e in self._entries(own, decimal, needs_outputs)]

    def _entries(self, sheet: Sheet, decimal: str | None, needs_outputs: bool) -> list[Entry]:
        try:
            found = self.headers.matched(sheet.header)
        except ValueError as error:
            raise ValueError(f"{sheet.title}: {error}".removeprefix(": ")) from None
        if self._raised in found:  # then the simulator has an output that is called "error"
            found[self.error] = found.pop(self._raised)
        if needs_outputs and len(sheet.labels):
            self._require_outputs(sheet, found)
        reader = _Reader(sheet, decimal)
        cells = {name: [sheet.columns[k] for k in columns] for name, columns in found.items()}
        for name in (name for name in list(cells) if name in self.space and self.space[name].dims):
            for column in cells.pop(name):
                for key, part in reader.parts(name, self.space[name], column):
                    cells.setdefault(key, []).append(part)
        reader.fill(self.trial, cells.get(self.trial, []), _whole, reader.trials)
        for key, own in self.variables.items():
            reader.fill(
                key, cells.get(key, []), partial(_value, own, bool(sheet.delimiter)), reader.designs
            )
        for name, key in self.outputs.items():
            read = partial(_output, self.error, name in self._objectives)
            reader.fill(key, cells.get(key, []), read, reader.outputs, name)
        errors: list[dict[str, object]] = [{} for _ in sheet.labels]
        reader.fill(self.error, cells.get(self.error, []), _other, errors)
        for outputs, told in zip(reader.outputs, errors, strict=True):
            # Beside results, a number there is a measurement's error and not a failure.
            if outputs and type(told.get(self.error)) in (int, float):
                outputs[self.error] = told.pop(self.error)
        taken = {k for columns in found.values() for k in columns}
        for k, name in enumerate(map(str, sheet.header)):
            if k not in taken and not _IGNORED.fullmatch(name):
                name = unused_name(name, [*self.outputs, *map(str, sheet.header[:k])], "extra")
                reader.fill(name, [sheet.columns[k]], _other, reader.outputs)
        entries = [
            Entry(sheet.place(row), trial.get(self.trial), design, outputs, _message(error))  # type: ignore[arg-type]
            for row, (trial, design, outputs, error) in enumerate(
                zip(reader.trials, reader.designs, reader.outputs, errors, strict=True)
            )
        ]
        return [e for e in entries if e.trial is not None or e.design or self.has_result(e)]

    def has_result(self, entry: Entry) -> bool:
        return entry.error is not None or any(name in entry.outputs for name in self.outputs)

    def _require_outputs(self, sheet: Sheet, found: Mapping[str, list[int]]) -> None:
        if self.error in found or not found.keys().isdisjoint(self.outputs.values()):
            return
        name, header = next(iter(self.outputs.values())), list(map(str, sheet.header))
        close = difflib.get_close_matches(name, header, n=1)
        hint = f"Is {close[0]!r} meant?" if close else f"It has {header}"
        raise ValueError(f"{sheet.title or 'the table'} has no column {name!r}. {hint}")


def _message(cells: Mapping[str, object]) -> str | None:
    for cell in cells.values():
        if not values.is_absent(cell) and values.truth(cell) is not False:
            return f"{cell:g}" if isinstance(cell, float) else str(cell)
    return None


def _whole(cell: object, number: values.Numbers) -> object:
    if values.is_absent(cell):
        return _NOTHING
    if (value := number(cell)) % 1 or not abs(value) < 2**62:
        raise ValueError(f"{cell!r} is not a whole number")
    return int(value)


def _value(variable: Variable, is_text: bool, cell: object, number: values.Numbers) -> object:
    if isinstance(variable, Choice):
        try:
            return values.option(variable._listed, cell, number, is_text=is_text)
        except ValueError:
            if not values.is_absent(cell):
                raise
    if values.is_absent(cell):
        return _NOTHING
    if isinstance(variable, Binary):
        if (flag := values.truth(cell)) is None:
            raise ValueError(f"{cell!r} is neither True nor False")
        return flag
    if variable.kind != "real":
        return _whole(cell, number)
    if not math.isfinite(value := number(cell)):
        raise ValueError(f"{cell!r} is not a finite number")
    return value


def _output(error: str, is_objective: bool, cell: object, number: values.Numbers) -> object:
    if values.is_absent(cell):
        return _NOTHING
    if not is_objective and isinstance(cell, list | tuple | np.ndarray) and np.size(cell) > 1:
        return np.asarray(cell, float)
    try:
        return number(cell)
    except ValueError as fault:
        if not isinstance(cell, str) or kind(cell.strip()) is Kind.NUMBER:
            raise
        raise ValueError(
            f"{fault}. If the trial failed, leave it empty and say why in a column {error!r}"
        ) from None


def _other(cell: object, number: values.Numbers) -> object:
    """A cell that nothing depends on. It stays text unless it is plainly a number."""
    if isinstance(cell, str) and not _LABEL.search(cell.strip()):
        with contextlib.suppress(ValueError):
            return number(cell)
    return str(cell).strip() if isinstance(cell, str) else cell


class _Reader:
    """Reads a sheet column by column, into a dict for each row."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet, self._decimal = sheet, decimal
        self.trials, self.designs, self.outputs = (
            [dict[str, object]() for _ in sheet.labels] for _ in range(3)
        )
        certain = set[str]().union(*map(values.certain_marks, sheet.columns))
        self._usual = certain or ({",", "."} if sheet.delimiter == ";" else {"."})

    def _fault(self, row: int, column: str, cause: object) -> ValueError:
        trial = next(iter(self.trials[row].values()), None)
        return Entry(self._sheet.place(row), trial, {}, {}, None).fault(column, str(cause))  # type: ignore[arg-type]

    def parts(
        self, name: str, variable: Variable, column: Sequence[object]
    ) -> Iterator[tuple[str, Sequence[object]]]:
        """A column for each part of a variable whose cells hold whole arrays."""
        rows = np.full((len(column), variable.size), None, object)
        for row, cell in enumerate(column):
            try:
                if isinstance(variable, Simplex) and isinstance(cell, Mapping):
                    cell = variable.encoded(cell)
                if not values.is_empty(cell):
                    rows[row] = np.array(cell, object).reshape(variable.dims).ravel()
            except ValueError:
                raise self._fault(row, name, f"{cell!r} does not fit {variable}") from None
        return zip(variable.column_names(name), rows.T, strict=True)

    def fill(
        self,
        column: str,
        copies: Sequence[Sequence[object]],
        read: Callable[[object, values.Numbers], object],
        rows: Sequence[dict[str, object]],
        name: str | None = None,
    ) -> None:
        """Put the values of a column in `rows`. If the sheet has it twice, both must agree."""
        name = name or column
        for cells in copies:
            marks = {self._decimal} if self._decimal else values.certain_marks(cells)
            usual = self._usual
            if usual == {",", "."} and not marks and self._sheet.delimiter == ";":
                usual = {","}  # a program that writes semicolons does so for its decimal commas
            number = values.Numbers(marks, usual)
            for row, cell in enumerate(cells):
                try:
                    value = _NOTHING if values.is_empty(cell) else read(cell, number)
                except ValueError as error:
                    raise self._fault(row, column, error) from None
                if value is _NOTHING:
                    continue
                if name in rows[row] and repr(rows[row][name]) != repr(value):
                    cause = f"two such columns have {rows[row][name]!r} and {value!r}"
                    raise self._fault(row, column, cause)
                rows[row][name] = value

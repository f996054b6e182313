"""Evaluated points as a table, with the user's names and types."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jmoea.core.problem_base import ProblemBase

if TYPE_CHECKING:
    import pandas


def _add(columns: dict[str, object], more: Iterable[tuple[str, object]], mark: str) -> None:
    for name, values in more:
        while name in columns:
            name = f"{name} ({mark})"
        columns[name] = values


def table(
    problem: ProblemBase,
    x: Float[np.ndarray, "k n"],
    f: Float[np.ndarray, "k m"],
    constraints: Float[np.ndarray, "k c"],
    outputs: Sequence[Mapping[str, object]] = (),
    errors: Mapping[int, str] | None = None,
) -> "pandas.DataFrame":
    """The variables, objectives and constraints; then a simulator's `outputs`, and any `errors`."""
    import pandas

    columns: dict[str, object] = dict(
        problem.space.table(np.asarray(x, float))
        if problem.space
        else zip(problem.variable_names, x.T, strict=True)
    )
    _add(columns, zip(problem.objective_names, f.T, strict=True), "output")
    others: dict[str, Sequence] = dict(problem._constraint_columns(constraints))  # type: ignore[arg-type]
    for name in dict.fromkeys(name for row in outputs for name in row):
        known = others.get(name, [np.nan] * len(x))
        others[name] = [row.get(name, value) for row, value in zip(outputs, known, strict=True)]
    _add(columns, others.items(), "output")
    if errors:
        _add(columns, [("error", [errors.get(row, np.nan) for row in range(len(x))])], "raised")

    def column(values: object) -> "pandas.Series":
        # Among text, pandas would turn the option None into NaN.
        has_none = (
            isinstance(values, np.ndarray)
            and values.dtype == object
            and any(value is None for value in values)
        )
        return pandas.Series(values, dtype=object if has_none else None)

    return pandas.DataFrame({name: column(values) for name, values in columns.items()})

"""A study's stored trials as evaluations of its present problem, and as tables."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jmoea.evaluation.trials import Trials
from jmoea.results import tables
from jmoea.runner.study.definition import Definition
from jmoea.sheets.designs import points_of
from jmoea.sheets.headers import folded
from jmoea.storage.studies import Cells, Trial

if TYPE_CHECKING:
    import pandas


def named_as_now(outputs: Cells, names: Sequence[str]) -> Cells:
    """An output that was told as an extra column may have been spelt in another way."""
    if all(name in outputs for name in names):
        return outputs
    missing = {folded(name): name for name in names if name not in outputs}
    return {k if k in names else missing.get(folded(k), k): v for k, v in outputs.items()}


class Known(NamedTuple):
    """The trials whose designs fit the problem's variables.

    Attributes:
        numbers, x: Those of all such trials.
        is_pending, is_usable: Which are pending, and which have failed or have every output.
        finished: The usable ones, in the same order.
        order: Their rows in `finished`, in the order in which they were told.
        left_out: How many finished trials are not usable, or do not fit.
    """

    numbers: Int[np.ndarray, " k"]
    x: Float[np.ndarray, "k n"]
    is_pending: Bool[np.ndarray, " k"]
    is_usable: Bool[np.ndarray, " k"]
    finished: Trials
    order: Int[np.ndarray, " j"]
    left_out: int

    @classmethod
    def of(cls, definition: Definition, stored: Sequence[Trial]) -> "Known":
        x, fits = points_of(definition.space, [trial.design for trial in stored])
        names = definition.outputs.names
        outputs = [named_as_now(trial.outputs, names) for trial in stored]
        values, lacks = definition.outputs.of_trials(outputs)
        places = np.array(
            [-1 if trial.finished is None else trial.finished for trial in stored], int
        )
        failed = np.array([trial.error is not None for trial in stored], bool)
        values[failed] = np.nan
        usable = fits & (places >= 0) & (failed | ~lacks)
        rows = np.flatnonzero(usable).tolist()
        errors = [(i, stored[row].error) for i, row in enumerate(rows) if failed[row]]
        finished = Trials.of(x[usable], values[usable], errors, [outputs[row] for row in rows])
        return cls(
            np.array([trial.number for trial in stored], int)[fits],
            x[fits],
            places[fits] < 0,
            usable[fits],
            finished.judged_by(definition.problem),
            places[usable].argsort(kind="stable"),
            int((places >= 0).sum()) - len(rows),
        )


def table(definition: Definition, trials: Sequence[Trial]) -> "pandas.DataFrame":
    """The trials as they are stored, with the columns of earlier definitions too."""
    import pandas

    layout, names = definition.columns, definition.outputs.names
    designs = [trial.design for trial in trials]
    outputs = [named_as_now(trial.outputs, names) for trial in trials]
    columns: dict[str, list] = {layout.trial: [trial.number for trial in trials]}
    for rows, first, mark in [(designs, layout.variables, "variable"), (outputs, names, "output")]:
        for name in dict.fromkeys(
            [*first, *(key for keys in dict.fromkeys(map(tuple, rows)) for key in keys)]
        ):
            columns[tables.unused_name(name, columns, mark)] = [
                row.get(name, math.nan) for row in rows
            ]
    if any(trial.error is not None for trial in trials):
        messages = [math.nan if trial.error is None else trial.error for trial in trials]
        columns[tables.unused_name("error", columns, "raised")] = messages
    return pandas.DataFrame({name: tables.column(values) for name, values in columns.items()})

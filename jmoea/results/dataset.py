"""Collecting the results of many runs into an xarray Dataset."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jmoea.core.arrays import Numbers
from jmoea.core.problem_base import ProblemBase

if TYPE_CHECKING:
    import xarray

# The Dataset calls it "constraints", unless that is the name of a metric.
CONSTRAINTS = "population.constraints"
HAS_INFEASIBLE = "has_infeasible"
_FINAL_DIMS = {
    CONSTRAINTS: ("individual", "constraint"),
    "f": ("individual", "objective"),
    "x": ("individual", "variable"),
    "violation": ("individual",),
    "non_finite": (),
}
RESERVED = {*_FINAL_DIMS, "seed", "record", "budget", "done", "individual", "objective", "variable"}


def names_of(problems: Sequence[ProblemBase]) -> dict[str, list[str]]:
    """Labels by dimension, where the problems have named variables and agree on them."""
    found = []
    for problem in problems:
        if not problem.space:
            return {}
        labels = problem.space.labels, problem.objective_names, problem.constraint_names
        found.append(dict(zip(("variable", "objective", "constraint"), labels, strict=True)))
    return {dim: own for dim, own in found[0].items() if all(other[dim] == own for other in found)}


class Table:
    """One row per run. Rows not yet added, and the padding of smaller results, hold NaN or 0."""

    def __init__(
        self,
        coords: Mapping[str, Numbers],
        budgets: Numbers,
        attrs: Mapping[str, object],
        names: Mapping[str, list[str]] | None = None,
    ) -> None:
        self.names = dict(names or {})
        self.coords = {name: np.asarray(values).tolist() for name, values in coords.items()}
        self.budgets, self.attrs = np.asarray(budgets).tolist(), dict(attrs)
        self.shape = tuple(map(len, self.coords.values()))
        self.columns: dict[str, np.ndarray] = {}
        self.done = np.zeros(math.prod(self.shape), bool)

    def layout(self) -> dict[str, Any]:
        """The constructor's arguments, as JSON values."""
        names = {"names": self.names} if self.names else {}
        return {"coords": self.coords, "budgets": self.budgets, "attrs": self.attrs} | names

    def add(self, rows: np.ndarray, outputs: Mapping[str, np.ndarray]) -> None:
        """Store the first `len(rows)` runs of a chunk at those flat indices."""
        self.done[rows] = True
        for name, values in outputs.items():
            old = self.columns.get(name, values[:0])
            cell = tuple(map(max, old.shape[1:], values.shape[1:]))
            if name not in self.columns or cell != old.shape[1:]:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.columns[name] = np.full((math.prod(self.shape), *cell), blank, values.dtype)
                self.columns[name][tuple(map(slice, old.shape))] = old
            place: tuple[np.ndarray | slice, ...] = (rows, *map(slice, values.shape[1:]))
            self.columns[name][place] = values[: len(rows)]

    def dataset(self) -> "xarray.Dataset":
        import xarray

        variables = {}
        for name, values in sorted(self.columns.items()):
            if name == CONSTRAINTS:  # chunks of format 1 have none, and may be the widest
                missing = self.columns["violation"].shape[1] - values.shape[1]
                values = np.pad(values, ((0, 0), (0, missing), (0, 0)), constant_values=np.nan)
            own = ("record", *(f"{name}_dim{i}" for i in range(values.ndim - 2)))
            dims = (*self.coords, *_FINAL_DIMS.get(name, own))
            if name == CONSTRAINTS and "constraint" in self.columns:
                dims = (*dims[:-1], CONSTRAINTS + "_dim0")
            variables[name] = dims, values.reshape(self.shape + values.shape[1:])
        if CONSTRAINTS in variables and "constraints" not in {*variables, *self.coords}:
            variables["constraints"] = variables.pop(CONSTRAINTS)
        if not self.done.all():
            variables["done"] = tuple(self.coords), self.done.reshape(self.shape)
        coords = self.coords | {"budget": ("record", self.budgets)}
        data = xarray.Dataset(variables, coords, self.attrs)
        free = (dim for dim in self.names if dim in data.dims and dim not in data.variables)
        data = data.assign_coords({dim: self.names[dim] for dim in free})
        violation = self.columns.get("violation", np.zeros(0))
        # The mark stays on a selection, and goes once the user masks or computes.
        if (np.isfinite(violation) & (violation > 0)).any():
            data["f"].encoding[HAS_INFEASIBLE] = True
        return data

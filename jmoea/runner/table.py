"""Gathering chunks of runs into a Dataset."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray

_FINAL_DIMS = {
    "f": ("individual", "objective"),
    "x": ("individual", "variable"),
    "violation": ("individual",),
    "non_finite": (),
}
RESERVED = {*_FINAL_DIMS, "seed", "record", "budget", "individual", "objective", "variable"}


class Table:
    """One row per run. Rows not yet added, and the padding of smaller results, hold NaN or 0."""

    def __init__(self, coords: Mapping[str, Any]) -> None:
        self.coords = coords
        self.shape = tuple(map(len, coords.values()))
        self.columns: dict[str, np.ndarray] = {}

    def add(self, rows: np.ndarray, outputs: Mapping[str, np.ndarray]) -> None:
        """Store the first `len(rows)` runs of a chunk at those flat indices."""
        for name, values in outputs.items():
            old = self.columns.get(name, values[:0])
            cell = tuple(map(max, old.shape[1:], values.shape[1:]))
            if name not in self.columns or cell != old.shape[1:]:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.columns[name] = np.full((math.prod(self.shape), *cell), blank, values.dtype)
                self.columns[name][tuple(map(slice, old.shape))] = old
            place: Any = (rows, *map(slice, values.shape[1:]))
            self.columns[name][place] = values[: len(rows)]

    def dataset(self) -> "xarray.Dataset":
        import xarray

        variables = {}
        for name, values in self.columns.items():
            own = ("record", *(f"{name}_dim{i}" for i in range(values.ndim - 2)))
            dims = (*self.coords, *_FINAL_DIMS.get(name, own))
            variables[name] = dims, values.reshape(self.shape + values.shape[1:])
        return xarray.Dataset(variables, coords=self.coords)

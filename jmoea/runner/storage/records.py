"""A simulator's other outputs as JSON. What JSON cannot hold is stored as its text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

_ARRAY = "$array"


def as_json(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic | Array):
        array = np.asarray(value)
        if array.ndim and array.dtype.kind in "biuf":
            return {_ARRAY: array.tolist(), "dtype": array.dtype.name}
        return (
            as_json(array.tolist())
            if array.dtype.itemsize <= 8 or array.dtype.kind == "U"
            else str(value)
        )
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return value if value is None or isinstance(value, int | float | str) else str(value)


def from_json(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {_ARRAY, "dtype"}:
        return np.array(value[_ARRAY], value["dtype"])
    if isinstance(value, dict):
        return {key: from_json(item) for key, item in value.items()}
    return [from_json(item) for item in value] if isinstance(value, list) else value

"""A simulator's other outputs as JSON. What JSON cannot hold is stored as its text."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

_ARRAY, _COMPLEX = "$array", "$complex"


def _text(value: object) -> str:
    """All of it: NumPy and pandas would print only the ends of what is long."""
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return value.to_csv() if hasattr(value, "to_csv") else str(value)


def as_json(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic | Array | complex):
        array = np.asarray(value)
        if array.dtype.kind == "c" and array.dtype.itemsize <= 16:
            return {_COMPLEX: as_json(np.stack([array.real, array.imag], axis=-1))}
        if array.ndim and array.dtype.kind in "biuf" and array.dtype.itemsize <= 8:
            return {_ARRAY: array.tolist(), "dtype": array.dtype.name}
        return (
            as_json(array.tolist())
            if array.dtype.itemsize <= 8 or array.dtype.kind == "U"
            else _text(value)
        )
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return value if value is None or isinstance(value, int | float | str) else _text(value)


def from_json(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {_ARRAY, "dtype"}:
        return np.array(value[_ARRAY], value["dtype"])
    if isinstance(value, dict) and value.keys() == {_COMPLEX}:
        parts = from_json(value[_COMPLEX])
        return parts.view(np.result_type(parts, np.complex64))[..., 0][()] if parts.size else parts
    if isinstance(value, dict):
        return {key: from_json(item) for key, item in value.items()}
    return [from_json(item) for item in value] if isinstance(value, list) else value

"""A simulator's outputs as JSON, from which they come back with their types and values.

A value that JSON lacks becomes `{"$": kind, "parts": [...]}`. Reading one calls only the
constructors that are listed here.
"""

import base64
import datetime
import decimal
import fractions
import pathlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax import Array

from jmoea.core.jaxprs import is_key
from jmoea.problem.simplex import Fractions

_TAG = "$"
_PLAIN = (type(None), bool, int, float, str)
# These are rebuilt from their text.
_BY_TEXT: dict[type, Callable[[str], object]] = {
    complex: complex,
    decimal.Decimal: decimal.Decimal,
    fractions.Fraction: fractions.Fraction,
    type(pathlib.Path()): pathlib.Path,
    datetime.datetime: datetime.datetime.fromisoformat,
    datetime.date: datetime.date.fromisoformat,
    datetime.time: datetime.time.fromisoformat,
}


def _array(kind: Any, shape: list[int], content: bytes | list) -> np.ndarray:
    if isinstance(content, list):
        return np.fromiter(content, object, len(content)).reshape(shape)
    return np.frombuffer(content, np.lib.format.descr_to_dtype(kind)).reshape(shape).copy()


def _array_parts(array: np.ndarray) -> list:
    if array.dtype.hasobject:
        return ["O", list(array.shape), list(array.ravel())]
    is_extension = array.dtype.kind == "V" and not array.dtype.name.startswith("void")  # bfloat16
    kind = array.dtype.name if is_extension else np.lib.format.dtype_to_descr(array.dtype)
    return [kind, list(array.shape), array.tobytes()]


def _pandas(kind: str, *parts: Any) -> object:
    import pandas

    if kind in ("NA", "NaT"):
        return getattr(pandas, kind)
    if kind == "Timestamp":
        moment, zone = pandas.Timestamp(parts[0]), parts[1]
        zone = datetime.timezone(zone) if isinstance(zone, datetime.timedelta) else zone
        return moment.tz_localize("UTC").tz_convert(zone) if zone else moment
    if kind in ("Timedelta", "Interval"):
        return getattr(pandas, kind)(*parts)
    if kind == "MultiIndex":
        return pandas.MultiIndex.from_arrays(parts[0])
    if kind == "Categorical":
        return pandas.Categorical.from_codes(*parts)
    if kind in ("Index", "Series"):
        values, dtype, name, *index = parts
        return getattr(pandas, kind)(values, *index, dtype=dtype, name=name)
    columns, labels, index = parts
    table = pandas.DataFrame(dict(enumerate(columns)), index=pandas.RangeIndex(len(index)))
    return table.set_axis(labels, axis=1).set_axis(index)


def _pandas_parts(value: Any) -> list | None:
    pandas = sys.modules["pandas"]
    if value is pandas.NA or value is pandas.NaT:
        return ["NA" if value is pandas.NA else "NaT"]
    if isinstance(value, pandas.Timestamp):
        return ["Timestamp", value.to_datetime64(), getattr(value.tz, "key", value.utcoffset())]
    if isinstance(value, pandas.Interval):
        return ["Interval", value.left, value.right, value.closed]
    if isinstance(value, pandas.Timedelta):
        return ["Timedelta", value.to_timedelta64()]
    if isinstance(value, pandas.MultiIndex):
        return ["MultiIndex", [value.get_level_values(i) for i in range(value.nlevels)]]
    if isinstance(value, pandas.Categorical):
        return ["Categorical", value.codes, value.categories, bool(value.ordered)]
    if isinstance(value, pandas.DataFrame):
        columns = [column.reset_index(drop=True) for _, column in value.items()]
        return ["DataFrame", columns, value.columns, value.index]
    if not isinstance(value, pandas.Index | pandas.Series):
        return None
    values = value.to_numpy(None if isinstance(value.dtype, np.dtype) else object)
    parts = [value.array, None] if value.dtype == "category" else [values, str(value.dtype)]
    if isinstance(value, pandas.Index):
        return ["Index", *parts, value.name]
    return ["Series", *parts, value.name, value.index]


_BUILDERS: dict[str, Callable[..., object]] = {
    **{kind.__name__: build for kind, build in _BY_TEXT.items()},
    "PosixPath": pathlib.Path,
    "WindowsPath": pathlib.Path,
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "frozenset": lambda *items: frozenset(items),
    "dict": lambda *pairs: dict(pairs),
    "range": range,
    "timedelta": datetime.timedelta,
    "bytes": base64.b64decode,
    "array": _array,
    "scalar": lambda *parts: _array(*parts)[()],
    "masked array": np.ma.MaskedArray,
    "masked": lambda: np.ma.masked,
    "pandas": _pandas,
}


def _kind_and_parts(value: Any) -> tuple[str, list] | None:
    if type(value) in (np.ndarray, Fractions) or (isinstance(value, Array) and not is_key(value)):
        return "array", _array_parts(np.asarray(value))
    if isinstance(value, np.generic):
        return "scalar", _array_parts(np.asarray(value))
    if isinstance(value, bytes):
        return "bytes", [base64.b64encode(value).decode()]
    if value is np.ma.masked:
        return "masked", []
    if isinstance(value, np.ma.MaskedArray):
        return "masked array", [value.data, np.ma.getmaskarray(value)]
    if type(value) in _BY_TEXT:
        return type(value).__name__, [str(value)]
    if type(value) is datetime.timedelta:
        return "timedelta", [value.days, value.seconds, value.microseconds]
    if isinstance(value, range):
        return "range", [value.start, value.stop, value.step]
    if type(value) is dict:
        return "dict", [list(pair) for pair in value.items()]
    if type(value) in (tuple, set, frozenset):
        return type(value).__name__, list(value)
    parts = _pandas_parts(value) if type(value).__module__.startswith("pandas") else None
    return None if parts is None else ("pandas", parts)


def _nearest(value: Any) -> object:
    """What is stored for a value of another type: that of its base class, or else its text."""
    if isinstance(value, Mapping):
        return dict(value)
    for base in (kind for kind in type(value).__mro__ if kind in (int, float, list, tuple)):
        return base(value)
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return np.asarray(value) if isinstance(value, np.ndarray) else "".join(str(value))


def as_json(value: object, inexact: Callable[[object], None]) -> object:
    """`inexact` is told of each value that will come back as another type."""
    if type(value) in _PLAIN:
        return value
    if type(value) is list:
        return [as_json(item, inexact) for item in value]
    if type(value) is dict and all(type(key) is str and key != _TAG for key in value):
        return {key: as_json(item, inexact) for key, item in value.items()}
    if (found := _kind_and_parts(value)) is None:
        inexact(value)
        return as_json(_nearest(value), inexact)
    stored = {_TAG: found[0], "parts": as_json(found[1], inexact)}
    if found[0] == "pandas":
        from_json(stored)  # raises now, and not on resuming, if a column's type cannot be rebuilt
    return stored


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _TAG in value:
        return _BUILDERS[value[_TAG]](*from_json(value["parts"]))
    return {key: from_json(item) for key, item in value.items()}


class OutputWriter:
    """Turns each trial's outputs into JSON, and notes those that lose their type."""

    def __init__(self) -> None:
        self.inexact: dict[str, str] = {}

    def __call__(self, outputs: Mapping[str, object]) -> dict[str, object]:
        return {name: self._one(name, value) for name, value in outputs.items()}

    def _one(self, name: str, value: object) -> object:
        def note(part: object) -> None:
            self.inexact.setdefault(name, type(part).__name__)

        try:
            return as_json(value, note)
        except Exception:  # it contains itself, for example
            note(value)
            return value.to_csv() if hasattr(value, "to_csv") else str(value)


def read_outputs(stored: Mapping[str, object]) -> dict[str, object]:
    return {name: from_json(value) for name, value in stored.items()}

"""Which of a choice's options a value stands for, also after a CSV file has changed its type."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
from jax import Array

# pandas reads these as a missing value.
_MISSING = {"", "#N/A", "#N/A N/A", "#NA", "<NA>", "N/A", "NA", "NULL", "None", "n/a", "null"}
_MISSING |= {"-1.#IND", "-1.#QNAN", "1.#IND", "1.#QNAN", "NaN", "-NaN", "nan", "-nan"}
# pandas' default parser may miss a number's last digits.
_PARSING_ERROR = 1e-12


class Indices(np.ndarray):
    """Marks what `decode` gives where options are numbers too, so that `encode` can tell."""


def is_equal(a: object, b: object) -> bool:
    if isinstance(a, np.ndarray | Array) or isinstance(b, np.ndarray | Array):
        return np.array_equal(a, b)  # type: ignore[arg-type]
    try:
        return a is b or bool(a == b)
    except (TypeError, ValueError):
        return False


def _as_parsed(option: object) -> object:
    """What a reader of CSV files may make of an option."""
    if isinstance(option, numbers.Real):
        return option
    if (text := str(option)) in _MISSING:
        return math.nan
    if text.strip().casefold() in ("true", "false"):
        return text.strip().casefold() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def looks_like_number(option: object) -> bool:
    parsed = _as_parsed(option)
    return isinstance(parsed, numbers.Real) and parsed is not math.nan


def _may_be_read_as(option: object, value: object) -> bool:
    if isinstance(value, str):
        return str(option) == value or (option is None and not value)
    parsed = _as_parsed(option)
    if not (isinstance(value, numbers.Real) and isinstance(parsed, numbers.Real)):
        return False
    if isinstance(value, bool) != isinstance(parsed, bool):
        return False
    if isinstance(value, float) and abs(parsed) <= np.finfo(float).max.item():
        return math.isclose(parsed, value, rel_tol=_PARSING_ERROR)
    return parsed == value


def candidates(options: Sequence[object], value: object, *, has_its_type: bool) -> list[int]:
    """The indices of the options that `value` may stand for."""
    equal = [i for i, option in enumerate(options) if is_equal(option, value)]
    identical = [i for i in equal if type(options[i]) is type(value)]
    if identical and has_its_type:
        exact = [i for i in identical if repr(options[i]) == repr(value)]  # (1,) is not (1.0,)
        return (exact or identical)[:1]
    if isinstance(value, float) and math.isnan(value):
        return [i for i, own in enumerate(map(_as_parsed, options)) if own is math.nan]
    alike = [i for i, option in enumerate(options) if _may_be_read_as(option, value)]
    if len(alike) > 1 and all(isinstance(options[i], float) for i in alike):
        return identical or alike
    return alike or equal

"""Values as they were when a user's function gave them, whatever it does with them later."""

import copy
from collections.abc import Mapping

import numpy as np


def snapshot(value: object) -> object:
    """A copy that shares nothing with `value`. What cannot be copied, such as a file, is kept."""
    if isinstance(value, Mapping) and (type(value) is dict or not isinstance(value, dict)):
        return {key: snapshot(item) for key, item in value.items()}
    try:
        return copy.deepcopy(value)
    except Exception:
        return [snapshot(item) for item in value] if isinstance(value, list) else value


def with_own_containers(value: object) -> object:
    """With copies of the lists, dicts, sets and arrays in it, and every other object as it is."""
    if type(value) is dict:
        return {key: with_own_containers(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(with_own_containers, value))  # type: ignore[call-arg, call-overload]
    return value.copy() if isinstance(value, np.ndarray | set) else value

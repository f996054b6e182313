"""Values as they were when a user's function gave them, whatever it does with them later."""

import copy
from collections.abc import Collection, Mapping


def snapshot(value: object, kept: Collection[int] = ()) -> object:
    """A copy that shares no data with `value`, but for the objects whose ids are `kept`.

    What stands for a resource, such as a file or a temporary folder, is not copied either.
    """
    if id(value) in kept or any(hasattr(type(value), name) for name in ("__exit__", "__del__")):
        return value
    if isinstance(value, Mapping) and (type(value) is dict or not isinstance(value, dict)):
        return {key: snapshot(item, kept) for key, item in value.items()}
    if type(value) is list or type(value) is tuple:
        are_numbers = set(map(type, value)) <= {float, int}
        return type(value)(value if are_numbers else (snapshot(item, kept) for item in value))
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def with_own_containers(value: object) -> object:
    """With copies of the lists and dicts in it, and every other object as it is."""
    if type(value) is dict:
        return {key: with_own_containers(item) for key, item in value.items()}
    if type(value) is list or type(value) is tuple:
        return type(value)(map(with_own_containers, value))
    return value

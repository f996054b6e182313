"""Recognising a function without calling it: by its code, and the values that it can reach."""

import configparser
import dataclasses
import enum
import functools
import hashlib
import inspect
import math
import numbers
import os
import string
import sys
import sysconfig
import types
from collections.abc import Mapping

import jax
import numpy as np

from jmoea.core import checks
from jmoea.core.jaxprs import is_key
from jmoea.evaluation.checked_function import OnePoint
from jmoea.problem.tracing import bytecode

# By path, a number or a digest. None marks what changes as the function runs, such as a counter.
Fingerprint = dict[str, str | None]

# The ends of paths. Files before format 5 know code by the second, in which printing counts.
CODE, OLDER_CODE = f" code {bytecode.DIALECT} operations", f" code {bytecode.DIALECT}"
# This one marks something whose effect on the function cannot be seen, such as a file.
_UNSEEN = " unseen"
GLOBAL, CONTENTS = " global ", " contents"
_LEVELS, _DEPTH, _MOST_ENTRIES, _MOST_ITEMS = 12, 6, 2000, 100_000
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (numbers.Number, np.generic, str, bytes, range, slice, enum.Enum, os.PathLike, type(None))
_CONTAINERS = (list, tuple, dict, set, frozenset)
# Packages of the standard library whose objects are data, and show all of it when printed.
_DATA_PACKAGES = ("datetime", "collections", "array", "re")
# Packages whose objects hold nothing that a user edits. A generator's state changes by itself.
_STATELESS = ("builtins", "jax", "jaxlib", "jmoea", "numpy")


@dataclasses.dataclass(frozen=True)
class _Module:
    """A module of the user's, and those of its `names` that a function may use."""

    module: types.ModuleType
    names: frozenset[str]


def _digest(*parts: object) -> str:
    return "#" + hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def _plain(value: object, depth: int = _DEPTH) -> str | None:
    """A number as it is, and other plain data as a digest: text may hold a secret."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, numbers.Number | None):
        return repr(value) if isinstance(value, float | None) else ascii(value)[:60]
    if isinstance(value, _PLAIN):
        return _digest(value)
    if isinstance(value, types.CodeType):
        return _older_code(value)
    if isinstance(value, np.ndarray | jax.Array) and not checks.is_traced(value):
        is_numeric = isinstance(value.dtype, np.dtype) and not value.dtype.hasobject
        content = np.ascontiguousarray(value).tobytes() if is_numeric else b""
        return _digest(value.shape, hashlib.sha256(content).hexdigest())
    if not isinstance(value, dict | list | tuple | set | frozenset) or not depth:
        return None
    if len(value) > _MOST_ITEMS:
        return _digest(len(value))
    items = [
        _plain(v, depth - 1) for v in list(value.items() if isinstance(value, dict) else value)
    ]
    return _digest(*(items if isinstance(value, list | tuple) else sorted(items, key=str)))


def _older_code(code: types.CodeType, doc: str | None = None) -> str:
    constants = [_plain(None if doc and value is doc else value) for value in code.co_consts]
    return _digest(code.co_code, code.co_names, constants)


@functools.lru_cache(256)
def _code(code: types.CodeType) -> str:
    return _digest(bytecode.operations(code, _plain))


def _contents(value: object) -> str | None:
    """A digest of data that `_plain` does not look into: a table, a mask, an array of objects."""
    package = type(value).__module__.partition(".")[0]
    if package in _DATA_PACKAGES and not isinstance(value, _CONTAINERS):
        return _digest(repr(value))
    if isinstance(
        value, types.MappingProxyType | configparser.RawConfigParser | configparser.SectionProxy
    ):
        return _digest([(key, _contents(item) or _plain(item)) for key, item in value.items()])
    if isinstance(value, type) or not hasattr(type(value), "__array__") or checks.is_traced(value):
        return None
    if is_key(value):
        with jax.core.eval_context():
            return _plain(jax.random.key_data(value))  # type: ignore[arg-type]
    if isinstance(value, np.ma.MaskedArray):
        return _plain((value.data, value.mask))
    if isinstance(value, jax.Array | np.generic) or type(value) is np.ndarray:
        return _plain(np.asarray(value).tolist()) if np.asarray(value).dtype.hasobject else None
    arrays = map(np.asarray, [value, *getattr(value, "axes", ())])
    return _plain([array.tolist() if array.dtype.hasobject else array for array in arrays])


def _is_installed(thing: object) -> bool:
    """An installed package's code changes with its version, mostly without effect."""
    is_module = isinstance(thing, types.ModuleType)
    name = getattr(thing, "__name__" if is_module else "__module__", None) or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_ours = name.partition(".")[0] in ("jmoea", *sys.stdlib_module_names) and name != "__main__"
    return is_ours or (name != "__main__" and file.startswith(_LIBRARIES))


def _parts(value: object) -> dict[str, object]:
    """What a function or an object depends on, by the suffix of its path."""
    if isinstance(value, OnePoint):
        options = {
            f" option {name}[{i}]": option
            for name, variable in getattr(value, "space", {}).items()
            for i, option in enumerate(getattr(variable, "options", ()))
            if not isinstance(option, _PLAIN)
        }
        return {"": value.fn} | options
    if isinstance(value, _Module):
        used = sorted(value.names & vars(value.module).keys())
        return {GLOBAL + name: _narrowed(vars(value.module)[name], value.names) for name in used}
    if isinstance(value, types.ModuleType):
        return {GLOBAL + k: v for k, v in vars(value).items() if not k.startswith("__")}
    if isinstance(value, functools.partial):
        arguments = dict(enumerate(value.args)) | value.keywords
        return {"": value.func} | {f" argument {k}": v for k, v in arguments.items()}
    if isinstance(value, types.MethodType):
        return {"": value.__func__, ".self": value.__self__}
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, list | tuple | dict):
        items = list(value.items() if isinstance(value, dict) else enumerate(value))[:_MOST_ENTRIES]
        return {f"[{i}]": v for i, (_, v) in enumerate(items) if _plain(v, 1) is None}
    kinds = value.__mro__ if isinstance(value, type) else type(value).__mro__
    own = {k: v for kind in kinds[::-1] if not _is_installed(kind) for k, v in vars(kind).items()}
    parts = {
        k: v for k, v in own.items() if not k.startswith("__") or k in ("__call__", "__init__")
    }
    if not isinstance(value, type):
        members = (pair for kind in kinds if _is_python_class(kind) for pair in vars(kind).items())
        slots = [k for k, v in members if isinstance(v, types.MemberDescriptorType)]
        parts |= {name: getattr(value, name, None) for name in slots}
        parts |= (inspect.getattr_static(value, "__dict__", None) and vars(value)) or {}
    unwrapped = {
        k: getattr(v, "fget", v) if isinstance(v, property) else v for k, v in parts.items()
    }
    return {f".{k}": v for k, v in unwrapped.items() if not k.startswith("__") or callable(v)}


def _is_python_class(kind: type) -> bool:
    return "__slots__" in vars(kind) or not _is_installed(kind)


def _narrowed(value: object, names: frozenset[str]) -> object:
    is_own_module = isinstance(value, types.ModuleType) and not _is_installed(value)
    return _Module(value, names) if is_own_module else value  # type: ignore[arg-type]


def _function_parts(fn: types.FunctionType) -> dict[str, object]:
    parts: dict[str, object] = {f".{name}": value for name, value in vars(fn).items()}
    if _is_installed(fn) and "__wrapped__" in vars(fn):
        return {"": vars(fn)["__wrapped__"]}
    defaults = dict(enumerate(fn.__defaults__ or ())) | (fn.__kwdefaults__ or {})
    parts |= {f" default {name}": value for name, value in defaults.items()}
    for name, cell in zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True):
        try:
            parts[f" closure {name}"] = cell.cell_contents
        except ValueError:
            continue  # not assigned yet
    if _is_installed(fn):
        return parts
    names = bytecode.names(fn.__code__)
    parts |= {f"{GLOBAL}{name}": fn.__globals__[name] for name in sorted(names & {*fn.__globals__})}
    attributes = frozenset(names | bytecode.texts(fn.__code__))  # `getattr` takes text
    return {suffix: _narrowed(value, attributes) for suffix, value in parts.items()}


def _imports_own_code(fn: types.FunctionType) -> bool:
    """Whether it imports, as it runs, something that is not known to be an installed package."""
    modules = {name: sys.modules.get(name) for name in bytecode.imports(fn.__code__)}
    return any(
        name.partition(".")[0] not in sys.stdlib_module_names and not _is_installed(module)
        for name, module in modules.items()
    )


def _is_opaque(value: object, parts: Mapping[str, object]) -> bool:
    """Whether it holds or reads something that the walk does not see."""
    if isinstance(value, types.FunctionType):
        is_own = not _is_installed(value)
        return is_own and (bytecode.reads_outside(value.__code__) or _imports_own_code(value))
    if isinstance(value, _CONTAINERS):
        return len(value) > _MOST_ITEMS
    if isinstance(value, types.BuiltinFunctionType):
        return bool(value.__module__) and not _is_installed(value)  # the user's own extension
    package = type(value).__module__.partition(".")[0]
    if parts or isinstance(value, type | _Module) or package in _STATELESS:
        return False
    return package in ("ctypes", "sqlite3") or (_is_installed(value) and not _is_machinery(value))


def _entries(value: object) -> tuple[Fingerprint, dict[str, object]]:
    """By the suffix of their paths, what is noted of `value`, and what it leads to."""
    plain, found = _plain(value), Fingerprint()
    if plain is not None:
        found[""] = plain
    if (contents := _contents(value)) is not None:
        return found | {CONTENTS: contents}, {}
    is_package = isinstance(value, types.ModuleType) and _is_installed(value)
    if is_package or isinstance(value, (*_PLAIN, np.ndarray, jax.Array)):
        return found, {}
    if isinstance(value, types.FunctionType) and not _is_installed(value):
        found[CODE] = _code(value.__code__)
        found[OLDER_CODE] = _older_code(value.__code__, value.__doc__)
    elif plain is None and _is_installed(value) and not hasattr(value, "__wrapped__"):
        found[" kind"] = getattr(value, "__qualname__", type(value).__qualname__)
    parts = {} if _is_machinery(value) else _parts(value)
    return found | ({_UNSEEN: ""} if _is_opaque(value, parts) else {}), parts


def fingerprint(name: str, fn: object, most_items: float = math.inf) -> Fingerprint:
    """Everything that `fn` can be seen to depend on, by paths that start with `name`.

    A container of more than `most_items` is not looked into, which leaves the result incomplete.
    """
    found: Fingerprint = {}
    level, seen = [(name, fn)], {}
    for _ in range(_LEVELS):
        deeper = []
        for path, value in level:
            try:
                is_large = isinstance(value, _CONTAINERS) and len(value) > most_items
                entries, parts = ({_UNSEEN: ""}, {}) if is_large else _entries(value)
            except Exception:  # a user's object may raise on being looked at
                entries, parts = {_UNSEEN: ""}, {}
            identity = (id(value.module), value.names) if isinstance(value, _Module) else id(value)
            if identity in seen:
                entries, parts = {k: v for k, v in entries.items() if k in ("", CONTENTS)}, {}
            elif len(found) > _MOST_ENTRIES and parts:
                found[name + _UNSEEN], parts = "", {}
            seen[identity] = value
            found |= {path + suffix: entry for suffix, entry in entries.items()}
            deeper += [(path + suffix, part) for suffix, part in parts.items()]
        level = deeper
    return found | ({name + _UNSEEN: ""} if level else {})


def steady(before: Fingerprint, after: Fingerprint) -> Fingerprint:
    """`before`, with whatever the function has changed by itself marked as varying."""
    return {path: value if after.get(path) == value else None for path, value in before.items()}


def still_holds(earlier: Fingerprint, present: Fingerprint) -> bool:
    return all(value is None or present.get(path) == value for path, value in earlier.items())


def is_complete(found: Fingerprint) -> bool:
    """Whether the function depends on nothing but what its fingerprint holds."""
    return not any(path.endswith(_UNSEEN) for path in found)


def _is_machinery(value: object) -> bool:
    """Pools, locks, loggers and files of the standard library have no bearing on the values."""
    holds_data = isinstance(
        value, (types.SimpleNamespace, string.Template, staticmethod, classmethod)
    )
    package = type(value).__module__.partition(".")[0]
    is_tool = package in sys.stdlib_module_names - {"builtins", "functools", "argparse", "__main__"}
    return is_tool and not holds_data and not isinstance(value, list | tuple | dict | type)

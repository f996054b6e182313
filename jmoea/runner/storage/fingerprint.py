"""Recognising a host function without calling it: by its code, closure and plain attributes."""

import enum
import functools
import hashlib
import inspect
import numbers
import os
import sys
import sysconfig
import types
from collections.abc import Callable, Mapping
from pathlib import Path

import jax
import numpy as np

from jmoea.core import checks
from jmoea.core.host_function import OnePoint
from jmoea.core.problem import Problem

# By path, a number or a digest. None marks what changes as the function runs, such as a counter.
Fingerprint = dict[str, str | None]

# Each Python has its own bytecode.
_CODE = f" code {sys.implementation.cache_tag}"
_GLOBAL, _DEPTH, _MOST_ENTRIES, _MOST_ITEMS, _SHOWN = " global ", 6, 2000, 100_000, 5
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (numbers.Number, np.generic, str, bytes, range, slice, enum.Enum, os.PathLike, type(None))
GO_ON = "To go on regardless, pass ignore_changes=True or --ignore-changes"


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
        return _code(value)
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


def _code(code: types.CodeType, doc: str | None = None) -> str:
    """Comments, layout, local names and the docstring's words leave no trace in it."""
    constants = [_plain(None if doc and value is doc else value) for value in code.co_consts]
    return _digest(code.co_code, code.co_names, constants)


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(value) for value in code.co_consts if isinstance(value, types.CodeType))
    return set(code.co_names).union(*inner)


def _is_installed(thing: object) -> bool:
    """An installed package's code changes with its version, mostly without effect."""
    name = getattr(thing, "__module__", None) or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_ours = name.partition(".")[0] in ("jmoea", *sys.stdlib_module_names) and name != "__main__"
    return is_ours or (name != "__main__" and file.startswith(_LIBRARIES))


def _parts(value: object) -> dict[str, object]:
    """What a function or an object depends on, by the suffix of its path."""
    if isinstance(value, OnePoint):
        return {"": value.fn}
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
        slots = [k for k, v in own.items() if isinstance(v, types.MemberDescriptorType)]
        parts |= {name: getattr(value, name, None) for name in slots}
        parts |= (inspect.getattr_static(value, "__dict__", None) and vars(value)) or {}
    unwrapped = {
        k: getattr(v, "fget", v) if isinstance(v, property) else v for k, v in parts.items()
    }
    return {f".{k}": v for k, v in unwrapped.items() if not k.startswith("__") or callable(v)}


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
    used = () if _is_installed(fn) else sorted(_names(fn.__code__) & fn.__globals__.keys())
    return parts | {f"{_GLOBAL}{name}": fn.__globals__[name] for name in used}


def fingerprint(name: str, fn: object) -> Fingerprint:
    found: Fingerprint = {}
    level, seen = [(name, fn)], {}
    for _ in range(_DEPTH):
        deeper = []
        for path, value in level:
            if (plain := _plain(value)) is not None:
                found[path] = plain
            is_leaf = isinstance(value, (*_PLAIN, np.ndarray, jax.Array, types.ModuleType))
            if is_leaf or id(value) in seen or len(found) > _MOST_ENTRIES:
                continue
            seen[id(value)] = value
            if isinstance(value, types.FunctionType) and not _is_installed(value):
                found[path + _CODE] = _code(value.__code__, value.__doc__)
            elif plain is None and _is_installed(value) and not hasattr(value, "__wrapped__"):
                found[path + " kind"] = getattr(value, "__qualname__", type(value).__qualname__)
            if not _is_machinery(value):
                deeper += [(path + suffix, part) for suffix, part in _parts(value).items()]
        level = deeper
    return found


def _is_machinery(value: object) -> bool:
    """Pools, locks, loggers and files of the standard library have no bearing on the values."""
    holds_data = isinstance(value, (types.SimpleNamespace, staticmethod, classmethod))
    package = type(value).__module__.partition(".")[0]
    is_tool = package in sys.stdlib_module_names - {"builtins", "functools", "argparse", "__main__"}
    return is_tool and not holds_data and not isinstance(value, list | tuple | dict | type)


def _differences(stored: Fingerprint, present: Fingerprint) -> list[str]:
    def counts(path: str) -> bool:
        return stored[path] is not None and (" code " not in path or path.endswith(_CODE))

    # What only one side has is state that a run built up, or shows in the code that uses it.
    return [p for p in stored if counts(p) and present.get(p, stored[p]) != stored[p]]


def looks_changed(old: Problem, new: Problem) -> bool:
    """Whether the code or a real number differs. Other entries are often counters and logs."""
    a, b = (
        {
            k: v
            for role, fn in p._host_functions().items()
            for k, v in fingerprint(role, fn.fn).items()
        }
        for p in (old, new)
    )
    data = _plain(jax.tree.leaves(old.args)) != _plain(jax.tree.leaves(new.args))
    return data or any(path.endswith(_CODE) or "." in str(a[path]) for path in _differences(a, b))


class Fingerprints:
    """Those of a call's host functions, as they were before it began."""

    def __init__(self, functions: Mapping[str, Callable]) -> None:
        self._functions = functions
        self._first = self._present()

    def _present(self) -> Fingerprint:
        prints = (fingerprint(name, fn) for name, fn in self._functions.items())
        return {path: value for found in prints for path, value in found.items()}

    def steady(self) -> Fingerprint:
        """What to store: whatever has changed by itself is marked as varying, for good."""
        present = self._present()
        self._first = {k: v if present.get(k) == v else None for k, v in self._first.items()}
        return self._first

    def compare(self, path: Path, stored: Fingerprint, *, ignore: bool, only_warn: bool) -> None:
        """Refuse changed functions. Global data is often incidental, so that gets a warning."""
        changed = [] if ignore else _differences(stored, self._first)
        self._first |= {key: None for key, value in stored.items() if value is None}
        if not changed:
            return
        lines = [self._line(key, stored[key]) for key in changed[:_SHOWN]]
        text = f"the function has changed since {path} was written:{''.join(lines)}\n"
        if only_warn or all(_GLOBAL in key and not key.endswith(_CODE) for key in changed):
            checks.warn(
                f"{text}The stored evaluations are kept. If they are outdated, use another path"
            )
        else:
            raise ValueError(f"{text}Use another path. {GO_ON}")

    def _line(self, key: str, old: str | None) -> str:
        name = key.removeprefix("algorithm.").replace(_CODE, " code")
        is_digest = "#" in f"{old}{self._first.get(key)}"
        return (
            f"\n  {name}" if is_digest else f"\n  {name}: stored {old}, now {self._first.get(key)}"
        )

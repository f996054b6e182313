"""From command-line text to problems, algorithms, grids and folders."""

import contextlib
import itertools
import runpy
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jmoea import algorithms, problems
from jmoea.analysis.text import file_stem
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.problem_base import ProblemBase
from jmoea.runner.grid import assign, paths


def value(text: str) -> float | str | None:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.strip().casefold(), text.strip())


def values(text: str) -> list:
    """A list "a,b,c", or a range "start:stop:count"."""
    if ":" not in text:
        return [value(item) for item in text.split(",")]
    parts = [value(part) for part in text.split(":")]
    if len(parts) != 3:
        raise ValueError(f"a range is start:stop:count, got {text!r}")
    ends = checks.real("a range's start", parts[0]), checks.real("a range's stop", parts[1])
    return np.linspace(*ends, checks.integer("a range's count", parts[2], 1, 10**6)).tolist()


def pairs(items: Sequence[str], parse: Callable = value) -> dict[str, Any]:
    parsed = {}
    for item in items:
        key, _, text = item.partition("=")
        if not key or not text:
            raise ValueError(f"expected KEY=VALUE, got {item!r}")
        if key in parsed:
            raise ValueError(f"{key} is given twice")
        parsed[key] = parse(text)
    return parsed


def problem(text: str, options: Sequence[str]) -> ProblemBase:
    """A built-in problem, or `file.py:name`: a Problem, or a function that returns one."""
    path, _, name = text.rpartition(":")
    if text.endswith(".py"):
        raise ValueError(f"name the problem in the file: {text}:problem")
    if not path:
        return problems.get(text, **pairs(options))
    if not Path(path).is_file():
        raise ValueError(f"there is no file {path}")
    sys.path.insert(0, str(Path(path).resolve().parent))
    defined = {key: item for key, item in runpy.run_path(path).items() if not key.startswith("__")}
    found = defined[checks.choice(f"a name in {path}", name, defined)]
    if callable(found):
        try:
            found = found(**pairs(options))
        except TypeError as error:
            raise ValueError(f"{text} must be a Problem or return one: {error}") from error
    elif options:
        raise ValueError(f"--option needs a function that builds the problem; {text} is not one")
    if not isinstance(found, ProblemBase):
        raise ValueError(
            f"{text} must be a jmoea.Problem or return one, got {type(found).__name__}"
        )
    return found.replace(name=name) if found.name == "problem" else found


def algorithm_names(text: str) -> list[str]:
    """The distinct registered names in a list "a,b,c"."""
    names = (checks.registered("algorithm", name, algorithms.names()) for name in text.split(","))
    return list(dict.fromkeys(names))


def algorithm(name: str, task: ProblemBase, settings: Sequence[str]) -> Algorithm:
    algo = algorithms.get(name)(task)
    for key, setting in pairs(settings).items():
        algo = assign(algo, checks.choice("--set", key, list(paths(algo))), setting)
    return algo


def folder(options: Namespace, title: str, files: Sequence[str]) -> Path:
    """Where to write. Checked before the run, so that no result is lost or overwritten."""
    if options.out is None:
        # Made now, so that a command running beside this one takes another.
        for n in itertools.count(1):
            with contextlib.suppress(FileExistsError):
                out = Path("jmoea-results", file_stem(title) + f"-{n}" * (n > 1))
                out.mkdir(parents=True)
                return out
    out = Path(options.out)
    for name in files:
        if (out / name).exists() and not options.force:
            raise ValueError(f"{out / name} exists; choose another --out, or pass --force")
    existing = next(path for path in [out, *out.absolute().parents] if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(f"cannot write to {out}: {error.strerror}") from None
    return out


def reference(text: str, n_obj: int) -> np.ndarray:
    given = values(text)
    if len(given) != n_obj:
        raise ValueError(f"--ref needs {n_obj} numbers, got {text!r}")
    return np.array([checks.real("--ref", number) for number in given])

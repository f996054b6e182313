"""Each public name of a release can still be imported from wherever that release had it."""

import functools
import importlib
from pathlib import Path

import jmoea


def test_released_import_paths_work():
    missing = []
    for line in Path(__file__).with_name("released-names.txt").read_text().splitlines():
        path, *names = line.split()
        module = importlib.import_module(path)
        assert functools.reduce(getattr, path.split(".")[1:], jmoea) is module
        missing += [f"{path}.{name}" for name in names if not hasattr(module, name)]
    assert missing == []
    assert importlib.import_module("jmoea.core.problem").Problem is jmoea.Problem

"""Simulators that another process can import."""

import os


class MeshError(Exception):
    def __init__(self, cell, reason):
        super().__init__(f"cell {cell} is {reason}")


class SolverError(Exception):
    def __init__(self, code):
        super().__init__(f"exit code {code}")


def diverges(design):
    raise SolverError(3)


def plain(design):
    return {"a": design["t"], "b": 1 - design["t"]}


def dies(design):
    return os._exit(1) if design["t"] == 0.5 else plain(design)


def raises(design):
    if design["t"] == 0.5:
        raise MeshError(7, "inverted")
    return plain(design)

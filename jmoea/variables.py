"""The kinds of named variable, for `Problem.over` and `Problem.from_simulator`."""

from jmoea.core.variables import Binary, Choice, Integer, Permutation, Real

__all__ = ["Binary", "Choice", "Integer", "Permutation", "Real"]

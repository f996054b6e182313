"""The kinds of named variable, for `Problem.over` and `Problem.from_simulator`."""

from jmoea.core.choice import Choice
from jmoea.core.variables import Binary, Integer, Permutation, Real

__all__ = ["Binary", "Choice", "Integer", "Permutation", "Real"]

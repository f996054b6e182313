"""The kinds of named variable, for `Problem.over` and `Problem.from_simulator`."""

from jmoea.problem.choice import Choice
from jmoea.problem.simplex import Simplex
from jmoea.problem.variables import Binary, Integer, Permutation, Real

__all__ = ["Binary", "Choice", "Integer", "Permutation", "Real", "Simplex"]

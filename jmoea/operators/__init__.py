"""Operators for variation and selection, from which algorithms are built."""

from jmoea.operators import control
from jmoea.operators.differential import (
    binomial_crossover,
    de_rand_1,
    exponential_crossover,
    variance_factor,
)
from jmoea.operators.genetic import polynomial_mutation, sbx
from jmoea.operators.matching import assignment
from jmoea.operators.mating import tournament
from jmoea.operators.scalarising import pbi, tchebycheff, weighted_sum
from jmoea.operators.survival import (
    best_first,
    rank_and_crowd,
    rank_and_prune,
    strength_survival,
)
from jmoea.operators.weights import das_dennis, spread_weights, two_layer

__all__ = [
    "assignment",
    "best_first",
    "binomial_crossover",
    "control",
    "das_dennis",
    "de_rand_1",
    "exponential_crossover",
    "pbi",
    "polynomial_mutation",
    "rank_and_crowd",
    "rank_and_prune",
    "sbx",
    "spread_weights",
    "strength_survival",
    "tchebycheff",
    "tournament",
    "two_layer",
    "variance_factor",
    "weighted_sum",
]

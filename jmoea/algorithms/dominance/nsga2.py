"""NSGA-II."""

from jax import Array

from jmoea.algorithms.genetic import Genetic
from jmoea.core.algorithm import State
from jmoea.core.population import Population
from jmoea.operators.survival import rank_and_crowd


class NSGA2(Genetic):
    """Non-dominated sorting with crowding distance (Deb, Pratap, Agarwal and Meyarivan 2002).

    Parents win binary tournaments on front and crowding distance, and the best of parents and
    children by the same order survive.

    Departure: entrants are drawn with replacement, where Deb's code shuffles the population
    twice. A shuffle costs a sort.
    """

    def survivors(self, state: State, pool: Population) -> Array:
        return rank_and_crowd(pool, self.pop_size)

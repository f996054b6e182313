"""SPEA2."""

from typing import ClassVar

from jax import Array

from jmoea.algorithms.genetic import Genetic
from jmoea.core.algorithm import State
from jmoea.core.population import Population
from jmoea.core.struct import integer
from jmoea.operators.survival import strength_survival


class SPEA2(Genetic):
    """Strength fitness with nearest-neighbour truncation (Zitzler, Laumanns and Thiele 2001).

    `population` is the paper's archive, and each generation breeds as many children. As in the
    paper, objectives are not normalised.

    Departure: see `pareto.spea2_truncation` for ties.

    Args:
        k: The neighbour that measures density; None is the square root of the pool's size.
    """

    k: int | None = integer(default=None)

    pairwise: ClassVar[bool] = True

    def survivors(self, state: State, pool: Population) -> Array:
        return strength_survival(pool, self.pop_size, self.k)

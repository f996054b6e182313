"""SPEA2."""

from typing import ClassVar

from jax import Array

from jmoea.algorithms.genetic import Genetic
from jmoea.core.algorithm import State
from jmoea.core.population import Population
from jmoea.core.struct import flag, integer
from jmoea.operators.survival import strength_survival


class SPEA2(Genetic):
    """Strength fitness with nearest-neighbour truncation (Zitzler, Laumanns and Thiele 2001).

    `population` is the paper's archive, and each generation breeds as many children.

    Departure: see `pareto.spea2_truncation` for ties.

    Args:
        k: The neighbour that measures density; None is the square root of the pool's size.
        normalize: Measure distances in ranges of the front, which the paper does not.
    """

    k: int | None = integer(default=None)
    normalize: bool = flag(default=False)

    pairwise: ClassVar[bool] = True

    def survivors(self, state: State, pool: Population) -> Array:
        return strength_survival(pool, self.pop_size, self.k, normalize=self.normalize)

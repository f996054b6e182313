"""The optimisers. Each is `Name(problem, pop_size=..., **hyperparameters)`."""

from jmoea.algorithms.dominance.demo import DEMO, GDE3
from jmoea.algorithms.dominance.nsga2 import NSGA2
from jmoea.algorithms.dominance.spea2 import SPEA2
from jmoea.algorithms.genetic import Genetic
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm

__all__ = ["DEMO", "GDE3", "NSGA2", "SPEA2", "Genetic", "get", "names"]

_REGISTRY: dict[str, type[Algorithm]] = {
    "nsga2": NSGA2,
    "spea2": SPEA2,
    "demo": DEMO,
    "gde3": GDE3,
}


def names() -> list[str]:
    """Every algorithm that can be built from a problem alone."""
    return list(_REGISTRY)


def get(name: str) -> type[Algorithm]:
    """The class registered as `name`. Case and punctuation do not matter."""
    return _REGISTRY[checks.registered("algorithm", name, _REGISTRY)]

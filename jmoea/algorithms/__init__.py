"""The optimisers. Each is `Name(problem, pop_size=..., **hyperparameters)`."""

from jmoea.algorithms.decomposition.adaptive import MOEADAWA, PaLambdaMOEAD
from jmoea.algorithms.decomposition.allocation import MOEADDRA
from jmoea.algorithms.decomposition.moead import MOEAD, MOEADDE
from jmoea.algorithms.decomposition.mohaea import MoHAEA
from jmoea.algorithms.dominance.ccmo import CCMO
from jmoea.algorithms.dominance.demo import DEMO, GDE3
from jmoea.algorithms.dominance.nsga2 import NSGA2
from jmoea.algorithms.dominance.spea2 import SPEA2
from jmoea.algorithms.genetic import Genetic
from jmoea.algorithms.hybrid.auto import Auto
from jmoea.algorithms.hybrid.decmo import DECMO
from jmoea.algorithms.hybrid.decmo2 import DECMO2
from jmoea.algorithms.hybrid.memetic import Memetic
from jmoea.algorithms.hybrid.moma import MOMA1, MOMA2
from jmoea.algorithms.indicator.hype import HypE
from jmoea.algorithms.indicator.igdplus import ExclusiveEMOA, IGDPlusEMOA, IGDPlusEMOA2
from jmoea.algorithms.indicator.logehvi import LogEHVI
from jmoea.algorithms.indicator.mocmaes import MOCMAES
from jmoea.algorithms.indicator.smsemoa import SMSEMOA
from jmoea.algorithms.reference.moeadd import MOEADD
from jmoea.algorithms.reference.mombi2 import MOMBI2
from jmoea.algorithms.reference.nsga3 import NSGA3
from jmoea.algorithms.reference.rvea import RVEA
from jmoea.core import checks
from jmoea.core.algorithm import Algorithm

__all__ = [
    "CCMO",
    "DECMO",
    "DECMO2",
    "DEMO",
    "GDE3",
    "MOCMAES",
    "MOEAD",
    "MOEADAWA",
    "MOEADD",
    "MOEADDE",
    "MOEADDRA",
    "MOMA1",
    "MOMA2",
    "MOMBI2",
    "NSGA2",
    "NSGA3",
    "RVEA",
    "SMSEMOA",
    "SPEA2",
    "Auto",
    "ExclusiveEMOA",
    "Genetic",
    "HypE",
    "IGDPlusEMOA",
    "IGDPlusEMOA2",
    "LogEHVI",
    "Memetic",
    "MoHAEA",
    "PaLambdaMOEAD",
    "get",
    "names",
]

_REGISTRY: dict[str, type[Algorithm]] = {
    "auto": Auto,
    "nsga2": NSGA2,
    "spea2": SPEA2,
    "ccmo": CCMO,
    "demo": DEMO,
    "gde3": GDE3,
    "decmo": DECMO,
    "decmo2": DECMO2,
    "mohaea": MoHAEA,
    "moead": MOEAD,
    "moead_de": MOEADDE,
    "moead_dra": MOEADDRA,
    "moead_awa": MOEADAWA,
    "palambda_moead": PaLambdaMOEAD,
    "nsga3": NSGA3,
    "rvea": RVEA,
    "mombi2": MOMBI2,
    "moeadd": MOEADD,
    "smsemoa": SMSEMOA,
    "hype": HypE,
    "mocmaes": MOCMAES,
    "logehvi": LogEHVI,
    "igdplus_emoa": IGDPlusEMOA,
    "igdplus_emoa2": IGDPlusEMOA2,
    "moma1": MOMA1,
    "moma2": MOMA2,
}


def names() -> list[str]:
    """Every algorithm that can be built from a problem alone."""
    return list(_REGISTRY)


def get(name: str) -> type[Algorithm]:
    """The class registered as `name`. Case and punctuation do not matter."""
    return _REGISTRY[checks.registered("algorithm", name, _REGISTRY)]

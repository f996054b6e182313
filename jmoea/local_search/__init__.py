"""Local searches. Use one alone with `refine`, or with any optimiser in `algorithms.Memetic`."""

from jmoea.local_search.descent import MGDA, HillClimber
from jmoea.local_search.directed import DirectedSearch
from jmoea.local_search.engine import Engine, LocalSearch, Search, evaluate, refine
from jmoea.local_search.hypervolume import HypervolumeGradient
from jmoea.local_search.igdplus import IGDPlusSearch
from jmoea.local_search.newton import HypervolumeNewton

__all__ = [
    "MGDA",
    "DirectedSearch",
    "Engine",
    "HillClimber",
    "HypervolumeGradient",
    "HypervolumeNewton",
    "IGDPlusSearch",
    "LocalSearch",
    "Search",
    "evaluate",
    "refine",
]

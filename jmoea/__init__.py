"""Multi-objective evolutionary optimisation in JAX."""

from jmoea import (
    algorithms,
    analysis,
    core,
    indicators,
    local_search,
    operators,
    pareto,
    problems,
    variables,
)
from jmoea.analysis.reading import read_points
from jmoea.core.algorithm import Algorithm
from jmoea.core.metrics import on_state
from jmoea.core.population import Population
from jmoea.core.problem import Problem
from jmoea.core.result import Result
from jmoea.core.state import State
from jmoea.fused import run
from jmoea.runner.compare import compare
from jmoea.runner.minimize import minimize
from jmoea.runner.storage.results import load
from jmoea.runner.storage.states import load_state, save_state
from jmoea.runner.sweep import sweep

__version__ = "0.3.0"

__all__ = [
    "Algorithm",
    "Population",
    "Problem",
    "Result",
    "State",
    "algorithms",
    "analysis",
    "compare",
    "core",
    "indicators",
    "load",
    "load_state",
    "local_search",
    "minimize",
    "on_state",
    "operators",
    "pareto",
    "problems",
    "read_points",
    "run",
    "save_state",
    "sweep",
    "variables",
]

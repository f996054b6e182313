"""Multi-objective evolutionary optimisation in JAX."""

from jmoea import algorithms, analysis, indicators, operators, pareto, problems
from jmoea.core.algorithm import Algorithm, State
from jmoea.core.population import Population
from jmoea.core.problem import Problem
from jmoea.runner.compare import compare
from jmoea.runner.loop import on_state, run
from jmoea.runner.minimize import minimize
from jmoea.runner.result import Result
from jmoea.runner.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "Algorithm",
    "Population",
    "Problem",
    "Result",
    "State",
    "algorithms",
    "analysis",
    "compare",
    "indicators",
    "minimize",
    "on_state",
    "operators",
    "pareto",
    "problems",
    "run",
    "sweep",
]

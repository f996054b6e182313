"""Multi-objective evolutionary optimisation in JAX."""

from jmoea import (
    _moved,
    algorithms,
    analysis,
    core,
    gradients,
    indicators,
    integration,
    local_search,
    operators,
    pareto,
    problems,
    variables,
)
from jmoea.analysis.reading import read_points
from jmoea.core.algorithm import Algorithm
from jmoea.core.population import Population
from jmoea.core.state import State
from jmoea.gradients.implicit import implicit_front
from jmoea.gradients.learning import learn_front
from jmoea.loop.metrics import on_state
from jmoea.loop.run import run
from jmoea.problem.problem import Problem
from jmoea.results.result import Result
from jmoea.runner.compare import compare
from jmoea.runner.minimize import minimize
from jmoea.runner.study.study import Study
from jmoea.runner.sweep import sweep
from jmoea.storage.states import load_state, save_state
from jmoea.storage.sweeps import load

_moved.install()

__version__ = "0.4.0"

__all__ = [
    "Algorithm",
    "Population",
    "Problem",
    "Result",
    "State",
    "Study",
    "algorithms",
    "analysis",
    "compare",
    "core",
    "gradients",
    "implicit_front",
    "indicators",
    "integration",
    "learn_front",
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

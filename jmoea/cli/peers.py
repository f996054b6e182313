"""One run of pygmo or pymoo at jmoea's default settings, which returns the final objectives."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jmoea.operators.weights import spread_weights

if TYPE_CHECKING:
    from pymoo.core.algorithm import Algorithm

OFFERED = {
    "pygmo": ("nsga2", "moead_de"),
    "pymoo": ("nsga2", "spea2", "gde3", "smsemoa", "nsga3", "rvea", "moead"),
}


def _pymoo_algorithm(name: str, n_obj: int, size: int) -> "Algorithm":
    from pymoo.algorithms.moo import gde3, moead, nsga2, nsga3, rvea, sms, spea2
    from pymoo.decomposition.tchebicheff import Tchebicheff
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    def genetic(prob: float = 0.9, eta: float = 20) -> dict:
        return {"crossover": SBX(prob=prob, eta=eta), "mutation": PM(prob=1.0, eta=20)}

    weights = partial(spread_weights, size, n_obj)
    return {
        "nsga2": lambda: nsga2.NSGA2(size, **genetic()),
        "spea2": lambda: spea2.SPEA2(size, survival=spea2.SPEA2Survival(True), **genetic()),
        "gde3": lambda: gde3.GDE3(size, F=0.5, CR=0.3, gamma=None, de_repair="to-bounds"),
        "smsemoa": lambda: sms.SMSEMOA(size, **genetic()),
        "nsga3": lambda: nsga3.NSGA3(weights(), **genetic(1.0, 30)),
        "rvea": lambda: rvea.RVEA(weights(), **genetic(1.0, 30)),
        "moead": lambda: moead.MOEAD(weights(), 20, Tchebicheff(), **genetic(1.0)),
    }[name]()


def run_pymoo(
    algorithm: str, problem: str, size: int, evaluations: int, seed: int, **shape: int
) -> np.ndarray:
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.problems.many.dtlz import DTLZ2, ScaledProblem

    if problem == "scaled_dtlz2":
        task = ScaledProblem(DTLZ2(n_var=12), 10)
    else:
        task = get_problem(problem, **({"n_var": 12} if problem == "dtlz2" else {}) | shape)
    solver = _pymoo_algorithm(algorithm, task.n_obj, size)
    return minimize(task, solver, ("n_gen", evaluations // size), seed=seed).pop.get("F")


def run_pygmo(algorithm: str, problem: str, size: int, evaluations: int, seed: int) -> np.ndarray:
    import pygmo

    n_var = {"zdt1": 30, "dtlz2": 12}[problem]
    task = pygmo.zdt(1, n_var) if problem == "zdt1" else pygmo.dtlz(2, n_var, 3)
    common = {"gen": evaluations // size - 1, "seed": seed}
    if algorithm == "nsga2":
        solver = pygmo.nsga2(cr=0.9, eta_c=20, m=1 / n_var, eta_m=20, **common)
    else:
        solver = pygmo.moead(weight_generation="grid", neighbours=20, CR=1.0, F=0.5, **common)
    return pygmo.algorithm(solver).evolve(pygmo.population(task, size, seed=seed)).get_f()


RUNNERS = {"pygmo": run_pygmo, "pymoo": run_pymoo}

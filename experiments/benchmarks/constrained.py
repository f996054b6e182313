"""The default on constrained problems, beside SLSQP, pymoo's NSGA-II and CCMO. 10 seeds.

Parts: "designs" and "rivals" (both fill the tables of the problems in designs.py), "units",
"black-box" and "mw". The rivals of the design problems get 3 seeds, and MW gets half the seeds.
"""

from functools import partial

import jax
import moocore
import numpy as np

import jmoea
from experiments.benchmarks import designs, slsqp
from experiments.study import Study
from jmoea import algorithms, problems

BUDGETS, RIVAL_BUDGET, RIVAL_SEEDS = (5_000, 10_000), 30_000, 3
# SLSQP's dense steps take minutes per solve beyond this.
LARGEST_FOR_SLSQP = 300


def truth(study, build, n_var, wanted=True):
    """The true front's ideal and nadir points, and its hypervolume at 1.1 of their range."""

    def measure():
        exact = designs.CLOSED_FORMS.get(build)
        front = exact(n_var) if exact else slsqp.true_front(partial(build, n_var))
        ends = front.min(axis=0), front.max(axis=0)
        return [*ends, moocore.hypervolume((front - ends[0]) / (ends[1] - ends[0]), ref=1.1)]

    return study.cell([build.__name__, n_var, "truth"], measure, wanted)


def percent(fronts, best):
    """The median share of the true hypervolume, and the least."""
    if fronts is None or best is None:
        return "–", "–"
    low, high = np.array(best[0]), np.array(best[1])
    sets = [(np.reshape(f, (-1, len(low))) - low) / (high - low) for f in fronts]
    shares = [100 * moocore.hypervolume(f, ref=1.1) / best[2] if len(f) else 0 for f in sets]
    return f"{np.median(shares):.1f}", f"{min(shares):.1f}"


def fronts(problem, evaluations, seeds, **options):
    """The feasible objectives of each seed's result: of its front, or of its `population` alone."""
    whole = not options.pop("population", False)
    runs = (
        jmoea.minimize(problem, evaluations=evaluations, seed=s, **options) for s in range(seeds)
    )
    return [r.front()[1] if whole else moocore.filter_dominated(_feasible(r)) for r in runs]


def _feasible(result):
    return np.asarray(result.population.f)[np.asarray(result.population.feasible)]


def slsqp_fronts(build, n_var, seeds):
    """Per cost of a gradient, each seed's solutions within the larger budget: 100 at most."""
    with jax.enable_x64(True):
        logs = [slsqp.Sweep(build(n_var), s, 1e-6).run(100, BUDGETS[-1]) for s in range(seeds)]
    return [
        [[f for calls, passes, f in log if calls + cost * passes <= budget] for log in logs]
        for cost, budget in [(1, BUDGETS[0]), (1, BUDGETS[1]), (4, BUDGETS[1])]
    ]


def pymoo_fronts(problem, evaluations, seeds):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    values = jax.jit(lambda x: (problem.evaluate(x), problem.constraint_values(x)))

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = (np.asarray(a, float) for a in values(x))

    box = {"xl": np.asarray(problem.lower, float), "xu": np.asarray(problem.upper, float)}
    task = Wrapped(problem.n_var, problem.n_obj, n_ieq_constr=problem.n_constraints, **box)
    found = [minimize(task, NSGA2(100), ("n_eval", evaluations), seed=s).F for s in range(seeds)]
    return [[] if f is None else f for f in found]


def design_table(study) -> None:
    rows, worst_rows, own, rivals = [], [], "designs" in study.parts, "rivals" in study.parts
    for build, n_var in study.some(designs.DESIGNED_ON + designs.HELD_OUT):
        name, problem = [build.__name__, n_var], build(n_var)
        best = truth(study, build, n_var, rivals)
        cells = [
            study.cell(
                [*name, cost, budget],
                partial(
                    fronts,
                    problem.replace(gradient_cost=cost),
                    study.budget(budget, 2000),
                    study.seeds,
                ),
                own,
            )
            for cost, budget in study.some([(1, BUDGETS[0]), (1, BUDGETS[1]), (4, BUDGETS[1])])
        ]
        seeds = 1 if study.quick or n_var > 100 else RIVAL_SEEDS
        sweeps = partial(slsqp_fronts, build, n_var, seeds)
        cells += (
            study.cell([*name, "slsqp"], sweeps, rivals and n_var <= LARGEST_FOR_SLSQP)
            or [None] * 3
        )
        genetic = partial(pymoo_fronts, problem, study.budget(RIVAL_BUDGET), seeds)
        cells.append(study.cell([*name, "pymoo"], genetic, rivals))
        label = build.__name__ + " †" * ((build, n_var) in designs.HELD_OUT)
        medians, worst = zip(*(percent(cell, best) for cell in cells), strict=True)
        rows.append([label, n_var, *medians])
        worst_rows.append([label, n_var, problem.n_inequalities, problem.n_equalities, *worst[:3]])
        jax.clear_caches()
    columns = [
        f"{who}, {budget}"
        for who in ("`auto`", "SLSQP")
        for budget in ("5,000", "10,000", "cost 4")
    ]
    study.table("designs", ["Problem", "Variables", *columns, "NSGA-II, 30,000"], rows)
    header = ["Problem", "Variables", "Inequalities", "Equalities", *columns[:3]]
    study.table("designs-worst", header, worst_rows)


def units(study) -> None:
    """One binding inequality of two problems, in other units."""
    rows = []
    for build, n_var in [(designs.cantilever, 80), (designs.portfolio, 50)]:
        plain, best = build(n_var), truth(study, build, n_var)

        def constraints(x, factor, plain=plain):
            return plain.constraints(x).at[0].multiply(factor)

        def ignoring(fn):
            return fn and (lambda x, factor: fn(x))

        functions = {
            "objectives": ignoring(plain.objectives),
            "equalities": ignoring(plain.equalities),
        }
        scaled = plain.replace(constraints=constraints, args=1.0, **functions)
        for factor in ("1e-6", "1", "1e6"):
            work = partial(fronts, scaled.replace(args=float(factor)), BUDGETS[0], study.seeds)
            cell = study.cell([build.__name__, "times", float(factor)], work)
            rows.append([build.__name__, factor, *percent(cell, best)])
    study.table("units", ["Problem", "Factor", "Median", "Worst"], rows)


def black_box(study) -> None:
    rows = []
    for build, n_var in [
        (designs.plane, 20),
        (designs.portfolio, 50),
        (designs.sphere, 30),
        (designs.concave, 40),
    ]:
        own = build(n_var)
        host = jmoea.Problem.from_numpy(
            jax.jit(own.evaluate),
            own.lower,
            own.upper,
            own.n_obj,
            constraints=jax.jit(own.inequality_values) if own.n_inequalities else None,
            n_constraints=own.n_inequalities,
            equalities=jax.jit(own.equality_values),
        )
        cell = study.cell(
            [build.__name__, "black box"],
            partial(fronts, host, RIVAL_BUDGET, study.seeds, costly=False),
        )
        rows.append([build.__name__, *percent(cell, truth(study, build, n_var))])
    study.table("black-box", ["Problem", "Median", "Worst"], rows)


def mw(study) -> None:
    rows = []
    for name in (f"mw{i}" for i in range(1, 15)):
        problem = problems.get(name)

        def igd(algorithm, problem=problem):
            algo = algorithms.get(algorithm)(problem)  # an instance, so both have 100 points
            found = fronts(problem, 100_000, study.seeds // 2, algorithm=algo, population=True)
            return np.median([moocore.igd(f, problem.pareto_front(2000)) for f in found])

        values = [
            study.cell([name, algorithm], partial(igd, algorithm)) for algorithm in ("ccmo", "auto")
        ]
        if None not in values:
            rows.append([name, *(f"{v:.2e}" for v in values), f"{values[1] / values[0]:.2f}"])
        jax.clear_caches()
    study.table("mw", ["Problem", "`ccmo`", "`auto`", "Ratio of `auto` to `ccmo`"], rows)


def main() -> None:
    parts = {
        "designs": design_table,
        "rivals": design_table,
        "units": units,
        "black-box": black_box,
        "mw": mw,
    }
    study = Study("constrained", __doc__, seeds=10, parts=list(parts))
    for part in study.some(dict.fromkeys(parts[name] for name in study.parts)):
        part(study)


if __name__ == "__main__":
    main()

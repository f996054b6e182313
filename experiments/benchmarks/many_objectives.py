"""The many-objective algorithms in 10 objectives: the share of a box that each dominates."""

from functools import partial

import numpy as np

import jmoea
from experiments.study import Study
from experiments.suites import bundled
from jmoea import algorithms, operators, problems
from jmoea.indicators.estimate import sobol
from jmoea.runner.scoring import final_fronts

N_OBJ = 10
NADIRS = {"dtlz1": 0.5, "dtlz2": 1.0, "dtlz3": 1.0, "wfg4": 2.0 * np.arange(1, N_OBJ + 1)}
CASES = [*((task, 30_000) for task in NADIRS), ("dtlz3", 100_000)]
STALLS = [("dtlz1", 30_000), ("dtlz3", 30_000), ("dtlz3", 100_000)]
NAMES = [
    *("nsga3", "rvea", "mombi2", "moeadd", "hype", "smsemoa"),
    *("igdplus_emoa", "igdplus_emoa2", "moma1", "moma2", "auto"),
]


def dominated_share(front):
    """Of the unit box, by counting the points that the front leaves free."""
    free = sobol(2**17, N_OBJ)
    for point in front:
        free = free[(free < point).any(axis=1)]
    return 1 - len(free) / 2**17


def measure(study, name, problem, nadir, evaluations):
    algo = algorithms.get(name)(problem, pop_size=110)
    runs = jmoea.sweep(algo, evaluations=study.budget(evaluations), seeds=study.seeds)
    return [dominated_share(front / (1.1 * nadir)) for front in final_fronts(runs, problem)]


class NSGA3ByPBI(algorithms.NSGA3):
    """A niche goes to the least PBI, which also counts the distance along its direction."""

    def niches(self, unit):
        niche, _ = super().niches(unit)
        return niche, operators.pbi(unit, self.spread()[niche])


def stalls(study, tasks) -> None:
    """How many of NSGA-III's runs end on a local front, where even the best g is 1 or more."""

    def least_g(make, task, budget, seeds):
        f = jmoea.sweep(make(tasks[task], 110), evaluations=study.budget(budget), seeds=seeds).f
        sizes = 2 * f.sum("objective") if task == "dtlz1" else np.sqrt((f**2).sum("objective"))
        return {"g": sizes.min("individual").values - 1}

    rows = []
    for label, make in {"Distance from the direction": algorithms.NSGA3, "PBI": NSGA3ByPBI}.items():
        rows.append([label])
        for task, budget in STALLS:
            work = partial(least_g, make, task, budget)
            runs = study.runs("stalls", work, niching=label, problem=task, evaluations=budget)
            rows[-1].append(f"{(runs['g'] > 0.9).sum()} of {len(runs['g'])}" if runs else "–")
    study.table("stalls", ["Criterion within a niche", *(f"{t}, {b:,}" for t, b in STALLS)], rows)


def coverage(study, tasks) -> None:
    def cell(name, task, budget):
        work = partial(measure, study, name, tasks[task], NADIRS[task], budget)
        return study.cell([name, task, budget], work)

    found = {name: [cell(name, *case) for case in study.some(CASES)] for name in study.some(NAMES)}
    header = [f"{task}, {budget:,}" for task, budget in study.some(CASES)]
    for table, summary in {"many-objectives": np.mean, "many-objectives-worst": min}.items():
        rows = [
            [f"`{name}`", *(f"{summary(runs):.2f}" if runs else "–" for runs in cells)]
            for name, cells in found.items()
        ]
        study.table(table, ["Algorithm", *header], rows)


def main() -> None:
    parts = {"coverage": coverage, "stalls": stalls}
    study = Study("many-objectives", __doc__, seeds=3, parts=list(parts))
    tasks = bundled({task: problems.get(task, n_obj=N_OBJ) for task in study.some(NADIRS)})
    for part in study.some(study.parts):
        parts[part](study, tasks)


if __name__ == "__main__":
    main()

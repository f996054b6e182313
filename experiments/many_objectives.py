"""The many-objective algorithms in 10 objectives: the share of a box that each dominates."""

from functools import partial

import numpy as np
from study import Study
from suites import bundled

import jmoea
from jmoea import algorithms, problems
from jmoea.indicators.estimate import sobol
from jmoea.runner.scoring import final_fronts

N_OBJ = 10
NADIRS = {"dtlz1": 0.5, "dtlz2": 1.0, "dtlz3": 1.0, "wfg4": 2.0 * np.arange(1, N_OBJ + 1)}
CASES = [*((task, 30_000) for task in NADIRS), ("dtlz3", 100_000)]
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


def main() -> None:
    study, rows = Study("many-objectives", __doc__, seeds=3), []
    tasks = bundled({task: problems.get(task, n_obj=N_OBJ) for task in study.some(NADIRS)})
    for name in study.some(NAMES):
        rows.append([f"`{name}`"])
        for task, budget in study.some(CASES):
            work = partial(measure, study, name, tasks[task], NADIRS[task], budget)
            runs = study.cell([name, task, budget], work)
            rows[-1].append(f"{np.mean(runs):.2f} ({min(runs):.2f})" if runs else "–")
    header = [f"{task}, {budget:,}" for task, budget in study.some(CASES)]
    study.table("many-objectives", ["Algorithm", *header], rows)


if __name__ == "__main__":
    main()

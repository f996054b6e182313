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


def measure(study, name, problem, nadir):
    algo = algorithms.get(name)(problem, pop_size=110)
    runs = jmoea.sweep(algo, evaluations=study.budget(30_000), seeds=study.seeds)
    return [dominated_share(front / (1.1 * nadir)) for front in final_fronts(runs, problem)]


def main() -> None:
    study, rows = Study("many-objectives", __doc__, seeds=3), []
    tasks = bundled({task: problems.get(task, n_obj=N_OBJ) for task in study.some(NADIRS)})
    for name in study.some(NAMES):
        found = [
            study.cell([name, task], partial(measure, study, name, problem, NADIRS[task]))
            for task, problem in tasks.items()
        ]
        cells = [f"{np.mean(runs):.2f} ({min(runs):.2f})" if runs else "–" for runs in found]
        rows.append([f"`{name}`", *cells])
    study.table("many-objectives", ["Algorithm", *tasks], rows)


if __name__ == "__main__":
    main()

"""Why cells of igdplus.py fall short of the thesis: each beside runs that change one thing."""

from functools import partial

import numpy as np
from igdplus import COLUMNS, THESIS, measure, reference, tasks
from peers import run_pymoo
from study import Study

import jmoea
from jmoea.runner.scoring import volumes


def no_search(study, table, label, name, n_obj):
    return measure(study, table, "SMS-EMOA", name, n_obj)


def by_pymoo(study, table, label, name, n_obj):
    shape = {"n_obj": n_obj, "n_var": tasks(n_obj)[0][name].n_var}
    found = [
        run_pymoo("smsemoa", name, 120, study.budget(30_000), seed, **shape)
        for seed in range(study.seeds)
    ]
    return volumes(found, np.array(reference(table, name, n_obj)))


def near_the_front(study, table, label, name, n_obj):
    task = tasks(n_obj)[0][name]
    upper = np.where(np.arange(task.n_var) < n_obj - 1, 1, 0.01)
    narrow = jmoea.Problem(task.objectives, task.lower, upper)
    return measure(study, table, label, name, n_obj, problem=narrow)


SLOW = {
    "SMS-EMOA alone": no_search,
    "pymoo's SMS-EMOA": by_pymoo,
    "60,000 evaluations": partial(measure, evaluations=60_000),
}
NEAR = {"Distance variables at most 0.01": near_the_front}
CONTROLS = {
    ("7.1", "MOMA-I", "dtlz3", 2): SLOW,
    ("7.1", "MOMA-I", "dtlz3", 3): SLOW,
    ("8.3", "IGD+-EMOA 2", "dtlz7", 3): NEAR,
    ("9.3", "MOMA-II", "dtlz3", 3): {"120,000 evaluations": partial(measure, evaluations=120_000)},
    ("9.3", "MOMA-II", "dtlz7", 3): NEAR,
}


def main() -> None:
    study, rows = Study("igdplus-causes", __doc__, seeds=30), []
    for case, controls in study.some(CONTROLS.items()):
        table, label, name, n_obj = case
        row = f"{name} {n_obj}"
        theirs = THESIS[table][row][COLUMNS[table].index(label)]
        runs = {
            "Nothing": study.sharing("igdplus").cell(
                [table, label, row], partial(measure, study, *case)
            )
        }
        for change, run in controls.items():
            runs[change] = study.cell([*case, change], partial(run, study, *case))
        for change, found in runs.items():
            if found is not None:
                reached = int(np.sum(np.array(found) >= 0.99 * theirs))
                cell = f"{table}, {label}, {name}, m = {n_obj}"
                rows.append(
                    [
                        cell * (change == "Nothing"),
                        change,
                        f"{np.mean(found):.4g} ({theirs:.4g})",
                        f"{reached} of {len(found)}",
                    ]
                )
    study.table(
        "igdplus-causes",
        ["Cell", "Changed", "Hypervolume", "Runs that reach the thesis's less 1%"],
        rows,
    )


if __name__ == "__main__":
    main()

"""Sets of problems for the studies, arranged so that those of one shape share a compile."""

from collections import defaultdict

import jax

import jmoea
from jmoea import problems
from jmoea.problems.benchmark import fixed


def _one_of(x, which, *functions):
    return jax.lax.switch(which, functions, x)


def bundled(tasks: dict) -> dict:
    """The same unconstrained problems, each as one branch of a switch over all of its shape."""
    shapes = defaultdict(list)
    for task in tasks.values():
        shapes[task.n_var, task.n_obj].append(task.objectives)
    return {
        name: jmoea.Problem(
            fixed(_one_of, *group), task.lower, task.upper, args=group.index(task.objectives)
        )
        for name, task in tasks.items()
        for group in [shapes[task.n_var, task.n_obj]]
    }


def racing_problems() -> dict:
    """The 20 problems of Zăvoianu et al. 2015, at the sizes of the authors' code."""
    options = {f"dtlz{i}": {} for i in (1, 2, 4, 6, 7)} | {"ksw10": {}}
    options |= {f"lz09_f{i}": {"variant": "jmetal"} for i in range(1, 10)}
    options |= {f"wfg{i}": {"n_obj": 2, "k": 2, "n_var": 6} for i in (1, 4, 8)}
    options |= {"zdt3": {"n_var": 10}, "zdt6": {}}
    return {name: problems.get(name, **own) for name, own in options.items()}

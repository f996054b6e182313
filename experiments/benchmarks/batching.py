"""What it costs in IGD to make the children of a MOEA/D step at once: 30 seeds."""

from functools import partial

import moocore
import numpy as np

import jmoea
from experiments.study import Study, in_float64, run_counts
from experiments.suites import bundled
from jmoea import algorithms, problems

CASES = {"moead_de": ["lz09_f9", "lz09_f2", "zdt1"], "moead": ["zdt1"]}


def measure(study, name, task, shared, order, seeds):
    algo = algorithms.get(name)(shared, pop_size=300, order=order)
    data = jmoea.sweep(algo, evaluations=study.budget(150_000), seeds=seeds, keep_x=False)
    return {"igd": [moocore.igd(f, task.pareto_front(500)) for f in data.f.values]}


def quartiles(runs) -> list[str]:
    """The median, the lower quartile and the upper one."""
    if not runs:
        return ["–"] * 3
    return [f"{value:.3g}" for value in 1e3 * np.percentile(runs["igd"], [50, 25, 75])]


@in_float64
def main() -> None:
    study, rows = Study("batching", __doc__, seeds=30), []
    tasks = {name: problems.get(name) for name in CASES["moead_de"]}
    for name in study.some(CASES):
        for task in study.some(CASES[name]):
            work = partial(measure, study, name, tasks[task], bundled(tasks)[task])
            for order in study.some(["sequential", "batch"]):
                label = {"algorithm": name, "problem": task, "order": order}
                runs = study.runs("batching", partial(work, order), **label)
                rows.append([f"`{name}`", task, order, *quartiles(runs), run_counts([runs])])
    header = ["Algorithm", "Problem", "Order", "Median", "Lower quartile", "Upper quartile", "Runs"]
    study.table("batching", header, rows)


if __name__ == "__main__":
    main()

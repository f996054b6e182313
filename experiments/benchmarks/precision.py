"""Whether float32 changes results on the problems with flat or steep transformations: 30 seeds."""

import warnings
from functools import partial

import jax
import numpy as np
from scipy.stats import mannwhitneyu

import jmoea
from experiments.study import Study, run_counts, spread
from experiments.suites import bundled
from jmoea import algorithms, problems
from jmoea.runner.scoring import reference_point, volumes

NAMES = ["wfg1", *(f"wfg{i}" for i in (4, 5, 7, 8, 9)), "dtlz3", "dtlz4", "dtlz6", "maf3", "maf5"]
NAMES += ["zdt4", "zdt6", "lz09_f1"]


def measure(study, name, task, bits, seeds):
    with jax.enable_x64(bits == 64), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "wfg1")
        tasks = {other: problems.get(other, n_var=12) for other in study.some(NAMES)}
        algo = algorithms.get(name)(bundled(tasks)[task])
        f = jmoea.sweep(algo, evaluations=study.budget(50_000), seeds=seeds, keep_x=False).f.values
    front = tasks[task].pareto_front()
    best, *found = volumes([front, *f.astype(float)], reference_point(front))
    return {"ratio": np.array(found) / best}


def main() -> None:
    study, rows = Study("precision", __doc__, seeds=30), []
    for task in study.some(NAMES):
        rows.append([task])
        for name in study.some(["nsga2", "gde3"]):
            work = partial(measure, study, name, task)
            cells = [
                study.runs(
                    "precision", partial(work, bits), algorithm=name, problem=task, bits=bits
                )
                for bits in study.some([32, 64])
            ]
            ratios = [cell["ratio"] for cell in cells if cell]
            differ = len(ratios) == 2 and mannwhitneyu(*ratios).pvalue < 0.001
            shown = [spread(cell and cell["ratio"], 3, 100) for cell in cells]
            rows[-1] += [f"**{text}**" if differ else text for text in shown]
        rows[-1].append(run_counts(cells))
    columns = [f"{name}, float{bits}" for name in ("NSGA-II", "GDE3") for bits in (32, 64)]
    study.table("precision", ["Problem", *columns, "Runs"], rows)


if __name__ == "__main__":
    main()

"""Final hypervolume beside pymoo's at equal settings: 25,000 evaluations, 30 seeds."""

from functools import partial

import moocore
import numpy as np

from experiments.study import Study
from jmoea.cli.peers import run_pymoo

# Objectives are divided by the true front's nadir; the reference point is then 1.1 throughout.
NADIRS = {
    "zdt1": [1, 1],
    "zdt2": [1, 1],
    "zdt3": [1, 1],
    "zdt4": [1, 1],
    "zdt6": [1, 1],
    "dtlz1": [0.5, 0.5, 0.5],
    "dtlz2": [1, 1, 1],
    "scaled_dtlz2": [1, 10, 100],
}
CLASSIC = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz1", "dtlz2"]
CASES = {
    "nsga2": (100, CLASSIC),
    "spea2": (100, CLASSIC),
    "gde3": (100, CLASSIC),
    "gde3_matched": (100, CLASSIC),
    **dict.fromkeys(["nsga3", "rvea", "smsemoa"], (91, ["dtlz1", "dtlz2", "scaled_dtlz2"])),
}


def scores(problem: str, fronts: list) -> list[float]:
    return [moocore.hypervolume(np.divide(f, NADIRS[problem]), ref=1.1) for f in fronts]


def ours(name: str, problem: str, size: int, evaluations: int, seeds: int) -> list[float]:
    import jmoea

    task = jmoea.problems.get(problem.removeprefix("scaled_"))
    if problem.startswith("scaled_"):
        plain, scale = task, np.float32(NADIRS[problem])
        task = jmoea.Problem(lambda x: plain.evaluate(x) * scale, plain.lower, plain.upper)
    algo = jmoea.algorithms.get(name.removesuffix("_matched"))(task, pop_size=size)
    if name.endswith("_matched"):
        # DE forces one variable from the mutant always; pymoo only if no other was taken.
        # This rate takes as many variables on average as pymoo's does.
        n, rate = task.n_var, algo.CR
        algo = algo.replace(CR=(n * rate + (1 - rate) ** n - 1) / (n - 1))
    return scores(problem, jmoea.sweep(algo, evaluations=evaluations, seeds=seeds).f.values)


def theirs(name: str, problem: str, size: int, evaluations: int, seeds: int) -> list[float]:
    return scores(problem, [run_pymoo(name, problem, size, evaluations, s) for s in range(seeds)])


def main() -> None:
    study = Study("quality", __doc__, seeds=30, parts=list(CASES))
    rows = []
    for name in study.some(study.parts):
        size, problems = CASES[name]
        for problem in study.some(problems):
            work = (problem, size, study.budget(25_000, 3_000), study.seeds)
            mine, peer = (
                study.cell([side.__name__, label, problem], partial(side, label, *work))
                for side, label in [(ours, name), (theirs, name.removesuffix("_matched"))]
            )
            error = np.sqrt((np.var(mine, ddof=1) + np.var(peer, ddof=1)) / study.seeds)
            mine, peer = np.mean(mine), np.mean(peer)
            change = f"{100 * (mine / peer - 1):+.2f} ± {100 * error / peer:.2f}"
            rows.append([name, problem, f"{mine:.4f}", f"{peer:.4f}", change])
    study.table("quality", ["Algorithm", "Problem", "jmoea", "pymoo", "Difference (%)"], rows)


if __name__ == "__main__":
    main()

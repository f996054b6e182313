"""`Study` beside `minimize`, mixtures and rules, and the time that a study's calls take.

The part "time" needs an idle machine.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import moocore
import numpy as np
import pandas as pd

import jmoea
from experiments.benchmarks import black_boxes, budgets
from experiments.study import run_parts, timed
from jmoea.variables import Real, Simplex

BATCH, ROUNDS, PARTS = 8, 10, 5


def _in_rounds(task, rounds, seed):
    simulate, space, roles = black_boxes.simulator(task)
    study = jmoea.Study(space, **roles, seed=seed)
    for _ in range(rounds):
        rows = study.ask(BATCH).to_dict("records")
        study.tell([row | simulate({name: row[name] for name in space}) for row in rows])
    return study.result()


def _with_workers(task, rounds, seed):
    simulate, space, roles = black_boxes.simulator(task)
    problem = jmoea.Problem.from_simulator(simulate, space, **roles, workers=BATCH)
    return jmoea.minimize(problem, evaluations=BATCH * rounds, seed=seed)


def batches(study) -> None:
    def measure(optimise, name, seeds):
        run = partial(optimise, black_boxes.benchmark(name), study.budget(ROUNDS, 1))
        return {"share": [budgets.share(study, name, run(seed).front()[1]) for seed in seeds]}

    drivers = {"Study": _in_rounds} | ({} if study.quick else {"minimize": _with_workers})
    means = {
        name: [
            study.runs("studies", partial(measure, optimise, name), driver=driver, problem=name)[
                "share"
            ].mean()
            for driver, optimise in drivers.items()
        ]
        for name in study.some(black_boxes.CASES)
    }
    means["**Mean**"] = np.mean(list(means.values()), axis=0)
    rows = [[name, *(f"{mean:.1f}" for mean in own)] for name, own in means.items()]
    study.table("studies", ["Problem", *(f"`{driver}`" for driver in drivers)], rows)


def _mixture_run(kind, seed):
    """Each seed has its own two recipes. The rule cuts off a part of the front between them."""
    random = np.random.default_rng(seed)
    recipes, scales = random.dirichlet(np.ones(PARTS), 2), random.uniform(0.5, 3, PARTS)
    normal, calls = recipes[0] - recipes[1], []

    def objectives(x):
        return np.log1p(10 * (scales * (x[..., None, :] - recipes) ** 2).sum(axis=-1))

    def rule(design):
        # Its boundary is normal to the Pareto set in the objectives' metric, so the rest stays.
        return (scales * normal) @ (np.asarray(design["blend"]) - [0.7, 0.3] @ recipes)

    def simulate(design):
        calls.append(design)
        return dict(zip("ab", objectives(np.asarray(design["blend"])), strict=True))

    has_rule = kind == "With `requires`"
    shares = np.linspace(0, 0.7 if has_rule else 1, 5000)[:, None]
    front = objectives(shares * recipes[0] + (1 - shares) * recipes[1])
    problem = jmoea.Problem.from_simulator(
        simulate,
        {"blend": Simplex(PARTS)},
        minimize=["a", "b"],
        requires=rule if has_rule else None,
    )
    found = jmoea.minimize(problem, evaluations=80, seed=seed).front()[1]
    volume = moocore.Hypervolume(ref=front.max(axis=0) + np.ptp(front, axis=0) / 10)
    return 100 * volume(found) / volume(front), sum(has_rule and rule(own) > 0 for own in calls)


def mixtures(study) -> None:
    def measure(kind, seeds):
        shares, broken = zip(*(_mixture_run(kind, seed) for seed in seeds), strict=True)
        return {"share": shares, "broken": broken}

    rows = []
    for kind in ["By itself", "With `requires`"]:
        cell = study.runs("mixtures", partial(measure, kind), kind=kind)
        shares = [f"{of(cell['share']):.1f}" for of in (np.median, np.min)]
        rows.append([kind, len(cell["seed"]), *shares, int(cell["broken"].sum())])
    header = ["Mixture", "Runs", "Median", "Worst", "Calls that broke the rule"]
    study.table("mixtures", header, rows)


def _bowls(table):
    x = table.filter(like="x").to_numpy()
    return table.assign(a=((x - 0.2) ** 2).sum(axis=1), b=((x - 0.7) ** 2).sum(axis=1), c=x[:, 0])


def _times():
    def asking(path):
        code = f"import jmoea; jmoea.Study.open({str(path)!r}).ask({BATCH})"
        return timed(partial(subprocess.run, [sys.executable, "-c", code], check=True))[0]

    space = {f"x{i}": Real(0, 1) for i in range(6)}
    new = partial(jmoea.Study, space, minimize=["a", "b"], limits={"c": (None, 0.6)})
    with tempfile.TemporaryDirectory() as folder:
        small, large = new(path=Path(folder, "small")), new(path=Path(folder, "large"))
        for _ in range(200 // BATCH):
            small.tell(_bowls(small.ask(BATCH)))
        table = _bowls(
            pd.DataFrame(np.random.default_rng(0).random((10**5, 6)), columns=list(space))
        )
        return {
            "A whole new process that asks for 8, on 200 trials": asking(small.path),
            "`ask(8)` again in one process, on 200 trials": timed(partial(small.ask, BATCH))[0],
            "`tell` of 100,000 rows": timed(partial(large.tell, table))[0],
            "`Study.open` and `trials`, on 100,000 trials": timed(
                lambda: jmoea.Study.open(large.path).trials
            )[0],
            "`Study.open` and `result()`, on 100,000 trials": timed(
                lambda: jmoea.Study.open(large.path).result()
            )[0],
        }


def time(study) -> None:
    repeats = [study.cell(["time", repeat], _times) for repeat in range(3)]
    rows = [[name, f"{np.median([own[name] for own in repeats]):.1f}"] for name in repeats[0]]
    study.table("study-time", ["Call", "Seconds"], rows)


def main() -> None:
    run_parts("studies", __doc__, [batches, mixtures, time], seeds=3)


if __name__ == "__main__":
    main()

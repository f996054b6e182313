"""How long a person waits for `minimize`, beside pymoo's NSGA-II: medians of 5, on an idle machine.

Each repeat has an empty cache, and a size and functions of its own. JMOEA_BASELINE may name a
checkout of another version, which is then timed in turn with this one.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from experiments.study import Study

# It runs in a process of its own, with whichever jmoea is in its folder.
SESSION = """
import json, sys, time
import jax.numpy as jnp, numpy as np, jmoea

n, evaluations, *calls = json.loads(sys.argv[1])

def spheres(c):
    return jmoea.Problem(lambda x: jnp.stack([x @ x, (x - c) @ (x - c)]), jnp.full(n, -2.0), 2.0)

def simulate(c):
    return lambda x: np.column_stack([(x**2).sum(axis=1), ((x - c) ** 2).sum(axis=1)])

def simulator(c):
    return jmoea.Problem.from_numpy(simulate(c), np.full(n, -2.0), 2.0, 2)

def peer(c):
    class Spheres(Problem):
        def _evaluate(self, x, out):
            out["F"] = simulate(c)(x)

    minimize(Spheres(n, 2, xl=-2.0, xu=2.0), NSGA2(100), ("n_eval", evaluations), seed=0)

for kind, c in calls:
    if kind == "pymoo":
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem
        from pymoo.optimize import minimize
    began = time.perf_counter()
    if kind == "pymoo":
        peer(c)
    else:
        problem = problem if kind == "same" else globals()[kind](c)
        jmoea.minimize(problem, evaluations=evaluations, costly=False).front()
    print(time.perf_counter() - began)
"""
# For each process in turn: by row of the table, the problem that it solves.
PROCESSES = [
    {"The first call": "spheres", "After an edit": "spheres", "The same call again": "same"},
    {"A new process, and another edit": "spheres"},
    {"A first simulator": "simulator", "Another simulator": "simulator"},
]
PEER = [{"Warm-up": "pymoo", "pymoo": "pymoo"}]


def waited(study, folder, processes, repeat) -> dict[str, float]:
    found, size = {}, [48 + repeat, study.budget(10_000, 2_000)]
    with tempfile.TemporaryDirectory() as cache:
        for rows in processes:
            calls = [[kind, 1 + np.random.default_rng().random() / 10] for kind in rows.values()]
            printed = subprocess.check_output(
                [sys.executable, "-c", SESSION, json.dumps(size + calls)],
                cwd=folder,
                env=os.environ | {"JMOEA_CACHE_DIR": cache},
            )
            found |= dict(zip(rows, map(float, printed.split()), strict=True))
    return found


def main() -> None:
    study, here = Study("waiting", __doc__, seeds=5), Path(__file__).parents[2]
    entrants = {"Seconds": (here, PROCESSES), "pymoo": (here, PEER)}
    if baseline := os.environ.get("JMOEA_BASELINE"):
        entrants["Baseline"] = baseline, PROCESSES
    if study.quick:
        entrants["Seconds"] = here, [{"A first simulator": "simulator"}]
    repeats = [
        {
            name: study.cell([name, repeat], partial(waited, study, *entrant, repeat))
            for name, entrant in entrants.items()
        }
        for repeat in study.some(range(study.seeds))
    ]

    def times(name, row):
        return np.array([repeat[name][row] for repeat in repeats])

    others = list(entrants)[2:]
    rows = [
        [row, f"{np.median(ours):.2f}", f"{np.median(ours / times('pymoo', 'pymoo')):.1f}"]
        + [f"{np.median(times(name, row)):.2f}" for name in others]
        for row in repeats[0]["Seconds"]
        for ours in [times("Seconds", row)]
    ]
    study.table("waiting", ["Call", "Seconds", "Time relative to pymoo", *others], rows)


if __name__ == "__main__":
    main()

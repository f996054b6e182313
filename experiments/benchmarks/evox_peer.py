"""Run by speed.py with EvoX's own Python: ALGORITHM SIZE EVALUATIONS RUNS, on DTLZ2."""

import json
import sys
import time

import torch
from evox import algorithms
from evox.problems.numerical import DTLZ2
from evox.workflows import StdWorkflow

name, (size, evaluations, runs) = sys.argv[1], map(int, sys.argv[2:])
torch.set_num_threads(1)


def run(generations):
    kind = getattr(algorithms, {"hype": "HypE"}.get(name, name.upper()))
    schedule = {"max_gen": generations} if name == "rvea" else {}
    algo = kind(size, 3, torch.zeros(12), torch.ones(12), **schedule)
    workflow = StdWorkflow(algo, DTLZ2(12, 3))
    workflow.init_step()
    for _ in range(generations - 1):
        workflow.step()
    return workflow.algorithm.fit.nan_to_num(9.0).tolist()


run(10)
start = time.perf_counter()
fronts = [run(evaluations // size) for _ in range(runs)]
print(json.dumps([time.perf_counter() - start, fronts]))

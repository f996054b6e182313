"""COCO's bbob-biobj suite in 10 variables, scored by COCO's own observer."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

import jmoea

N_VAR, FUNCTIONS = 10, range(1, 56)
# The suite's own bounds are ±100, but each objective has its optimum within these.
_BOUND = 5.0
# Shortfalls from the reference hypervolume.
TARGETS = np.r_[-np.logspace(-4, -5, 6), 0, np.logspace(-5, 0, 51)]


def shortfalls(optimise, function, instance):
    """How far what `optimise(problem)` evaluates is from the reference hypervolume, by evaluations.

    COCO notes that at 1, 2 and 5 times each power of ten, and at the end.
    """
    import cocoex

    cocoex.log_level("error")
    chosen = f"dimensions: {N_VAR} function_indices: {function}"
    task = cocoex.Suite("bbob-biobj", f"instances: {instance}", chosen)[0]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        task.observe_with(observer := cocoex.Observer("bbob-biobj", "log_nondominated: none"))
        box = np.full(N_VAR, -_BOUND), _BOUND
        result = optimise(jmoea.Problem.from_numpy(lambda x: list(map(task, x)), *box, n_obj=2))
        task.free()
        (log,) = Path(observer.result_folder).rglob("*_hyp.tdat")
        gaps = dict(np.loadtxt(log, comments="%", ndmin=2).tolist())
        assert max(gaps) == result.evaluations
        return gaps


def share_of_targets(shortfalls):
    return (np.asarray(shortfalls)[..., None] <= TARGETS).mean(axis=-1)

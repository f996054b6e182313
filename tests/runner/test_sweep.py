import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoea
from jmoea import algorithms, problems
from jmoea.runner import dispatch


def spheres(x, args):
    return jnp.stack([x @ x, -(x - args["centre"]) @ (x - args["centre"])])


ALGO = algorithms.GDE3(
    jmoea.Problem(spheres, [-2, -2], 2, args={"centre": 1.0}, maximize=[False, True]), pop_size=8
)
METRICS = {"best": lambda f: f.min(axis=0)}


def test_each_cell_is_the_run_with_that_seed_and_those_values(capsys):
    grid = {"F": jnp.linspace(0.1, 0.9, 3), "problem.args.centre": [0.5, 1.5]}
    options = {"evaluations": 80, "metrics": METRICS, "records": 2}
    data = jmoea.sweep(ALGO, grid=grid, seeds=[3, 7], progress=True, **options)
    assert "12/12" in capsys.readouterr().err
    assert data.f.dims == ("F", "problem.args.centre", "seed", "individual", "objective")
    assert data.best.dims[-2:] == ("record", "best_dim0")
    cell = data.sel({"F": 0.9, "problem.args.centre": 0.5, "seed": 7})
    algo = ALGO.replace(F=0.9, problem=ALGO.problem.replace(args={"centre": 0.5}))
    alone = jmoea.run(algo, jax.random.key(7), **options)
    np.testing.assert_allclose(cell.f, alone.population.f * np.array([1, -1]), atol=1e-5)
    np.testing.assert_allclose(cell.best, alone.history["best"], atol=1e-5)

    batched = jmoea.sweep(ALGO, grid=grid, seeds=[3, 7], chunk_size=5, **options)
    np.testing.assert_allclose(batched.x, data.x, atol=1e-5)


def test_a_real_grid_is_traced_once(monkeypatch):
    traces, evolve = [], dispatch.evolve
    monkeypatch.setattr(dispatch, "evolve", lambda *args: traces.append(1) or evolve(*args))
    for values in ([0.2, 0.4, 1], [0.3, 0.5]):
        grid = {"CR": values, "F": [0.5, 0.7]}
        data = jmoea.sweep(ALGO, grid=grid, seeds=3, evaluations=40, keep_x=False)
    assert len(traces) == 1 and "x" not in data


def test_static_keys_are_padded():
    algo = algorithms.GDE3(problems.get("zdt1", n_var=3))
    grid = {"pop_size": [6, 8], "F": [0.3, 0.6], "problem.n_var": [4]}
    data = jmoea.sweep(algo, grid=grid, seeds=1, evaluations=50)
    assert data.x.notnull().sum(["individual", "variable"]).values.ravel().tolist() == [
        24,
        24,
        32,
        32,
    ]
    assert (data.evaluations == 48).all()


def test_a_host_function_is_never_called_for_padding():
    calls = []
    problem = jmoea.Problem.from_numpy(lambda x: calls.append(len(x)) or x, [0, 0], 1, 2)
    data = jmoea.sweep(algorithms.GDE3(problem, 8), seeds=3, evaluations=30)
    assert sum(calls) == data.evaluations.sum() == 72


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"cr": [0.1]}}, "Did you mean 'CR'.*problem.args.centre"),
        ({"grid": {"CR": [0.1, 1.5]}}, "CR must be"),
        ({"grid": {"CR": []}}, "non-empty list"),
        ({"grid": {"CR": 0.5}}, "non-empty list"),
        ({"grid": {"pop_size": [8, 100]}}, "evaluations=40"),
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"metrics": {"f": jnp.min}}, "is taken"),
        ({"seeds": 10**6, "grid": {"F": np.linspace(0, 1, 1000)}}, "limit is"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jmoea.sweep(ALGO, **{"seeds": 2, "evaluations": 40} | options)


ENDLESS = """
import signal, threading, jmoea
from jmoea.runner import dispatch

def aside(work, start=dispatch._aside):
    threading.Timer(0.5, signal.pthread_kill, [threading.main_thread().ident, 2]).start()
    return start(work)

dispatch._aside = aside
jmoea.sweep(jmoea.algorithms.MOEADDE(jmoea.problems.get("zdt1")), evaluations=2 * 10**9, seeds=1)
"""


def test_ctrl_c_ends_the_process_cleanly_in_the_middle_of_a_compiled_run():
    ended = subprocess.run([sys.executable, "-c", ENDLESS], capture_output=True, timeout=300)
    assert ended.returncode == -signal.SIGINT and ended.stderr.endswith(b"KeyboardInterrupt\n")

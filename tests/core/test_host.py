import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from pymoo.problems import get_problem

import jmoea
from jmoea import problems


def test_a_failed_evaluation_ends_the_run_only_on_request():
    calls = []

    def simulator(x):
        calls.append(x[0, 0])
        if x[0, 0] > 0.5:
            raise RuntimeError("mesh failed")
        return x

    def solve(lower=0, **options):
        problem = jmoea.Problem.from_numpy(simulator, [lower, 0], 1, 2, executor=pool, **options)
        return jmoea.minimize(problem, evaluations=200, algorithm="moead_de")

    with ThreadPoolExecutor(3) as pool:
        with pytest.warns(RuntimeWarning) as caught:
            result = solve()
        assert any("mesh failed" in str(warning.message) for warning in caught)
        assert len(calls) == 200 and result.non_finite == (np.array(calls) > 0.5).sum() > 0
        for options in [{"on_error": "raise"}, {"lower": 0.6}]:
            with pytest.raises(RuntimeError, match="mesh failed"):
                solve(**options)


def test_a_pymoo_problem_is_evaluated_once_per_point(seed):
    theirs, calls = get_problem("bnh"), []
    theirs.callback = lambda x, out: calls.append(len(x))
    x, f = jmoea.minimize(
        problems.from_pymoo(theirs), evaluations=300, algorithm="moead_de", seed=seed
    ).front()
    assert sum(calls) == 300
    expected, constraints = theirs.evaluate(x.astype(float))
    np.testing.assert_allclose(f, expected, rtol=1e-5)
    assert (constraints <= 1e-6).all()


def test_calls_are_counted_in_batches_of_runs_too():
    theirs, calls = get_problem("bnh"), []
    theirs.callback = lambda x, out: calls.append(len(x))
    algo = jmoea.algorithms.GDE3(problems.from_pymoo(theirs), 5)
    data = jmoea.sweep(algo, seeds=5, evaluations=20, chunk_size=4)
    assert sum(calls) == data.evaluations.sum() == 100
    jax.block_until_ready(jax.jit(jax.vmap(algo.problem.assess))(data.x.values))
    assert sum(calls) == 125


def test_queued_tasks_are_cancelled_after_a_failure():
    calls, failed = itertools.count(1), threading.Event()

    def simulator(x):
        if (number := next(calls)) == 4:
            raise RuntimeError("mesh failed")
        if number == 1:  # still running when the failure comes
            failed.wait(0.3)
        failed.wait(0.01)
        return x

    with ThreadPoolExecutor(2) as pool, pytest.raises(Exception, match="mesh failed"):
        problem = jmoea.Problem.from_numpy(simulator, [0, 0], 1, 2, executor=pool, on_error="raise")
        np.asarray(problem.evaluate(np.zeros((100, 2))))
    assert next(calls) <= 7


def test_a_function_of_one_point():
    def simulator(x):
        return [math.sqrt(x[0]), x[1] + x[2]]

    algo = jmoea.algorithms.GDE3(jmoea.Problem.from_numpy(simulator, [(0, 4)] * 3, n_obj=2), 4)
    with pytest.raises(TypeError, match="batched=False"):
        jmoea.run(algo, jax.random.key(0), evaluations=4)
    problem = jmoea.Problem.from_numpy(simulator, [(0, 4)] * 3, n_obj=2, batched=False)
    assert problem.evaluate([[4, 1, 2], [1, 0, 0]]).tolist() == [[2, 3], [1, 0]]


def test_a_comparison_is_no_constraint():
    problem = jmoea.Problem.from_numpy(abs, [0, 0], 1, 2, constraints=lambda x: x[:, 0] >= 0.5)
    with pytest.raises(ValueError, match=r"0.5 - x\[0\]"):
        jmoea.run(jmoea.algorithms.GDE3(problem, 4), jax.random.key(0), evaluations=4)

from concurrent.futures import ThreadPoolExecutor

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


def test_a_pymoo_problem_is_evaluated_once_per_point():
    theirs, calls = get_problem("bnh"), []
    theirs.callback = lambda x, out: calls.append(len(x))
    x, f = jmoea.minimize(
        problems.from_pymoo(theirs), evaluations=300, algorithm="moead_de"
    ).front()
    assert sum(calls) == 300
    expected, constraints = theirs.evaluate(x.astype(float))
    np.testing.assert_allclose(f, expected, rtol=1e-5)
    assert (constraints <= 1e-6).all()

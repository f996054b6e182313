"""Objective values against other libraries, in float64."""

import jax
import numpy as np
import pytest
from pymoo.problems import get_problem

from jmoea import problems

pytestmark = pytest.mark.usefixtures("x64")


def random_points(problem, count=50):
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, problem.n_var))


def assert_agrees(problem, x, expected):
    np.testing.assert_allclose(jax.jit(problem.evaluate)(x), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [(f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)]
    + [(f"dtlz{i}", {"n_obj": m, "n_var": m + 6}) for i in range(1, 8) for m in (2, 5)],
)
def test_agrees_with_pymoo(name, options):
    ours, theirs = problems.get(name, **options), get_problem(name, **options)
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.bounds())
    x = random_points(ours)
    assert_agrees(ours, x, theirs.evaluate(x))


@pytest.mark.parametrize("name", ["tnk"])
def test_constrained_problems_agree_with_pymoo(name):
    ours = problems.get(name)
    x = random_points(ours, 2000)
    f, g = get_problem(name).evaluate(x)
    assert_agrees(ours, x, f)
    # Libraries scale constraints differently, so compare what they allow.
    np.testing.assert_array_equal(ours.constraint_values(x) <= 0, g <= 0)


def test_names_ignore_case_and_get_suggestions():
    assert problems.get("ZDT1", n_obj=2).name == "zdt1"
    with pytest.raises(ValueError, match="Did you mean 'dtlz2'"):
        problems.get("dltz2")
    with pytest.raises(ValueError, match="always has n_obj=2"):
        problems.get("zdt1", n_obj=3)
    with pytest.raises(ValueError, match="no option 'k'"):
        problems.get("zdt1", k=3)
    with pytest.raises(ValueError, match="n_var for 5 objectives must be at least 5"):
        problems.get("dtlz2", n_obj=5, n_var=3)

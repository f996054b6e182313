"""Objective values against other libraries, in float64."""

import warnings

import jax
import numpy as np
import pytest
from jmetal.core.solution import FloatSolution
from jmetal.problem.multiobjective import lircmop, lz09, re, unconstrained, wfg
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


@pytest.mark.parametrize("name", ["tnk", "bnh", "osy", "srn", "welded_beam"])
def test_constrained_problems_agree_with_pymoo(name):
    ours = problems.get(name)
    x = random_points(ours, 2000)
    f, g = get_problem(name).evaluate(x)
    assert_agrees(ours, x, f)
    # Libraries scale constraints differently, so compare what they allow.
    np.testing.assert_array_equal(ours.constraint_values(x) <= 0, g <= 0)


@pytest.mark.parametrize(
    ("name", "options"),
    [(f"mw{i}", {}) for i in range(1, 15)] + [(f"mw{i}", {"n_obj": 5}) for i in (4, 8, 14)],
)
def test_mw_agrees_with_pymoo(name, options):
    ours, theirs = problems.get(name, **options), get_problem(name, **options)
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.bounds())
    x = random_points(ours)
    f, g = theirs.evaluate(x)
    assert_agrees(ours, x, f)
    np.testing.assert_allclose(jax.jit(ours.constraint_values)(x), g, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("number", range(1, 5))
def test_the_first_lircmops_agree_with_jmetal(number):
    """jMetalPy's later ones have slips, such as 7057 for 0.7057; see the tests of fronts."""
    ours, theirs = problems.get(f"lircmop{number}"), getattr(lircmop, f"LIRCMOP{number}")()
    x = random_points(ours, 5)
    for point, f, g in zip(x, ours.evaluate(x), ours.constraint_values(x), strict=True):
        solution = FloatSolution([0] * 30, [1] * 30, 2, len(g))
        solution.variables = point.tolist()
        theirs.evaluate(solution)
        np.testing.assert_allclose([*f, *-g], [*solution.objectives, *solution.constraints])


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


def jmetal_values(problem, x):
    def one(point):
        solution = problem.create_solution()
        solution.variables = point.tolist()
        return problem.evaluate(solution).objectives

    return np.array([one(point) for point in x])


@pytest.mark.parametrize("number", range(1, 10))
def test_wfg_agrees_with_jmetal_and_pymoo(number):
    ours = problems.get(f"wfg{number}", n_obj=3, k=2, n_var=8)
    x = random_points(ours)
    assert_agrees(ours, x, jmetal_values(getattr(wfg, f"WFG{number}")(8, 3, 2, 6), x))
    ours = problems.get(f"wfg{number}", n_obj=2, k=5, n_var=9)
    x = random_points(ours)
    assert_agrees(ours, x, get_problem(f"wfg{number}", n_var=9, n_obj=2, k=5).evaluate(x))


@pytest.mark.parametrize(
    ("name", "options", "theirs"),
    [(f"lz09_f{i}", {"variant": "jmetal"}, getattr(lz09, f"LZ09_F{i}")()) for i in range(1, 10)]
    + [
        ("viennet2", {}, unconstrained.Viennet2()),
        ("ksw10", {}, unconstrained.Kursawe(10)),
        ("crashworthiness", {}, re.RE34()),
    ],
)
def test_agrees_with_jmetal(name, options, theirs):
    ours = problems.get(name, **options)
    np.testing.assert_array_equal(
        [ours.lower, ours.upper], [theirs.lower_bound, theirs.upper_bound]
    )
    x = random_points(ours)
    assert_agrees(ours, x, jmetal_values(theirs, x))


@pytest.mark.parametrize("number", range(1, 10))
def test_standard_lz09_is_jmetals_with_the_terms_exchanged(number):
    ours = problems.get(f"lz09_f{number}", n_var=10)
    x, m = random_points(ours), ours.n_obj
    if number == 8:  # jMetal's differs in more; this is the formula, from a point with h = 0
        x[:, 0], j = 0, np.arange(1, 11)
        d = [
            2
            / len(j[s])
            * (
                4 * (x[:, s] ** 2).sum(1)
                + 2
                - 2 * np.cos(20 * np.pi * x[:, s] / j[s] ** 0.5).prod(1)
            )
            for s in (slice(2, None, 2), slice(1, None, 2))
        ]
        return assert_agrees(ours, x, np.c_[d[0], 1 + d[1]])
    unit = np.c_[x[:, : m - 1], (x[:, m - 1 :] / (m - 1) + 1) / 2]
    theirs = jmetal_values(getattr(lz09, f"LZ09_F{number}")(10), unit)
    shape = np.c_[x[:, 0], 1 - x[:, 0] ** (2 if number == 9 else 0.5)]
    if m == 3:
        shape = get_problem("dtlz2", n_var=3).evaluate(np.c_[x[:, :2], np.full(len(x), 0.5)])
    assert_agrees(ours, x, shape + (theirs - shape)[:, [1, 0, 2][:m]])


def test_maf_is_built_from_pymoos_dtlz():
    x, scale = np.random.default_rng(0).random((50, 13)), 2.0 ** np.arange(1, 5)

    def dtlz(number, x):
        return get_problem(f"dtlz{number}", n_var=13, n_obj=4).evaluate(x)

    radius = {i: np.linalg.norm(dtlz(i, x), axis=1, keepdims=True) for i in (2, 3)}
    blocks = np.add.reduceat((x[:, 3:] / 2 - 0.25) ** 2, [0, 2, 4, 6], axis=1)
    expected = [
        radius[2] * (1 - dtlz(1, x) / dtlz(1, x).sum(axis=1, keepdims=True)),
        (1 + blocks) * dtlz(2, np.c_[x[:, :3] / 2 + 0.25, np.full((50, 10), 0.5)]),
        dtlz(3, x) ** [4, 4, 4, 2],
        scale * (radius[3] - dtlz(3, x)),
        scale[::-1] * dtlz(4, x),
    ]
    for number, values in enumerate(expected, 1):
        assert_agrees(problems.get(f"maf{number}", n_obj=4), x, values)


def test_values_worked_out_from_the_formulas():
    assert_agrees(problems.get("viennet1"), np.array([2, -1]), [8, 5, 4])
    expected = [2.5 + np.sin(5), 18 + 16 / 27 + 15, 1 / 6 - 1.1 * np.exp(-5)]
    assert_agrees(problems.get("viennet3"), np.array([2, -1]), expected)
    assert_agrees(problems.get("bisphere", n_var=3), np.array([3, 1, 2]), [14, 9])


def test_q_has_the_stated_curvatures_and_start():
    problem = problems.get("q", n_var=4)
    turn = np.asarray(problems.Rotated(problem, 45).matrix)
    hessians = turn @ jax.jit(jax.hessian(problem.evaluate))(np.zeros(4)) @ turn.T / 2
    np.testing.assert_allclose(hessians, [np.diag([1, 2, 4, 8]), np.diag([8, 1, 2, 4])], atol=1e-9)
    x = np.asarray(jax.jit(lambda key: problem.sample(key, 4000))(jax.random.key(0)))
    assert np.linalg.norm(x.mean(axis=0)) == pytest.approx(2**14, 0.01)
    radii = np.linalg.norm(x - x.mean(axis=0), axis=1) / 2**10
    assert np.median(radii) == pytest.approx(0.5**0.25, 0.02) and radii.max() < 1.05


@pytest.mark.parametrize("name", problems.names())
def test_gradients_match_finite_differences_and_are_never_nan(name):
    problem = problems.get(name)
    x = random_points(problem, 6) * (1e-4 if name == "q" else 1)

    @jax.jit
    def values_and_jacobians(x):
        def both(x):
            return jax.numpy.concatenate([problem.evaluate(x), problem.constraint_values(x)])

        return jax.vmap(lambda point: (both(point), jax.jacrev(both)(point)))(x)

    step = 1e-7 * np.random.default_rng(1).normal(size=x.shape)
    change = (values_and_jacobians(x + step)[0] - values_and_jacobians(x - step)[0]) / 2
    values, jacobians = values_and_jacobians(x)
    predicted = np.einsum("imn,in->im", jacobians, step)
    assert (np.abs(predicted - change) <= 1e-4 * np.abs(change) + 1e-13 * (1 + abs(values))).all()
    special = problem.lower + np.outer([0, 0.25, 0.35, 0.5, 0.75, 1], problem.upper - problem.lower)
    assert np.isfinite(values_and_jacobians(np.asarray(special))[1]).all()


def test_wfg_sizes_are_checked():
    with pytest.raises(ValueError, match="multiple of n_obj - 1 = 2"):
        problems.get("wfg4", k=3)
    with pytest.raises(ValueError, match="even n_var - k"):
        problems.get("wfg2", n_var=5)


def test_wfg1_warns_in_float32_only():
    with jax.enable_x64(False), pytest.warns(RuntimeWarning, match="wfg1.*float32.*enable_x64"):
        problems.get("wfg1")
    with warnings.catch_warnings(action="error"):
        problems.get("wfg1")

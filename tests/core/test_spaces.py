"""Mixtures, conditional variables, rules that are known beforehand, and a single objective."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jmoea
from jmoea import algorithms, indicators
from jmoea.variables import Binary, Choice, Integer, Real, Simplex

SPACE = {
    "blend": Simplex(["sand", "lime", "ash"]),
    "cooling": Choice(["air", "water"]),
    "flow": Real(0.1, 5, when={"cooling": "water"}),
}


def rule(design):
    return design["blend"][0] + 2 * design["blend"][1] - 0.8


def in_jax(design):
    return {"a": design["blend"][2] + design["flow"], "b": 1 - design["blend"][0]}


@pytest.fixture(scope="module")
def repair():
    problem = jmoea.Problem.over(SPACE, in_jax, requires=rule)
    return jax.jit(problem.repair)


@given(st.lists(st.floats(-3, 9, width=32), min_size=5, max_size=5))
def test_any_point_is_repaired_to_a_design_that_then_stays(repair, point):
    x = np.asarray(repair(np.float32([point])))
    sand, lime, ash = x[0, :3]
    assert min(sand, lime, ash) >= 0 and sand + lime + ash == pytest.approx(1, abs=1e-6)
    assert sand + 2 * lime <= 0.8 + 1e-6
    np.testing.assert_allclose(repair(x), x, atol=1e-6)


@pytest.mark.parametrize("precise", [False, True])
def test_mixtures_are_drawn_uniformly(precise):
    with jax.enable_x64(precise):
        problem = jmoea.Problem.over({"w": Simplex(4)}, lambda d: d["w"][:2])
        x = np.asarray(problem.sample(jax.random.key(0), 2000))
    assert min(stats.kstest(part, stats.beta(1, 3).cdf).pvalue for part in x.T) > 1e-4


@pytest.mark.parametrize("algorithm", ["auto", "gde3"])
def test_a_simulator_sees_only_what_applies_and_is_allowed(algorithm):
    def simulate(design):
        calls.append(design)
        return {"a": design["blend"]["ash"] + design.get("flow", 1), "b": -design["blend"]["sand"]}

    calls = []
    problem = jmoea.Problem.from_simulator(simulate, SPACE, minimize=["a", "b"], requires=rule)
    options = {"costly": False} if algorithm == "auto" else {}
    trials = jmoea.minimize(problem, evaluations=400, algorithm=algorithm, **options).trials
    assert max(map(rule, calls)) <= 0 and len(calls) == 400
    assert all(("flow" in design) == (design["cooling"] == "water") for design in calls)
    np.testing.assert_allclose([design["blend"].sum() for design in calls], 1, rtol=1e-12)
    assert trials.flow.isna().tolist() == (trials.cooling == "air").tolist()
    assert not trials.duplicated().any()


def test_a_sweep_keeps_to_the_rule(x64):
    problem = jmoea.Problem.over(SPACE, in_jax, requires=rule)
    x = jmoea.sweep(algorithms.GDE3(problem, 10), seeds=2, evaluations=300).x.values
    assert 0.75 < (x[..., 0] + 2 * x[..., 1]).max() <= 0.8 + 1e-12


def test_designs_that_differ_only_where_nothing_applies_are_one():
    space = {
        "on": Binary(),
        "mode": Choice(["slow", "fast"], when={"on": True}),
        "gear": Integer(1, 3, when={"mode": "fast"}),
    }
    problem = jmoea.Problem.from_simulator(lambda d: {"a": d.get("gear", 9)}, space, minimize=["a"])
    result = jmoea.minimize(problem, evaluations=50, algorithm=lambda p: algorithms.GDE3(p, 6))
    assert (result.evaluations, result.reason) == (5, "exhausted")
    assert result.to_pandas().values.tolist() == [[True, "fast", 1, 1]]


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": Real(0, 1, when={"b": 1})}, "'b', which is no variable"),
        ({"a": Real(0, 1, when={"b": 1}), "b": Real(0, 1)}, "needs a single Choice"),
        ({"a": Real(0, 1, when={"b": "z"}), "b": Choice(["x", "y"])}, "'z'"),
        ({"a": Binary(when={"b": True}), "b": Binary(when={"a": True})}, "circle"),
        ({"a": Simplex(["x", "x"])}, "distinct names"),
    ],
)
def test_impossible_spaces_are_refused(space, message):
    with pytest.raises(ValueError, match=message):
        jmoea.Problem.from_simulator(dict, space, minimize=["f"])


def test_a_rule_that_nothing_meets_is_refused():
    with pytest.raises(ValueError, match="no design was found that meets requires"):
        jmoea.Problem(lambda x: x, [0, 0], 1, requires=lambda x: 3 - x.sum())


def test_the_front_of_one_objective_is_the_best_point(seed):
    def objective(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    best = optimize.minimize(objective, [0, 0], constraints=disc, tol=1e-12)
    problem = jmoea.Problem(objective, [-2, -2], 2, constraints=lambda x: x @ x - 1)
    result = jmoea.minimize(problem, evaluations=3000, costly=False, seed=seed)
    x, f = result.front()
    assert f.shape == (1, 1) and f[0, 0] == pytest.approx(best.fun, abs=1e-3)
    np.testing.assert_array_equal(result.pick()[0], x[0])
    assert "x1" in repr(result.explain()) and result.plot().lines


def test_the_hypervolume_of_one_objective_is_a_length():
    assert indicators.hypervolume(jnp.array([[3.0], [1.5], [7.0]]), jnp.array([4.0])) == 2.5

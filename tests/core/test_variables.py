"""Named variables: what functions get, the way back, and mistakes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import jmoea
from jmoea import problems
from jmoea.variables import Binary, Choice, Integer, Permutation, Real

SPACE = {
    "width": Real([0.1, -1], 2.0, shape=(2, 2)),
    "rate": Real(1e-5, 1e-1, log=True),
    "teeth": Integer(-2, 3),
    "alloy": Choice(["steel", None, 1], shape=2),
    "gauge": Choice([0.3, 0.1, 7]),
    "fitted": Binary(shape=3),
    "order": Permutation(4),
}
DESIGN = {"width": [[0.1, 2], [1, -1]], "rate": 1e-5, "teeth": 3, "alloy": [1, "steel"]}
DESIGN |= {"gauge": 0.1, "fitted": [True, False, True], "order": [2, 0, 3, 1]}


def values(design):
    return {
        "mass": design["width"].sum() * design["teeth"],
        "cost": design["rate"] * design["gauge"],
    }


PROBLEM = jmoea.Problem.over(SPACE, values)
repair = jax.jit(PROBLEM.repair)


@pytest.mark.parametrize("bits", [32, 64])
def test_a_function_gets_each_variable_in_its_natural_type(bits):
    with jax.enable_x64(bits == 64):
        problem = jmoea.Problem.over(SPACE, values)
        x = jnp.asarray(problem.encode(DESIGN))
        design, slopes = problem.decode(x), jax.jacrev(problem.evaluate)(x)
        np.testing.assert_allclose(problem.evaluate(x), [6.3, 1e-6], rtol=1e-5)
    assert "".join(a.dtype.kind for a in design.values()) == "ffiifbi"
    assert design["width"].dtype.itemsize * 8 == bits and float(design["rate"]) >= 1e-5
    assert design["alloy"].tolist() == [2, 0] and design["order"].tolist() == [2, 0, 3, 1]
    # Only real variables have slopes, also at a bound; that of the rate is by its logarithm.
    expected = [[3] * 4 + [0] * 12, [0] * 4 + [1e-6] + [0] * 11]
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)
    assert problem.objective_names == ["mass", "cost"]


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.1, 3, 1e6]))
def test_any_point_is_repaired_to_a_design_that_survives_the_round_trip(seed, scale):
    x = np.asarray(repair(np.random.default_rng(seed).normal(0, scale, (2, 3, PROBLEM.n_var))))
    np.testing.assert_array_equal(repair(x), x)
    for decoded in (PROBLEM.decode(x), PROBLEM.decode(jnp.asarray(x))):
        np.testing.assert_allclose(PROBLEM.encode(decoded), x, rtol=1e-6)
    plain = [PROBLEM.space.plain(point.astype(float)) for point in x[0]]
    np.testing.assert_allclose(PROBLEM.encode(plain), x[0], rtol=1e-6)


def test_samples_are_uniform():
    designs = PROBLEM.decode(
        np.asarray(jax.jit(PROBLEM.sample, static_argnums=1)(jax.random.key(0), 6000))
    )
    designs["rate"] = np.floor(np.log10(designs["rate"]))
    for name, count in {"rate": 4, "teeth": 6, "alloy": 9, "fitted": 8, "order": 24}.items():
        counts = np.unique(designs[name], axis=0, return_counts=True)[1]
        assert len(counts) == count and chisquare(counts).pvalue > 1e-3, name


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (Real(2, 1), "low = 2 exceeds high = 1"),
        (Integer([0, 5], 3), "low = 5 exceeds"),
        (Real(0, 1, log=True), "log scale needs low above 0"),
        (Real(0, np.inf), "finite"),
        (Real([0, 1], 2, shape=3), "fit its shape"),
        (Choice([]), "empty"),
        (Choice("abc"), "must be a list"),
        (Choice([1, 2, 1.0]), "distinct"),
        (Integer(0, 2**24 + 1), "exactly only up to 16,777,216.*x64"),
        (Integer(0.5, 3), "whole numbers"),
        (Binary(shape=0), "shape must be at least 1"),
        (Permutation(2.5), "length must be a whole number"),
        ((0, 1), "must be a Real, Integer"),
    ],
)
def test_a_bad_variable_is_named(variable, message):
    with pytest.raises(ValueError, match=f"variable 'gap'.*{message}"):
        jmoea.Problem.over(SPACE | {"gap": variable}, values)


@pytest.mark.parametrize(
    "change",
    [
        {"teeth": 1.5},
        {"teeth": 4},
        {"rate": 0},
        {"alloy": ["tin", 1]},
        {"gauge": 0.2},
        {"order": [0, 0, 1, 2]},
        {"fitted": [1, 0]},
        {"width": "wide"},
    ],
    ids=str,
)
def test_a_bad_design_is_named(change):
    with pytest.raises(ValueError, match=f"variable '{next(iter(change))}'"):
        PROBLEM.encode(DESIGN | change)


def test_other_mistakes():
    with pytest.raises(ValueError, match=r"looked up 'teth'.*'teeth'"):
        jmoea.Problem.over(SPACE, lambda d: [d["teth"], 1])
    with pytest.raises(ValueError, match="from_simulator"):
        jmoea.Problem.over(SPACE, lambda d: np.sin(d["width"])[0])
    with pytest.raises(ValueError, match=r"teeth cannot be 0\.5"):
        jmoea.minimize(PROBLEM, evaluations=99, start=PROBLEM.encode(DESIGN) - 2.5 * np.eye(16)[5])
    with pytest.raises(ValueError, match="come from their space"):
        PROBLEM.replace(lower=PROBLEM.lower - 1)
    with pytest.raises(ValueError, match="cannot be rotated"):
        problems.Rotated(PROBLEM)
    assert PROBLEM.replace(maximize=True).objective_names == ["mass", "cost"]


def test_float64_holds_larger_integers(x64):
    problem = jmoea.Problem.over({"n": Integer(0, 2**53)}, lambda d: [d["n"] % 2, -d["n"]])
    assert problem.evaluate(problem.encode({"n": 2**53 - 1}))[0] == 1
    with pytest.raises(ValueError, match="exactly only"):
        jmoea.Problem.over({"n": Integer(0, 2**53 + 1)}, problem.objectives)


@pytest.mark.parametrize(
    "is_steel",
    [
        lambda d: d["alloy"][1] == "steel",
        lambda d: ~jnp.any(d["alloy"] != "steel"),
        lambda d: sum(index in ("steel", "tin") for index in d["alloy"]),
    ],
)
@pytest.mark.parametrize("wrap", [lambda fn: fn, jax.jit])
def test_an_index_compared_with_its_options_text_is_refused(is_steel, wrap):
    with pytest.raises(ValueError, match=r"'alloy' with 'steel'.*\.index\('steel'\)"):
        jmoea.Problem.over(SPACE, wrap(lambda d: [d["rate"] * is_steel(d), -d["rate"]]))


def test_names_from_dicts():
    def limit(design):
        return {"sag": design["rate"], "fit": design["teeth"]}

    roles = {"constraints": limit, "equalities": lambda d: {"fit": d["rate"]}}
    problem = jmoea.Problem.over(SPACE, values, maximize=["cost"], **roles)
    assert problem.constraint_names == ["sag", "fit", "fit (equalities)"]
    assert problem.maximize == (False, True)
    with pytest.raises(ValueError, match="'cots' is not valid for maximize"):
        problem.replace(maximize="cots")


def test_of_many_designs_the_bad_one_is_named():
    table = {name: [value] * 3 for name, value in DESIGN.items()} | {"rate": [0.01, 0.5, 0.6]}
    with pytest.raises(ValueError, match=r"^start.*'rate'.*cannot be 0\.5, as in design 1$"):
        jmoea.minimize(PROBLEM, evaluations=99, start=table)

"""Equalities and constraint values, from the problem to every way of running it."""

import csv
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.core.problem import Problem as PymooProblem

import jmoea
from jmoea import Population, Problem, algorithms, problems
from jmoea.cli import main
from jmoea.results.dataset import CONSTRAINTS, Table

KEY = jax.random.key(0)


def two(x):
    return x[:2]


def cap(x):
    return x[0] - 0.9


def lines(x):
    return jnp.stack([x[0] + x[1] - 1, x[2] - 0.5])


BAND = Problem(two, np.zeros(3), 1, constraints=cap, equalities=lines, tolerance=[0.05, 0.2])
ALGO = algorithms.GDE3(BAND, 12)


def feasible(x):
    return (x[:, 0] <= 0.9) & (abs(x[:, 0] + x[:, 1] - 1) <= 0.05) & (abs(x[:, 2] - 0.5) <= 0.2)


@given(st.integers(0, 2**31))
def test_feasibility_and_values_follow_the_definition(seed):
    x = np.random.default_rng(seed).random((200, 3), np.float32)
    points = jax.jit(Problem.assess)(BAND, x)
    np.testing.assert_array_equal(points.feasible, feasible(x))
    np.testing.assert_array_equal((BAND.constraint_values(x) <= 0).all(axis=1), feasible(x))
    expected = np.c_[x[:, 0] - 0.9, x[:, 0] + x[:, 1] - 1, x[:, 2] - 0.5]
    np.testing.assert_allclose(points.constraints, expected, atol=1e-6)


def test_wrappers_keep_equalities():
    moved, x = problems.Shifted(BAND, 2.0), np.array([[0.4, 0.6, 0.5], [0.4, 0.4, 0.5]])
    assert moved.assess(jnp.asarray(x + 2)).feasible.tolist() == [True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tolerance": [1, 1, 1]}, "one for each of the 2 equalities"),
        ({"tolerance": -1}, "tolerance must be finite and at least 0"),
        ({"tolerance": np.nan}, "tolerance must be finite"),
        ({"equalities": 0}, "equalities must be a function"),
        ({"equalities": np.sin}, "equalities failed.*\n.*from_numpy"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        BAND.replace(**arguments)


def test_a_tolerance_that_the_type_cannot_resolve_is_warned_about(recwarn):
    def watts(x):
        return jnp.stack([x[0] - x[1], 1e6 * (x.sum() - 1)])

    with pytest.warns(RuntimeWarning, match=r"float32.*equalities\[1\].*jax_enable_x64"):
        Problem(two, np.zeros(3), 1, equalities=watts)
    with pytest.warns(RuntimeWarning, match="tolerance 1e-12"):
        Problem.from_numpy(two, np.zeros(3), 1, 2, equalities=cap, tolerance=1e-12)
    Problem(two, np.zeros(3), 1, equalities=watts, tolerance=[1e-6, 1])
    Problem(two, np.zeros(3), 1, equalities=lambda x: 1e-9 * cap(x), tolerance=1e-13)
    with jax.enable_x64(True):
        Problem(two, np.zeros(3), 1, equalities=watts)
    assert not recwarn


def test_ask_and_tell_take_equalities():
    state = ALGO.init(KEY)
    x, asked = jax.jit(ALGO.ask)(state, KEY)
    f, g, h = BAND.evaluate(x), BAND.inequality_values(x), BAND.equality_values(x)
    tell = jax.jit(ALGO.tell)
    told = tell(asked, x, f, g, equalities=h)
    chex.assert_trees_all_close(told, jax.jit(ALGO.step)(state, KEY), atol=1e-6)
    for values in (g, np.c_[g, h]):
        with pytest.raises(ValueError, match=r"has equalities.*equalities="):
            ALGO.tell(asked, x, f, values)


def test_a_sweep_varies_the_tolerance_and_keeps_the_values(seeds):
    algo, grid = (
        ALGO.replace(problem=BAND.replace(tolerance=0.1)),
        {"problem.tolerance": [0.02, 0.2]},
    )
    data = jmoea.sweep(algo, grid=grid, seeds=seeds(2), evaluations=6000, path="out")
    x = data.x.values
    np.testing.assert_allclose(data.constraints, BAND.signed_constraints(x), atol=1e-6)
    # The front presses against the lower edge of the band.
    np.testing.assert_allclose(x[..., :2].sum(axis=-1).min(axis=(1, 2)), [0.98, 0.8], atol=0.005)
    assert jmoea.load("out").identical(data)


def test_a_metric_may_be_called_constraints():
    data = jmoea.sweep(ALGO, seeds=1, evaluations=600, metrics={"constraints": jnp.min})
    assert data.constraints.dims == ("seed", "record")
    assert data["population.constraints"].shape == (1, 12, 3)


def test_an_archive_keeps_the_values(seed):
    result = jmoea.run(ALGO, jax.random.key(seed), evaluations=1200, archive=200)
    x, (g, h) = result.front()[0], result.constraints()
    assert len(x) > 12 and feasible(x).all()
    np.testing.assert_allclose(np.c_[g, h], BAND.signed_constraints(x), atol=1e-6)


def test_a_constraint_that_is_always_nan_is_named():
    problem = BAND.replace(equalities=lambda x: jnp.stack([x[0], jnp.log(-1 - x[0])]))
    with pytest.raises(ValueError, match=r"NaN or an infinity in equalities\[1\];"):
        jmoea.run(ALGO.replace(problem=problem), KEY, evaluations=12)


def test_a_pymoo_problems_equalities_keep_their_signs():
    class Line(PymooProblem):
        def _evaluate(self, x, out):
            out["F"], out["G"], out["H"] = x, x[:, 0] - 0.9, x.sum(axis=1) - 1

    theirs = Line(n_var=2, n_obj=2, n_ieq_constr=1, n_eq_constr=1, xl=0, xu=1)
    problem, x = problems.from_pymoo(theirs, tolerance=0.1), jnp.array([[0.25, 0.25]])
    np.testing.assert_allclose(problem.assess(x).constraints, [[-0.65, -0.5]], rtol=1e-6)
    np.testing.assert_allclose(problem.constraint_values(x), [[-0.65, 0.4]], rtol=1e-6)
    x = jnp.array([[0.25, 0.25], [0.5, 0.55]])
    told = algorithms.NSGA2(problem, 2).init(KEY, x, f=x, constraints=problem.constraint_values(x))
    np.testing.assert_allclose(told.population.violation, [0, 0.4], rtol=1e-6)


def test_a_new_violation_keeps_the_structure_but_not_the_values():
    points = BAND.assess(jnp.zeros((2, 3)))
    changed = points.replace(violation=jnp.zeros(2))
    assert jax.tree.structure(changed) == jax.tree.structure(points)
    assert np.isinf(changed.constraints).all()


def test_a_column_narrower_than_the_population_is_padded():
    table = Table({"seed": [0, 1]}, [10], {})
    table.add(np.array([0]), {"violation": np.zeros((1, 8))})
    table.add(np.array([1]), {"violation": np.zeros((1, 4)), CONSTRAINTS: np.ones((1, 4, 2))})
    assert table.dataset().constraints.count("individual").values.tolist() == [[0, 0], [4, 4]]


def test_an_algorithm_that_makes_its_populations_by_hand_still_runs(seed):
    class Greedy(jmoea.Algorithm):
        def propose(self, state, random):
            return self.problem.sample(random, self.pop_size), state

        def update(self, state, offspring):
            old = state.population
            pool = Population(old.x, old.f, old.violation).join(offspring)
            rows = jnp.argsort(pool.violation)[: self.pop_size]
            return state.replace(
                population=Population(pool.x[rows], pool.f[rows], pool.violation[rows])
            )

    result = jmoea.run(Greedy(BAND, 12), jax.random.key(seed), evaluations=1200)
    assert feasible(result.front()[0]).all() and np.isnan(result.constraints()[1]).all()


def test_the_command_line_writes_the_values(capsys, seed):
    Path("own.py").write_text(
        "import jmoea\n"
        "p = jmoea.Problem(lambda x: x, [0, 0], 1, equalities=lambda x: x.sum() - 1)\n"
    )
    settings = ["--set", "pop_size=10", "--set", "problem.tolerance=0.05", f"--seed={seed}"]
    assert main(["run", "own.py:p", "-a", "gde3", *settings, "-e", "500", "-o", "out"]) == 0
    values = list(csv.DictReader(Path("out/constraints.csv").read_text().splitlines()))
    x = np.loadtxt("out/front.csv", delimiter=",", skiprows=1)[:, 2:]
    h = [float(row["equalities[0]"]) for row in values]
    np.testing.assert_allclose(h, x.sum(axis=1) - 1, atol=1e-6)
    assert 0.01 < np.abs(h).max() <= 0.05 and "equalities[0]" in capsys.readouterr().out

"""Runs that format 1 stored part way, most of them constrained, open whole and go on."""

import json
import shutil
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.core.problem import Problem as PymooProblem

import jmoea
from jmoea import algorithms, problems
from jmoea import local_search as ls
from jmoea.storage.configuration import Configuration, require_same
from jmoea.storage.migration import by_path
from jmoea.storage.states import restored

FOLDER, KEY = Path(__file__).with_name("format-1-constrained"), jax.random.key(0)
TNK = problems.get("tnk")
MAKERS = {
    "auto": lambda: algorithms.Auto(TNK, 9),
    "auto-unconstrained": lambda: algorithms.Auto(problems.get("zdt1", n_var=3), 9),
    "memetic-auto": lambda: algorithms.Memetic(algorithms.Auto(TNK, 9), ls.MGDA()),
    "decmo2": lambda: algorithms.DECMO2(TNK, 9),
    "moma2": lambda: algorithms.MOMA2(TNK, 9),
    "gradient": lambda: ls.LocalSearch(TNK, 9, engine=ls.HypervolumeGradient()),
    "newton": lambda: ls.LocalSearch(TNK, 9, engine=ls.HypervolumeNewton()),
    "archive": lambda: algorithms.GDE3(TNK, 9),
}


def volume(population):
    return jmoea.indicators.hypervolume(population.feasible_f, 1.5)


@pytest.mark.parametrize("name", MAKERS)
def test_a_state_opens_with_its_constraint_values(name):
    algo, stored = MAKERS[name](), np.load(FOLDER / f"{name}.npz")
    state = jmoea.load_state(FOLDER / f"{name}.npz", algo)
    np.testing.assert_array_equal(state.population.x, stored["state.population.x"])
    assert state.evaluations == stored["state.evaluations"] > 200
    expected = algo.problem.assess(state.population.x).constraints
    chex.assert_trees_all_close(state.population.constraints, expected, atol=1e-6)
    if name == "archive":
        result = jmoea.Result(TNK, state, {})
        expected = TNK.constraint_values(result.front()[0])
        assert len(expected) > 5 and np.allclose(result.constraints()[0], expected, atol=1e-6)


def test_arms_of_format_4_keep_their_own_rows():
    """Its arms were the five of variation, the gradient or none, gap, crossing, the surrogate."""
    folder = Path(__file__).with_name("format-4-arms")
    host = jmoea.Problem.from_numpy(abs, TNK.lower, TNK.upper, 2, constraints=abs, n_constraints=2)
    for name, algo, rows in [
        ("traced", algorithms.Auto(TNK, 9), [0, 1, 2, 3, 4, 5, 7]),
        ("host", algorithms.Auto(host, 9, batch=4, budget=1500), [0, 1, 2, 3, 4, 6, None, 7]),
    ]:
        stored, state = (
            np.load(folder / f"{name}.npz"),
            jmoea.load_state(folder / f"{name}.npz", algo),
        )
        assert state.spent.tolist() == [0 if i is None else stored["state.spent"][i] for i in rows]
        assert state.arm == (rows.index(stored["state.arm"]) if stored["state.arm"] in rows else 0)
        crossing = [arm.name for arm in algo.arms].index("crossing")
        expected = stored["state.restoration.waiting.tries"][rows[crossing]]
        np.testing.assert_array_equal(state.restoration.waiting.tries[crossing], expected)


def test_the_scouts_keep_what_they_knew():
    stored = np.load(FOLDER / "auto-unconstrained.npz")
    state = jmoea.load_state(FOLDER / "auto-unconstrained.npz", MAKERS["auto-unconstrained"]())
    assert stored["state.scouts.turns"].any()
    np.testing.assert_array_equal(state.scouts.memory.y, stored["state.scouts.turns"])
    np.testing.assert_array_equal(state.scouts.goal.scale, stored["state.scouts.scale"])
    np.testing.assert_array_equal(state.elders, stored["state.elders"])


@pytest.mark.parametrize("name", ["auto", "gradient"])
def test_a_state_goes_on_improving(name, seed):
    algo = MAKERS[name]()
    state = jmoea.load_state(FOLDER / f"{name}.npz", algo)
    later = jmoea.run(algo, jax.random.key(seed), evaluations=3000, state=state).state
    assert volume(later.population) > volume(state.population)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(later))


def test_the_checkpoint_of_a_pymoo_problem_with_an_equality_resumes_without_repeating_calls():
    class Line(PymooProblem):
        def _evaluate(self, x, out):
            calls.append(len(x))
            out["F"], out["H"] = x, x.sum(axis=1) - 1

    calls, line = [], Line(n_var=2, n_obj=2, n_eq_constr=1, xl=0, xu=1)
    shutil.copy(FOLDER / "pymoo.npz", "run.npz")
    problem = problems.from_pymoo(line, tolerance=0.05)
    result = jmoea.minimize(problem, evaluations=2500, checkpoint="run.npz")
    assert sum(calls) == 500 and result.evaluations == 2500
    assert np.isfinite(result.constraints()[1]).any()
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.state))


def test_an_unfinished_sweep_resumes():
    shutil.copytree(FOLDER / "sweep", "out")
    before = jmoea.load("out")
    Path("out/chunks/000000001.npz").unlink()
    data = jmoea.sweep(algorithms.GDE3(TNK, 9), seeds=2, evaluations=300, path="out")
    np.testing.assert_array_equal(data.f[0], before.f[0])
    assert np.isnan(data.constraints[0]).all() and (data.constraints[1] <= 0).all()
    assert jmoea.load("out").identical(data)


def test_bounds_that_were_taken_from_another_problem_still_match():
    stored = json.loads((FOLDER / "sweep/manifest.json").read_text())["configuration"]
    bounds = {key: value for key, value in stored.items() if key.endswith(("lower", "upper"))}
    copy = jmoea.Problem(TNK.objectives, TNK.lower, TNK.upper)
    assert bounds["algorithm.problem.upper"] != copy.upper.tolist()
    require_same("out", bounds, Configuration({"algorithm": algorithms.GDE3(copy, 9)}))


def test_a_setting_that_a_file_lacks_counts_as_its_default():
    algo = algorithms.MOEAD(TNK, 9)
    stored = Configuration({"algorithm": algo}).described
    del stored["algorithm.normalize"]
    require_same("out", stored, Configuration({"algorithm": algo}))
    with pytest.raises(ValueError, match="normalize: stored False, now True"):
        require_same("out", stored, Configuration({"algorithm": algo.replace(normalize=True)}))


def test_a_large_decmo2_keeps_every_other_of_its_stored_neighbours():
    algo = algorithms.DECMO2(TNK, 1100)
    state = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), jax.eval_shape(algo.init, KEY))
    whole = np.tile(np.arange(550, dtype=np.int32), (1100, 1))
    arrays = by_path(state.replace(neighbours=whole))
    found = restored(Path("old.npz"), {"format": 3}, arrays, algo).neighbours
    assert found[7].tolist() == list(range(0, 550, 2))


def test_a_users_own_field_named_pending_is_left_as_it_was_stored():
    class Queued(jmoea.State):
        pending: jmoea.Population

    class Queueing(jmoea.Algorithm):
        def start(self, state, key):
            return state.extend(Queued, pending=state.population)

    algo = Queueing(TNK, 4)
    state = algo.init(KEY)
    found = restored(Path("old.npz"), {"format": 5}, jax.device_get(by_path(state)), algo)
    chex.assert_trees_all_equal(found, state)


def narrow_box():
    def objectives(x):
        return jnp.stack([x[0], -x.sum()])

    return algorithms.GDE3(
        problems.Shifted(jmoea.Problem(objectives, [1000.1] * 101, 1000.4), 1), 4
    )


def test_what_was_stored_before_bounds_rounded_inward_resumes():
    shutil.copytree(FOLDER.with_name("format-1-bounds"), "old")
    algo, before = narrow_box(), jmoea.load("old/sweep")
    assert jmoea.sweep(algo, seeds=1, evaluations=8, path="old/sweep").identical(before)
    call = {"evaluations": 16, "algorithm": algo, "checkpoint": "old/run.npz"}
    assert jmoea.minimize(algo.problem, **call).state.generation == 3
    wider = problems.Shifted(algo.problem.problem.replace(upper=1000.4001), 1)
    with pytest.raises(ValueError, match="upper"):
        jmoea.minimize(wider, **call)

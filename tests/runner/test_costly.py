"""The default on costly functions. One shape of problem serves most tests, so it compiles once."""

import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoea
from jmoea.variables import Choice, Integer, Real

runs_long = pytest.mark.usefixtures("optimised")

SPACE = {"t": Real(-1, 2), "u": Real(-1, 1), "k": Integer(0, 9), "c": Choice(["a", "b", "c"])}


def designed(calls=None, objectives=lambda f: f, fails=lambda design: False, least=0.0, **options):
    """The front is (t², (1 - t)²), where u = `least`, k = 3 and c = "b"."""

    def simulate(design):
        if calls is not None:
            calls.append(tuple(design.values()))
        t, u = design["t"], design["u"]
        amiss = (u + 0.3) ** 2 - (least + 0.3) ** 2
        amiss += abs(design["k"] - 3) / 10 + (design["c"] != "b") / 3
        a, b = objectives(np.array([t**2, (1 - t) ** 2]) + amiss)
        return {"a": np.nan if fails(design) else a, "b": b, "u": u}

    roles = {"minimize": ["a", "b"], "limits": {"u": (least, None)}}
    return jmoea.Problem.from_simulator(simulate, SPACE, **roles, **options)


def share(f):
    return moocore.hypervolume(f, ref=1.1) / (1.1**2 - 1 / 6)


@runs_long
def test_sixty_evaluations_find_a_constrained_mixed_front(seed):
    result = jmoea.minimize(designed(), evaluations=60, seed=seed)
    assert share(result.front()[1]) > 0.95
    assert result.trials.equals(jmoea.minimize(designed(), evaluations=60, seed=seed).trials)


@runs_long
def test_a_small_feasible_region_is_found(seed):
    assert share(jmoea.minimize(designed(least=0.98), evaluations=60, seed=seed).front()[1]) > 0.9


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e20, 0), (1, 1e3)])
@runs_long
def test_units_do_not_matter(scale, offset, seed):
    result = jmoea.minimize(
        designed(objectives=lambda f: f * scale + offset), evaluations=60, seed=seed
    )
    assert share((result.front()[1] - offset) / scale) > 0.95


@runs_long
def test_a_heavy_tail_does_not_hide_the_front(seed):
    problem = designed(objectives=lambda f: np.where(f > 1, np.exp(4 * (f - 1)), f))
    assert share(jmoea.minimize(problem, evaluations=80, seed=seed).front()[1]) > 0.93


@runs_long
def test_a_huge_value_for_bad_designs_does_not_hide_the_front(seed):
    problem = designed(objectives=lambda f: np.where(f.sum() > 2.5, 1e15, f))
    assert share(jmoea.minimize(problem, evaluations=80, seed=seed).front()[1]) > 0.9


@runs_long
def test_designs_that_fail_are_avoided(seeds):
    # The failures hide the half of the front that a process would go on asking for.
    problem, t = designed(fails=lambda design: design["t"] > 0.5), np.linspace(0, 0.5, 500)

    def finds_the_rest(seed):
        with pytest.warns(RuntimeWarning, match="gave NaN"):
            result = jmoea.minimize(problem, evaluations=80, seed=seed)
        assert result.non_finite < 50  # 12 to 34; without the model of failures, 68 or more
        return share(result.front()[1]) > 0.95 * share(np.c_[t**2, (1 - t) ** 2])

    # One run in ten falls short, mostly by missing c = "b". Without that model, every run does.
    assert any(map(finds_the_rest, seeds(4)))


@runs_long
def test_constant_objectives_still_spend_the_budget():
    with warnings.catch_warnings(action="ignore"):
        assert (
            jmoea.minimize(designed(objectives=lambda f: 0 * f), evaluations=40).evaluations == 40
        )


@runs_long
def test_the_model_learns_from_every_trial_of_a_start(seed):
    first = jmoea.minimize(designed(), evaluations=60, seed=seed)
    second = jmoea.minimize(designed(), evaluations=10, seed=seed, start=first)
    assert second.state.arms["surrogate"].history.used.sum() == 70
    assert share(second.front()[1]) > share(first.front()[1])


def test_workers_get_distinct_good_points_while_others_are_under_way(seed):
    calls = []
    with ThreadPoolExecutor(4) as pool:
        result = jmoea.minimize(designed(calls, executor=pool), evaluations=100, seed=seed)
    t = np.sort(result.to_pandas().t)
    assert len(set(calls)) == 100 and share(result.front()[1]) > 0.96
    assert (np.diff(t) < 1e-3).mean() < 0.1


def spheres(x):
    return np.column_stack([(x**2).sum(axis=1), ((x - 1) ** 2).sum(axis=1)])


def test_a_fixed_variable_is_not_explored(seed):
    problem = jmoea.Problem.from_numpy(spheres, [-2, 0.5, -2], [2, 0.5, 2], n_obj=2)
    result = jmoea.minimize(problem, evaluations=40, seed=seed)
    assert result.state.generation == 32 and share((result.front()[1] - 0.25) / 2) > 0.97


def test_a_run_that_is_stopped_as_it_turns_cheap_keeps_its_start(seed):
    def stopping(x):
        if len(x) > 50 and not stops:
            stops.append(len(x))
            raise KeyboardInterrupt
        return spheres(x)

    stops, call = [], {"checkpoint": "run.npz", "ignore_changes": True}
    problem = jmoea.Problem.from_numpy(stopping, [-2] * 3, 2, n_obj=2)
    short = jmoea.minimize(problem, evaluations=40, seed=seed, **call)
    call["costly"] = False
    with pytest.raises(KeyboardInterrupt):
        jmoea.minimize(problem, evaluations=3000, seed=seed, **call)
    begun = jmoea.minimize(
        problem, evaluations=3000, seed=seed, callback=lambda result: True, **call
    )
    assert stops == [60] and begun.evaluations == 100
    assert share(begun.population.f / 3) >= share(short.front()[1] / 3) - 1e-6


@runs_long
def test_a_longer_run_begins_with_a_shorter_one_and_its_surrogate_yields(seed):
    problem = jmoea.Problem.from_numpy(spheres, [-2] * 3, 2, n_obj=2)
    short = jmoea.minimize(problem, evaluations=40, seed=seed, checkpoint="run.npz")
    middling = jmoea.minimize(problem, evaluations=350, seed=seed)
    long = jmoea.minimize(problem, callback=lambda r: r.evaluations > 1500, seed=seed)
    assert long.trials[:350].equals(middling.trials) and long.trials[:40].equals(short.trials)
    assert 292 <= long.state.spent[-1] < 510 and long.state.spent[-2] > 100
    assert long.population.feasible.all() and share(long.front()[1] / 3) > 0.997
    resumed = jmoea.minimize(problem, evaluations=350, seed=seed, checkpoint="run.npz")
    assert resumed.trials[:40].equals(short.trials) and resumed.state.spent[-2] > 0


def test_costly_is_only_for_the_default():
    problem = jmoea.Problem.from_numpy(spheres, [-2] * 3, 2, n_obj=2)
    for algorithm in ("nsga2", jmoea.algorithms.Auto(problem)):
        with pytest.raises(ValueError, match="costly sets up the default"):
            jmoea.minimize(problem, evaluations=200, algorithm=algorithm, costly=True)


def test_a_jax_function_keeps_all_that_it_finds_and_outgrows_the_surrogate(seed):
    problem = jmoea.Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]) / 3, [-2] * 3, 2)
    short = jmoea.minimize(problem, evaluations=40, seed=seed, checkpoint="run.npz")
    assert len(short.front()[0]) > short.population.size and share(short.front()[1]) > 0.95
    seen = []
    long = jmoea.minimize(
        problem, evaluations=5000, seed=seed, checkpoint="run.npz", callback=seen.append
    )
    assert 4980 < long.evaluations <= 5000 and long.state.reverse_passes > 0
    assert seen[0].evaluations > 40 and share(seen[0].front()[1]) >= share(short.front()[1]) - 1e-3


@pytest.mark.parametrize("folder", ["format-1-black-box", "format-3"])
def test_a_run_from_before_these_arms_opens_and_goes_on(folder):
    shutil.copy(Path(__file__).with_name(folder) / "run.npz", "run.npz")
    problem, stored = (
        jmoea.Problem.from_numpy(spheres, [-2] * 3, 2, n_obj=2),
        dict(np.load("run.npz")),
    )
    for budget, arm in [(None, "covariance"), (1000, "surrogate"), (200, "surrogate")]:
        state = jmoea.load_state("run.npz", jmoea.algorithms.Auto(problem, 10, budget=budget))
        np.testing.assert_array_equal(state.population.x, stored["state.population.x"])
        assert arm in state.arms and state.evaluations == 200
        assert budget == 200 or np.trim_zeros(state.spent, "b").tolist() == [*stored["state.spent"]]
    result = jmoea.minimize(problem, evaluations=2000, checkpoint="run.npz")
    assert result.evaluations == 2000 and result.state.spent[-1] > 0

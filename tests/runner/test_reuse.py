"""A simulator's trials outlive a change of objectives, limits, bounds or algorithm."""

import moocore
import numpy as np
import pandas as pd
import pytest

import jmoea
from jmoea import algorithms, problems
from jmoea.variables import Choice, Real

SPACE = {"t": Real(0, 1), "size": Real(0.1, 10, log=True), "alloy": Choice(["tin", "lead", "zinc"])}
ROLES = {"minimize": ["cost"], "maximize": ["lift"], "limits": {"stress": (None, 0.7)}}
calls = []


def outputs(design):
    t, size, is_tin = design["t"], design["size"], design["alloy"] == "tin"
    loads = {"stress": np.array([t / 2, t]), "mass": size * (2 - t)}
    return {"cost": size + is_tin, "lift": t * size * (1 + is_tin)} | loads


def simulate(design):
    calls.append(design)
    return outputs(design)


def solve(evaluations, space=SPACE, fn=simulate, size=10, **roles):
    call = {
        key: roles.pop(key) for key in ("start", "ignore_changes", "checkpoint") if key in roles
    }
    problem = jmoea.Problem.from_simulator(fn, space, **ROLES | roles)
    calls.clear()
    algorithm = algorithms.GDE3(problem, size)
    return jmoea.minimize(problem, evaluations=evaluations, algorithm=algorithm, **call)


@pytest.fixture(scope="module")
def first():
    return solve(80)


@pytest.mark.parametrize(
    ("change", "objectives", "limit"),
    [
        ({"limits": {"stress": (None, 0.4)}}, ["cost", "lift"], 0.4),
        ({"minimize": ["mass"]}, ["mass", "lift"], 0.7),
        ({"space": SPACE | {"size": Real(0.05, 20)}}, ["cost", "lift"], 0.7),
        ({"size": 6}, ["cost", "lift"], 0.7),
    ],
    ids=["limit", "objective", "bound", "algorithm"],
)
def test_every_trial_is_reused(first, change, objectives, limit):
    later = solve(10, start=first, **change)
    trials = later.trials
    assert later.evaluations == len(calls) == 10 and len(trials) == 90
    pd.testing.assert_frame_equal(trials[:80], first.trials, check_like=True)
    f = trials[trials.t <= limit][objectives].to_numpy()
    expected = moocore.filter_dominated(f, maximise=[False, True])
    assert sorted(later.front()[1].tolist()) == sorted(expected.tolist())


def test_the_state_is_rebuilt_from_the_best_trials_under_the_new_limit(first):
    strictest = first.trials.t.nsmallest(12).max()
    later = solve(1, start=first, limits={"stress": (None, strictest)})
    assert later.population.feasible.all()


def test_trials_outside_narrower_bounds_are_kept_but_are_not_on_the_front(first):
    later = solve(10, SPACE | {"t": Real(0, 0.3)}, start=first)
    trials = later.trials
    assert len(trials) == 90 and trials.excluded.tolist() == (trials.t > 0.3).tolist()
    assert later.to_pandas().t.max() <= 0.3 < first.to_pandas().t.max()


def test_trials_of_an_option_that_is_gone_are_left_out_with_a_warning(first):
    inside = first.trials.query("alloy != 'lead'").reset_index(drop=True)
    with pytest.warns(RuntimeWarning, match=f"{80 - len(inside)} of the 80 trials.*left out"):
        later = solve(10, SPACE | {"alloy": Choice(["zinc", "tin"])}, start=first)
    pd.testing.assert_frame_equal(later.trials[:-10], inside)


@pytest.mark.parametrize(
    "change",
    [
        {"limits": {"stress": (None, 0.4)}},
        {"minimize": ["mass"]},
        {"space": SPACE | {"t": Real(0, 2)}},
    ],
    ids=["limit", "objective", "bound"],
)
def test_a_checkpoint_keeps_its_trials_under_other_goals(change):
    earlier = solve(40, checkpoint="run.npz").trials
    later = solve(50, checkpoint="run.npz", **change)
    assert later.evaluations == len(later.trials) == 50 and len(calls) == 10
    pd.testing.assert_frame_equal(later.trials[:40], earlier, check_like=True)
    expected = later.trials.query(f"t <= {0.4 if 'limits' in change else 0.7}")
    expected = expected[[*change.get("minimize", ["cost"]), "lift"]]
    front = moocore.filter_dominated(expected.to_numpy(), maximise=[False, True])
    assert sorted(later.front()[1].tolist()) == sorted(front.tolist())
    pd.testing.assert_frame_equal(solve(50, checkpoint="run.npz", **change).trials, later.trials)


def test_a_table_with_outputs_costs_nothing_and_a_row_without_is_evaluated(first):
    table = first.trials.assign(stress=first.trials.t)[:12]
    table.loc[11, ["cost", "lift", "stress"]] = np.nan
    table.to_csv("earlier.csv", sep=";", decimal=",")
    for start in table, "earlier.csv":
        trials = solve(3, start=start).trials
        assert len(trials) == 14 and len(calls) == 3
        np.testing.assert_allclose(trials.cost[:12], first.trials.cost[:12], rtol=1e-6)


def test_another_function_under_other_roles_is_evaluated_again(first):
    call = {"fn": lambda d: outputs(d) | {"mass": 1.0}, "start": first, "minimize": ["mass"]}
    with pytest.warns(RuntimeWarning, match="the 80 trials in start are not reused"):
        later = solve(60, **call)
    assert len(later.trials) == 60 and (later.trials.mass == 1).all()
    assert len(solve(60, ignore_changes=True, **call).trials) == 140


def test_a_front_that_is_evaluated_again_is_moved_inside_narrower_bounds(first):
    call = {"fn": lambda d: outputs(d) | {"mass": 1.0}, "start": first}
    with pytest.warns(RuntimeWarning, match="not reused"):
        assert solve(60, SPACE | {"t": Real(0, 0.3)}, **call).trials.t.max() <= 0.3


def test_retrying_a_failure_that_was_given_refunds_nothing():
    call = {"evaluations": 16, "checkpoint": "run.npz", "retry_failed": True}
    call["algorithm"] = lambda problem: algorithms.GDE3(problem, 10)
    problem = jmoea.Problem.from_simulator(simulate, SPACE, minimize=["cost"], maximize=["lift"])
    calls.clear()
    given = [[0.5, 0, 1]], [[np.nan, np.nan]]
    jmoea.minimize(problem, **call | {"evaluations": 12, "retry_failed": False}, start=given)
    assert jmoea.minimize(problem, **call).evaluations == len(calls) == 16


def test_a_host_function_keeps_its_trials_in_another_box_or_other_coordinates():
    def bowls(x):
        return np.column_stack([(x**2).sum(axis=1), ((x - 1) ** 2).sum(axis=1)])

    wide, narrow = (jmoea.Problem.from_numpy(bowls, [low] * 2, 2, 2) for low in (-2, 0))
    call = {"algorithm": lambda problem: algorithms.GDE3(problem, 6)}
    earlier = jmoea.minimize(wide, evaluations=40, **call)
    later = jmoea.minimize(narrow, evaluations=6, start=earlier, **call)
    assert len(later.trials) == 46 and later.front()[0].min() >= 0
    x, f = jmoea.minimize(problems.Shifted(wide, 1), evaluations=6, start=earlier, **call).front()
    np.testing.assert_allclose(f, bowls(x - 1), atol=1e-5)

"""`from_simulator`, and names in tables, plots and files."""

import csv
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem

import jmoea
from jmoea import algorithms, problems
from jmoea.analysis import plots
from jmoea.cli import main
from jmoea.variables import Binary, Choice, Integer, Permutation, Real

SPACE = {"=span": Real(0.1, 2, log=True), "ribs": Integer(1, 9), "alloy": Choice(["=steel", "tin"])}
ROLES = {"minimize": ["$mass$"], "maximize": ["lift"], "limits": {"stress": (0.2, 1.5)}}


def simulate(design):
    span, ribs, is_tin = design["=span"], design["ribs"], design["alloy"] == "tin"
    outputs = {
        "lift": span * (1 + is_tin),
        "$mass$": span * ribs,
        "stress": span * (2 + is_tin) / ribs,
    }
    return outputs | {"ribs": ribs, "log": f"run of {ribs}", "loads": np.arange(ribs)}


def wing(fn=simulate, space=SPACE, **options):
    return jmoea.Problem.from_simulator(fn, space, **ROLES | options)


def solve(problem, **options):
    return jmoea.minimize(problem, **{"evaluations": 120, "algorithm": small} | options)


def small(problem):
    return algorithms.GDE3(problem, 10)


def sequential(problem):
    return algorithms.MOEADDE(problem, 10, order="sequential")


@pytest.mark.parametrize("algorithm", [None, sequential])
def test_one_call_per_design_and_every_output_is_kept(algorithm, seed):
    calls = []
    result = solve(wing(lambda d: calls.append(d) or simulate(d)), algorithm=algorithm, seed=seed)
    assert len(calls) == len({tuple(call.values()) for call in calls}) == 120
    assert {tuple(map(type, call.values())) for call in calls} == {(float, int, str)}
    assert all(0.1 <= call["=span"] <= 2 for call in calls)
    trials, front = result.trials, result.to_pandas()
    outputs = pd.DataFrame(map(simulate, calls)).rename(columns={"ribs": "ribs (output)"})
    pd.testing.assert_frame_equal(trials, pd.DataFrame(calls).join(outputs), check_like=True)
    assert list(front)[:6] == [*SPACE, "$mass$", "lift", "stress"]
    assert front.stress.between(0.2, 1.5).all() and front.lift.is_monotonic_increasing
    assert (front.log == "run of " + front.ribs.astype(str)).all() and len(front) > 5
    np.testing.assert_allclose(result.problem.encode(front), result.front()[0], rtol=1e-6)
    assert result.plot().get_xlabel() == r"\$mass\$"


def test_outputs_outlast_a_crash_and_a_changed_space_is_refused():
    calls = []

    def fragile(design):
        calls.append(design)
        return 1 / 0 if len(calls) == 37 else simulate(design)

    with pytest.raises(ZeroDivisionError):
        solve(wing(fragile), checkpoint="run.npz")
    resumed = solve(wing(fragile), checkpoint="run.npz")
    pd.testing.assert_frame_equal(resumed.trials, solve(wing()).trials)
    assert len(calls) == 121
    with pytest.raises(ValueError, match=r"space\.alloy: stored.*tin.*now.*lead"):
        solve(wing(fragile, SPACE | {"alloy": Choice(["=steel", "lead"])}), checkpoint="run.npz")
    relaxed = solve(wing(fragile, limits={"stress": (0.2, 2)}), checkpoint="run.npz")
    assert len(calls) == 121 and relaxed.trials.stress.equals(resumed.trials.stress)


def test_start_from_designs_or_from_a_result_with_other_options():
    design = {"=span": 0.5, "ribs": 2, "alloy": "tin"}
    first = solve(wing(), start=[design])
    assert first.trials.iloc[0][list(SPACE)].to_dict() == pytest.approx(design)
    reordered = wing(space=SPACE | {"alloy": Choice(["tin", "=steel"])})
    pd.testing.assert_frame_equal(solve(reordered, start=first).trials[:120], first.trials)


def test_a_small_space_ends_the_run():
    def count(design):
        calls.append(design)
        return {"a": design["order"][0] + design["on"], "b": -design["order"][0], "c": design["on"]}

    calls, space = [], {"order": Permutation(4), "on": Binary()}
    with ThreadPoolExecutor(2) as pool:
        roles = {"minimize": ["a", "b"], "limits": {"c": (1, 1)}, "executor": pool}
        result = solve(jmoea.Problem.from_simulator(count, space, **roles))
    assert result.reason == "exhausted" and len(calls) == len(result.trials.drop_duplicates()) == 48
    assert result.front()[1].tolist() == [[1, 0], [2, -1], [3, -2], [4, -3]]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"$mass$": 1, "lfit": 2, "stress": 1}, "no output 'lift'.*Is 'lfit' meant"),
        ({"$mass$": 1, "lift": 2}, "no output 'stress'"),
        ({"$mass$": 1, "lift": "high", "stress": 1}, "output 'lift' must be one number"),
        ([1, 2, 3], "must return a dict"),
    ],
)
def test_a_wrong_output_ends_the_run_by_name(returned, message):
    with pytest.raises(ValueError, match=message):
        solve(wing(lambda _: returned, on_error="continue"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"stress": (2, 1)}}, "output 'stress' are reversed"),
        ({"limits": {"stress": 2}}, r"output 'stress' must be \(lowest, highest\)"),
        ({"maximize": ["$mass$"]}, "named twice"),
        ({"minimize": [], "maximize": []}, "at least one output"),
    ],
)
def test_wrong_roles(options, message):
    with pytest.raises(ValueError, match=message):
        wing(**options)


def test_an_unmet_limit_is_named():
    with pytest.warns(RuntimeWarning, match="misses loads <= -1 by 1"):
        solve(wing(limits={"loads": (None, -1), "lift": (0, np.inf)}))


def test_a_task_can_go_to_another_process():
    task = pickle.dumps(wing(dict).objectives.fn)
    assert b"jax" not in task and b"alloy" in task


def test_names_reach_a_stored_sweep_and_its_plots():
    calls = []
    algo = small(wing(lambda d: calls.append(d) or simulate(d)))
    data = jmoea.sweep(algo, seeds=2, evaluations=40, path="out")
    assert jmoea.load("out").identical(data) and len(calls) == 80
    assert data["variable"].values.tolist() == ["log(=span)", "ribs", "alloy"]
    designs = algo.problem.decode(data.x)
    np.testing.assert_allclose(
        data.f.sel(objective="$mass$"), designs["=span"] * designs["ribs"], 1e-5
    )
    assert data.constraint.values.tolist() == ["stress >= 0.2", "stress <= 1.5"]
    assert (
        plots.attainment(data).get_ylabel() == plots.front(data.isel(seed=0)).get_ylabel() == "lift"
    )


def test_names_and_options_stay_text_in_a_csv_file():
    Path("own.py").write_text(
        f"import runpy\nwing = runpy.run_path({__file__!r})['wing']\n"
        "problem = wing(limits={'stress': (0.2, 1.5)}, maximize=['stress'])"
    )
    assert (
        main(["run", "own.py:problem", "-a", "gde3", "--set", "pop_size=10", "-e", "60", "-o", "o"])
        == 0
    )
    header, *rows = csv.reader(Path("o/front.csv").read_text().splitlines())
    assert header[:5] == ["$mass$", "stress", "'=span", "ribs", "alloy"] and "log" in header
    assert {row[4] for row in rows} <= {"'=steel", "tin"} and all(row[3].isdigit() for row in rows)


class Theirs(ElementwiseProblem):
    def __init__(self, **options):
        super().__init__(n_obj=2, n_ieq_constr=1, **options)
        self.calls = []

    def _evaluate(self, x, out):
        self.calls.append(x)
        first = x["n"] + x["y"] * x["on"] if isinstance(x, dict) else 1.0 * x[0]
        out["F"], out["G"] = [first, -first], [first - 3]


def test_pymoos_variables_keep_their_kinds():
    def evaluated(theirs, **options):
        problem = problems.from_pymoo(theirs, **options)
        assert solve(problem, evaluations=20).front()[1].max() <= 3
        return theirs.calls

    mixed = {"n": variable.Integer(bounds=(0, 5)), "y": variable.Real(bounds=(0, 1))}
    mixed |= {"on": variable.Binary(), "c": variable.Choice(options=["a", "b"])}
    kinds = {tuple(map(type, x.values())) for x in evaluated(Theirs(vars=mixed))}
    assert kinds == {(int, float, bool, str)}
    for kind in (int, bool):
        assert np.array(evaluated(Theirs(n_var=5, xl=0, xu=4, vtype=kind))).dtype == kind
    orders = evaluated(Theirs(n_var=5, xl=0, xu=5, vtype=int), permutation=True)
    assert (np.sort(orders) == np.arange(5)).all()


def test_a_picked_design_can_be_simulated_again():
    result = solve(wing())
    x, f = result.pick(weights={"lift": 1, "$mass$": 0})
    lift = simulate(result.problem.decode(x, plain=True))["lift"]
    assert lift == pytest.approx(f[1]) and f[1] == result.front()[1][:, 1].max()
    with pytest.raises(ValueError, match=r"near must name each of.*'lift'"):
        result.pick(near={"lfit": 1, "$mass$": 0})


def test_a_checkpoint_keeps_long_outputs_whole():
    wave, table = np.arange(1200) * (0.1 + 1j), pd.DataFrame({"t": range(1000, 1200)})
    more = {"wave": wave, "gain": 2j, "table": table, "wide": wave.real.astype(np.longdouble)}
    problem = wing(lambda design: simulate(design) | more)
    solve(problem, evaluations=10, checkpoint="run.npz")
    first = solve(problem, evaluations=10, checkpoint="run.npz").trials.iloc[0]
    np.testing.assert_array_equal(first["wave"], wave)
    np.testing.assert_array_equal(first["wide"], more["wide"], strict=True)
    assert first["gain"] == 2j and first["table"].equals(table)

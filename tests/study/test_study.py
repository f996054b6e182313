"""Asking and telling across processes, with results that are late, altered, wrong or missing."""

import multiprocessing
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import jax
import lab
import moocore
import numpy as np
import pandas as pd
import pytest

import jmoea
from jmoea.core.jaxprs import calls_host
from jmoea.core.random import scattered
from jmoea.variables import Binary, Choice, Integer, Real, Simplex

VARIABLES = list(lab.SPACE)


def campaign(study, rounds, size=4):
    for _ in range(rounds):
        study.tell(lab.filled(study.ask(size)))
    return study


def test_each_kind_of_row():
    study = lab.study("lab.jmoea")
    asked = study.ask(4)
    assert list(asked) == ["trial", *VARIABLES, "cost", "yield", "purity"]
    assert asked[["cost", "yield", "purity"]].isna().all(axis=None)
    done, failed, altered, late = asked.to_dict("records")
    rows = [done | lab.measure(done), failed | {"error": "spilt"}, late, lab.run(2.0)]
    rows.append({"trial": altered["trial"], "note": "by hand"} | lab.run(1.0))
    assert tuple(study.tell(rows)) == (3, 1, 0, 0, 1)

    study = jmoea.Study.open("lab.jmoea")
    trials = study.trials.set_index("trial")
    assert list(trials.index) == [0, 1, 2, 4] and study.pending.trial.tolist() == [3]
    assert trials.error[1] == "spilt" and trials.note[2] == "by hand"
    assert trials.dose.tolist() == [done["dose"], failed["dose"], 1, 2]
    result = study.result()
    assert (result.evaluations, result.non_finite) == (4, 1)
    assert {(1, 19), (2, 36)} <= set(map(tuple, result.front()[1].tolist()))
    assert study.tell({"trial": 3} | lab.measure(late)).finished == 1
    assert study.trials.dose[3] == late["dose"] and not len(study.pending)


def test_a_row_told_twice_counts_once_and_a_correction_replaces_it():
    study = lab.study()
    table = pd.concat([lab.filled(study.ask(2)), pd.DataFrame([lab.run(3.0)])], ignore_index=True)
    assert study.tell(table).finished == 3
    assert study.tell(table).known == study.tell(study.trials).known == 3
    table.loc[1:, "cost"] = [0.125, 0.25]
    with pytest.warns(
        RuntimeWarning, match=r"replaced: trial 1 \(cost from .* to 0.125\), trial 2"
    ):
        assert study.tell(table).corrected == 2
    assert study.trials.cost.tolist() == table.cost.tolist()


def test_a_failure_can_be_made_good_and_an_old_sheet_undoes_nothing():
    study = lab.study()
    asked = study.ask(1)
    study.tell(asked.assign(error="spilt"))
    with pytest.warns(RuntimeWarning, match="from failed to finished"):
        study.tell(lab.filled(asked))
    assert study.tell(asked).known == 1
    assert "error" not in study.trials and study.result().non_finite == 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"trial": 9} | lab.run(1.0)], "row 0 .trial 9., column 'trial'.*no such trial"),
        ([{"trial": 0} | lab.run(dose) for dose in (1.0, 2.0)], "row 1.*row 0 has it too"),
        ([[1, 2]], "must be a dict"),
    ],
)
def test_rows_that_contradict_the_study_are_refused(rows, message):
    study = lab.study()
    study.ask(1)
    with pytest.raises(ValueError, match=message):
        study.tell(rows)
    assert len(study.pending) == 1 and not len(study.trials)


def test_a_run_outside_the_bounds_is_kept_but_is_not_on_the_front():
    study = lab.study()
    with pytest.warns(RuntimeWarning, match="outside the bounds.*trial 0"):
        study.tell([lab.run(-0.2), lab.run(1.0)])
    assert study.trials.dose.tolist() == [-0.2, 1]
    assert study.result().to_pandas().dose.tolist() == [1]


def test_the_search_finds_the_front_and_spreads_pending_designs(seed):
    study = campaign(lab.study("lab.jmoea", seed=seed), 10)
    dose = np.linspace(0, 5, 1000)
    volume = moocore.Hypervolume(ref=[5.5, -7.5], maximise=[False, True])
    best = volume(np.column_stack([dose, dose * (20 - dose)]))
    assert volume(study.result().front()[1]) > 0.93 * best

    asked = pd.concat([jmoea.Study.open("lab.jmoea").ask(1) for _ in range(4)])
    assert not pd.concat([study.trials, asked]).duplicated(VARIABLES).any()
    # A model that ignored the pending designs would fill the same gap four times.
    assert np.ptp(asked.dose) > 0.3


def test_a_seed_fixes_the_designs_whether_or_not_the_file_is_reopened():
    first = campaign(lab.study(seed=5), 4).trials
    for _ in range(4):
        campaign(lab.study("lab.jmoea", seed=5), 1)
    pd.testing.assert_frame_equal(first, jmoea.Study.open("lab.jmoea").trials)
    assert lab.study(seed=6).ask(4).dose.tolist() != first.dose[:4].tolist()


def test_other_goals_and_bounds_keep_every_trial():
    rows = [lab.run(dose) | {"Smell": 8 - dose} for dose in (1.0, 3.0, 7.0)]
    lab.study("lab.jmoea").tell(rows)

    def front(**changes):
        return sorted(jmoea.Study.open("lab.jmoea", **changes).result().to_pandas().dose)

    assert front() == [1, 3]
    assert front(limits={"purity": (0.2, None)}) == front() == [1, 3, 7]
    assert front(space=lab.SPACE | {"dose": Real(2, 10)}) == [3, 7]
    assert front(minimize=["smell"], maximize=[]) == [7]
    with pytest.warns(RuntimeWarning, match="3 of the 3 trials are left out"):
        assert not jmoea.Study.open("lab.jmoea", minimize=["mass"]).result().evaluations
    assert len(lab.study("lab.jmoea").result().front()[0]) == 2


def test_minimize_goes_on_from_a_study():
    study = lab.study()
    study.tell([lab.run(dose) for dose in np.linspace(0, 9, 8)])
    problem = jmoea.Problem.from_simulator(lab.measure, lab.SPACE, **lab.ROLES)
    call = {"evaluations": 4, "algorithm": lambda problem: jmoea.algorithms.GDE3(problem, 8)}
    for start in study.result(), study.trials:
        trials = jmoea.minimize(problem, start=start, **call).trials
        assert len(trials) == 12 and trials.dose[:8].tolist() == study.trials.dose.tolist()


def test_a_small_space_is_asked_for_once():
    space = {"on": Binary(), "level": Integer(1, 4, when={"on": True})}
    study = jmoea.Study(space, minimize=["cost"], requires="level <= 3")
    with pytest.warns(RuntimeWarning, match="only 4 of the 9"):
        asked = study.ask(9)
    assert sorted(asked.level.dropna()) == [1, 2, 3] and not asked.on[asked.level.isna()].any()


MIXTURE = {
    "blend": Simplex(["sand", "lime", "ash"]),
    "cooling": Choice(["air", "water"]),
    "flow": Real(0.1, 5, when={"cooling": "water"}),
}


def test_a_rounded_mixture_and_an_empty_cell_come_back_through_a_sheet():
    study = jmoea.Study(MIXTURE, minimize=["cost"])
    study.ask(12, sheet="round.csv")
    pd.read_csv("round.csv").round(2).assign(cost=1.0).to_csv("filled.csv")
    assert study.tell("filled.csv").finished == 12
    trials = study.trials
    np.testing.assert_allclose(trials.filter(like="blend").sum(axis=1), 1)
    assert trials.flow.isna().tolist() == (trials.cooling == "air").tolist()
    with pytest.raises(ValueError, match="sum to 100, not 1"):
        study.tell({"sand": 20, "lime": 30, "ash": 50, "cooling": "air", "cost": 1})


def test_an_arithmetic_rule_is_stored_and_any_other_must_be_given_again():
    lab.study("a.jmoea", requires=lambda d: d["dose"] + 2 * d["days"] - 6)
    assert jmoea.Study.open("a.jmoea").ask(30).eval("dose + 2 * days").max() <= 6

    def branching(design):
        return design["dose"] - (1 if design["days"] > 1 else 2)

    lab.study("b.jmoea", requires=branching)
    with pytest.raises(ValueError, match="pass it again"):
        jmoea.Study.open("b.jmoea").ask()
    assert jmoea.Study.open("b.jmoea", requires=branching).ask(3).dose.max() <= 2


@pytest.mark.parametrize(
    "text", ["open('x', 'w') <= 0", "dose.real <= 1", "dosis <= 1", "dose < 1"]
)
def test_a_rule_in_text_runs_no_code(text):
    with pytest.raises(ValueError, match="requires"):
        lab.study(requires=text)
    assert not Path("x").exists()


def test_processes_ask_and_tell_at_once():
    study = lab.study("lab.jmoea")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        other, turns = pool.submit(lab.take_turns, study.path), 0
        while not other.done():
            study.tell(lab.run(turns / 1e4) | {"error": "spilt"})
            turns += 1
            wait([other], 0.02)
        other.result()
    assert study.trials.trial.tolist() == list(range(turns + 3)) and not len(study.pending)


def test_a_kill_in_the_middle_of_a_write_loses_only_that_write():
    study = lab.study("lab.jmoea")
    study.tell(lab.run(1.0))
    half_done = """
import os, sqlite3
file = sqlite3.connect("lab.jmoea")
file.execute("PRAGMA cache_size = 1")
file.execute("UPDATE trials SET outputs = ?", ["x" * 10**6])
os._exit(1)
"""
    subprocess.run([sys.executable, "-c", half_done])
    assert Path("lab.jmoea").stat().st_size > 10**5
    assert jmoea.Study.open("lab.jmoea").trials.cost.tolist() == [1]


def test_a_sheet_that_cannot_be_written_leaves_nothing_pending():
    study = lab.study()
    Path("file").touch()
    with pytest.raises(OSError, match="file"):
        study.ask(2, sheet="file/round.csv")
    assert not len(study.pending)


def test_other_files_are_left_alone():
    Path("notes.txt").write_text("notes " * 100)
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE trials (x)")
    for name in "notes.txt", "other.db":
        before = Path(name).read_bytes()
        with pytest.raises(ValueError, match="not a study"):
            lab.study(name)
        assert Path(name).read_bytes() == before
    with pytest.raises(FileNotFoundError, match="no study at"):
        jmoea.Study.open("missing.jmoea")


def test_a_study_of_format_7_opens_and_goes_on():
    study = jmoea.Study.open(
        shutil.copy(Path(__file__).parents[1] / "runner/format-7/lab.jmoea", ".")
    )
    trials = study.trials
    assert len(trials) == 13 and study.pending.trial.tolist() == [13, 14]
    assert trials.error.dropna().tolist() == ["spilt"]
    done = trials.dropna(subset="cost").drop(columns="error")
    pd.testing.assert_frame_equal(lab.filled(done), done)
    assert study.ask(2).trial.tolist() == [15, 16]


def test_an_open_study_follows_a_change_by_another():
    worker = lab.study("lab.jmoea")
    jmoea.Study.open("lab.jmoea", space=lab.SPACE | {"dose": Real(0, 1)})
    assert worker.ask(8).dose.max() <= 1


def test_later_notes_and_small_corrections_are_kept_and_placeholders_are_not():
    study = lab.study()
    asked = study.ask(2)
    study.tell([{"trial": 0} | lab.run(0.14), {"trial": 1, "error": "spilt"} | lab.run(1.0)])
    study.tell(asked.assign(smell=3.0))
    assert study.trials.smell.tolist() == [3, 3] and study.trials.dose[0] == 0.14
    with pytest.warns(RuntimeWarning, match="dose from 0.14 to 0.1"):
        study.tell({"trial": 0} | lab.run(0.14) | {"dose": 0.1})
    with pytest.raises(ValueError, match=r"column 'cost'.*no value"):
        study.tell({"trial": 1, "yield": 5.0, "purity": 1.0})


def test_a_repeat_of_a_failed_design_is_what_minimize_goes_on_from():
    study = lab.study()
    study.tell(study.ask(1).assign(error="spilt", dose=2.0, days=1, salt="NaCl"))
    with pytest.warns(RuntimeWarning, match="repeat the design of trial 0"):
        study.tell([lab.run(dose) for dose in range(2, 10)])
    problem = jmoea.Problem.from_simulator(lab.measure, lab.SPACE, **lab.ROLES)
    call = {"evaluations": 8, "algorithm": lambda problem: jmoea.algorithms.GDE3(problem, 8)}
    assert jmoea.minimize(problem, start=study.trials, **call).trials.cost[0] == 2
    with pytest.warns(RuntimeWarning, match=r"not \['purity'\], so its designs are evaluated"):
        jmoea.minimize(problem, start=study.trials[1:].drop(columns="purity"), **call)


@pytest.mark.parametrize(
    "text",
    [
        "0.1 <= blend[sand] + 2 * blend['lime'] <= 0.7",
        "flow + 3 * (cooling != 'water') + max(blend) >= sqrt(design['flow']) + 1",
    ],
)
def test_a_rule_in_text_is_the_same_in_compiled_code(text):
    problem = jmoea.Study(MIXTURE, minimize=["cost"], requires=text).problem
    rule, x = problem._requirement.rule, problem._from_uniform(scattered(200, problem.n_var))
    assert not calls_host(rule.excess, x)
    margin = jax.jit(rule.excess)(x) - rule.at(np.asarray(x, float))
    assert 0 <= margin.min() <= margin.max() < 1e-5

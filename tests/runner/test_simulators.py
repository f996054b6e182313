"""`minimize` of a host function: every evaluation is made once, and kept."""

import json
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import moocore
import numpy as np
import pytest
from pymoo.problems.many import DTLZ4

import jmoea
from jmoea import algorithms, problems


class Simulator:
    """It logs its calls, and runs `trouble` with each one's number."""

    def __init__(self, trouble=None, offset=0.0):
        self.offset, self.points, self.threads = offset, [], set()
        self.trouble, self.lock = [trouble], threading.Lock()

    def __call__(self, x):
        with self.lock:
            self.threads.add(threading.current_thread())
            self.points.append(x.copy())
            number = len(self.points)
        if self.trouble[0]:
            self.trouble[0](number)
        return self.values(x)

    def values(self, x):
        return np.stack([(x**2).sum(-1), ((x - 1) ** 2).sum(-1)], -1) + self.offset

    def problem(self, lower=(-0.1, 0.1), upper=1.1, **options):
        return jmoea.Problem.from_numpy(self, lower, upper, 2, batched=False, **options)


def sequential(problem):
    return algorithms.MOEADDE(problem, 10, order="sequential")


def split(problem):
    """The default's steps without its surrogate, which would only make these tests slow."""
    return algorithms.Auto(problem, 10, without="covariance")


BOTH = pytest.mark.parametrize("algorithm", [split, sequential], ids=["split", "fused"])


def at(number, action):
    return lambda n: action() if n == number else None


def fail():
    raise RuntimeError("mesh failed")


@BOTH
def test_every_evaluation_is_made_once_and_kept(algorithm, seed):
    simulator = Simulator(offset=1 / 3)
    result = jmoea.minimize(simulator.problem(), evaluations=203, algorithm=algorithm, seed=seed)
    points = np.array(simulator.points)
    assert result.evaluations == len(np.unique(points, axis=0)) == len(points) == 203
    assert points.dtype == np.float64 and (points >= [-0.1, 0.1]).all() and points.max() <= 1.1
    assert simulator.threads == {threading.current_thread()}
    np.testing.assert_array_equal(result.trials, np.hstack([points, simulator.values(points)]))
    expected = moocore.filter_dominated(simulator.values(points))
    assert result.front()[1].tolist() == sorted(expected.tolist()) and len(expected) > 20


def test_signs_constraints_and_other_coordinates(seed):
    problem = Simulator().problem(
        maximize=[False, True], constraints=lambda x: 0.5 - x[0], equalities=sum, tolerance=1.5
    )
    for posed, shift in [(problem, 0), (problems.Shifted(problem, 5), 5)]:
        result = jmoea.minimize(
            posed, evaluations=60, algorithm=lambda p: algorithms.GDE3(p, 10), seed=seed
        )
        trials, front = result.trials, result.to_pandas()
        assert list(trials) == ["x1", "x2", "f1", "f2", "constraints[0]", "equalities[0]"]
        x = trials[["x1", "x2"]].values - shift
        expected = np.column_stack([Simulator().values(x), 0.5 - x[:, 0], x.sum(axis=1)])
        np.testing.assert_allclose(trials.values[:, 2:], expected, atol=1e-5)
        feasible = trials[(trials["constraints[0]"] <= 0) & (trials["equalities[0]"] <= 1.5)]
        best = feasible[moocore.is_nondominated(feasible[["f1", "f2"]], maximise=[False, True])]
        np.testing.assert_allclose(front, best.sort_values("f1"))


def test_numpy_warns_as_usual():
    with pytest.warns(RuntimeWarning, match="overflow encountered in exp"):
        jmoea.minimize(Simulator(at(5, lambda: np.exp(1e9))).problem(), evaluations=40)


def test_a_box_with_few_points_is_exhausted():
    simulator = Simulator()
    with pytest.warns(RuntimeWarning, match="hardly resolve"):
        problem = simulator.problem([1, 1], [1, 1 + 1.5e-7])
    with pytest.warns(RuntimeWarning, match="too close for float32"):
        result = jmoea.minimize(problem, evaluations=200)
    assert result.reason == "exhausted" and result.evaluations == len(simulator.points) <= 2


@BOTH
@pytest.mark.parametrize("number", [4, 57])
@pytest.mark.parametrize(
    ("action", "kind"),
    [(fail, RuntimeError), (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt)],
    ids=["raises", "ctrl-c"],
)
def test_a_stopped_run_keeps_its_evaluations_and_resumes(algorithm, number, action, kind):
    simulator, call = Simulator(at(number, action)), {"evaluations": 200, "algorithm": algorithm}
    with pytest.raises(kind) as caught:
        jmoea.minimize(simulator.problem(), **call, checkpoint="run.npz")
    so_far = caught.value.result
    assert (
        len(simulator.points) == number and so_far.evaluations == len(so_far.trials) == number - 1
    )
    assert len(so_far.front()[0]) and so_far.reason is None
    resumed = jmoea.minimize(simulator.problem(), **call, checkpoint="run.npz")
    assert len(simulator.points) == 201 and not Path("run.npz.trials").exists()
    assert resumed.trials.equals(jmoea.minimize(Simulator().problem(), **call).trials)


def test_the_clock_is_read_between_evaluations(monkeypatch):
    simulator = Simulator()
    monkeypatch.setattr(time, "monotonic", lambda: 60.0 * len(simulator.points))
    result = jmoea.minimize(simulator.problem(), evaluations=200, seconds=200)
    assert (result.reason, result.evaluations) == ("seconds", 4)


KILLED = """
import concurrent.futures, itertools, os, sys, threading, jmoea
count = itertools.count(1)
def simulate(x):
    if next(count) == int(sys.argv[1]):
        threading.Event().wait(0.5)  # the other worker goes on meanwhile
        os.kill(os.getpid(), 9)
    with open("calls", "a") as log:
        log.write(f"{x.tolist()}\\n")
    return [x @ x, (x - 1) @ (x - 1)]
with concurrent.futures.ThreadPoolExecutor(2) as pool:
    problem = jmoea.Problem.from_numpy(simulate, [-0.1, 0.1], 1.1, 2, batched=False, executor=pool)
    jmoea.minimize(problem, evaluations=60, checkpoint="run.npz").trials.to_csv("trials.csv")
"""


def test_a_killed_run_repeats_no_finished_evaluation():
    with ThreadPoolExecutor(2) as pool:
        expected = jmoea.minimize(Simulator().problem(executor=pool), evaluations=60).trials
    assert subprocess.run([sys.executable, "-c", KILLED, "37"]).returncode == -9
    with Path("run.npz.trials").open("ab") as journal:
        journal.write(b'{"format": 3, "run": "cut sh')
    assert subprocess.run([sys.executable, "-c", KILLED, "0"]).returncode == 0
    calls = Path("calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == 60
    found = np.loadtxt("trials.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_workers_go_on_while_one_call_is_slow():
    everyone, overtaken = threading.Barrier(12), threading.Event()

    def trouble(number):
        if number <= 12:
            everyone.wait(20)
        elif number == 13:
            assert overtaken.wait(20)
        elif number == 30:  # in the batch after the slow call's
            overtaken.set()

    with ThreadPoolExecutor(12) as pool:
        problem = Simulator(trouble).problem(executor=pool, on_error="raise")
        assert jmoea.minimize(problem, evaluations=60).evaluations == 60


def test_queued_tasks_are_cancelled_and_running_ones_kept():
    simulator = Simulator(lambda number: time.sleep(0.2 * (number > 15)))
    with ThreadPoolExecutor(1) as pool:
        problem = simulator.problem(executor=pool)
        result = jmoea.minimize(problem, evaluations=200, callback=lambda r: r.evaluations > 10)
    assert result.evaluations == len(simulator.points) <= 17


def test_failures_are_listed_but_an_outage_is_not_paid_for():
    simulator = Simulator(lambda number: fail() if number == 3 or 20 < number <= 120 else None)
    call = {"problem": simulator.problem(on_error="continue"), "evaluations": 125}
    with pytest.raises(RuntimeError, match="mesh failed"):
        jmoea.minimize(**call, checkpoint="run.npz")
    with pytest.warns(RuntimeWarning, match="1 evaluations gave NaN"):
        trials = jmoea.minimize(**call, checkpoint="run.npz").trials
    assert len(trials) == 125 and trials.f1.isna().sum() == 1
    assert trials.error.dropna().to_dict() == {2: "RuntimeError: mesh failed"}


def test_an_earlier_result_is_not_paid_for_again():
    simulator = Simulator()
    first = jmoea.minimize(simulator.problem(), evaluations=50)
    second = jmoea.minimize(simulator.problem(), evaluations=10, start=first)
    assert second.evaluations == 10 and len(np.unique(simulator.points, axis=0)) == 60
    assert second.trials[:50].equals(first.trials) and len(second.trials) == 60
    with pytest.warns(RuntimeWarning, match="another function"):
        jmoea.minimize(Simulator(offset=100.0).problem(), evaluations=10, start=first)


def stored(fn, kind, **options):
    problem = fn if isinstance(fn, jmoea.Problem) else jmoea.Problem.from_numpy(fn, [0, 0], 1, 2)
    algo, call = algorithms.MOEADDE(problem, 4), {"evaluations": 8} | options
    if kind == "checkpoint":
        return jmoea.minimize(problem, algorithm=algo, checkpoint="run.npz", **call).population.f
    return jmoea.sweep(algo, seeds=1, path="out", **call).f.values


def defined(body, **names):
    exec(f"def helper(x): return x\ndef simulate(x):\n    {body}", names)
    return names["simulate"]


def adding(offset):
    calls = []
    return lambda x: calls.append(x) or x + offset


@pytest.mark.parametrize("kind", ["checkpoint", "sweep"])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda new: defined(f"return x + {100 * new}"), "objectives code"),
        (lambda new: adding(100 * new), "closure offset: stored 0, now 100"),
        (lambda new: Simulator(offset=new * np.ones(2)).values, "self.offset"),
        (lambda new: problems.from_pymoo(DTLZ4(2, 2, alpha=1 + new)), "alpha: stored 1, now 2"),
    ],
    ids=["code", "closure", "attribute", "pymoo"],
)
def test_a_changed_function_is_noticed(kind, make, message):
    first = stored(make(0), kind)
    np.testing.assert_array_equal(stored(make(0), kind), first)
    with pytest.raises(ValueError, match=f"(?s){message}.*ignore_changes=True"):
        stored(make(1), kind)
    np.testing.assert_array_equal(stored(make(1), kind, ignore_changes=True), first)
    stored(make(1), kind)


def test_what_has_no_bearing_is_no_change():
    counting = adding(0)
    stored(counting, "checkpoint")
    stored(counting, "checkpoint", evaluations=16)
    assert stored(adding(0), "checkpoint", evaluations=16).shape == (4, 2)
    Path("run.npz").unlink()
    stored(defined("y = x\n    return y + token.count('z')", token="secret"), "checkpoint")
    assert "secret" not in json.dumps(np.load("run.npz")["manifest"].tobytes().decode())
    renamed = "other = x  # a comment\n\n    return other + token.count('z')"
    stored(defined(renamed, token="secret"), "checkpoint")
    with pytest.warns(RuntimeWarning, match="global token"):
        stored(defined(renamed, token="z"), "checkpoint")


def test_a_simulator_that_crashed_may_be_mended():
    def broken(limit):
        return lambda x: fail() if len(calls) > limit else calls.append(x) or x

    calls = []
    with pytest.raises(RuntimeError):
        stored(broken(0), "checkpoint")
    with pytest.warns(RuntimeWarning, match="limit: stored 0, now 9"):
        stored(broken(9), "checkpoint")


def test_ctrl_c_ends_a_sweep_of_a_host_function():
    def interrupt():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.3)

    simulator = Simulator(at(6, interrupt))
    with pytest.raises(KeyboardInterrupt):
        jmoea.sweep(algorithms.MOEADDE(simulator.problem(), 4), seeds=3, evaluations=4000)
    assert len(simulator.points) == 6

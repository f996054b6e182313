"""Calls that fail in other ways than by raising, and executors unlike the standard library's."""

import multiprocessing
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import workers

import jmoea
from jmoea import algorithms
from jmoea.algorithms.auto import settings
from jmoea.core.algorithm import RunPlan
from jmoea.evaluation import executors
from jmoea.variables import Real

START = [{"t": 0.25}, {"t": 0.5}, {"t": 0.75}]


def small(problem):
    return algorithms.GDE3(problem, 6)


def posed(fn, **options):
    return jmoea.Problem.from_simulator(fn, {"t": Real(0, 1)}, minimize=["a", "b"], **options)


def solve(problem, **options):
    return jmoea.minimize(
        problem, **{"evaluations": 18, "algorithm": small, "start": START} | options
    )


def pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize(
    "missing",
    [np.ma.masked, np.ma.array(-9999.0, mask=True), np.ma.array([-9999], mask=True), pd.NA],
)
@pytest.mark.parametrize("name", ["a", "c"])
def test_a_masked_value_is_a_failed_design(name, missing):
    def simulate(design):
        return workers.plain(design) | {"c": 0} | ({name: missing} if design["t"] == 0.5 else {})

    with pytest.warns(RuntimeWarning, match="1 evaluations gave NaN"):
        result = solve(posed(simulate, limits={"c": (None, 1)}))
    assert 0.5 not in result.front()[0] and result.front()[1].min() >= 0


@pytest.mark.parametrize(
    ("fn", "batched"),
    [
        (lambda x: np.ma.masked_less(np.where(x > 0.5, -9999, x), 0), True),
        (lambda x: [x[0], np.ma.masked if x.max() > 0.5 else x[1]], False),
    ],
)
def test_so_it_is_from_numpy_and_when_told(fn, batched):
    problem = jmoea.Problem.from_numpy(fn, [0, 0], 1, 2, batched=batched)
    assert np.isnan(problem.evaluate([[0.25, 0.25], [0.25, 1]])).tolist() == [[0, 0], [0, 1]]
    x, f = np.zeros((6, 2)), np.ma.masked_less(np.arange(12.0).reshape(6, 2) - 1, 0)
    assert small(problem).init(jax.random.key(0), x, f=f).non_finite == 1
    assert jmoea.indicators.hypervolume(f[:2], [3, 3]) == 2


@pytest.mark.parametrize("nothing", [None, {"a": None, "b": 1}])
def test_a_design_that_returns_none_is_named_or_counts_as_failed(nothing):
    def simulate(design):
        return nothing if design["t"] == 0.5 else workers.plain(design)

    with pytest.raises(ValueError, match=r"(?s)got None.*The design was \{'t': 0.5\}"):
        solve(posed(simulate), checkpoint="run.npz")
    with pytest.warns(RuntimeWarning) as caught:
        result = solve(posed(simulate, on_error="continue"), checkpoint="run.npz")
    assert any("{'t': 0.5}" in str(warning.message) for warning in caught)
    assert result.evaluations == 18 and result.trials.error.notna().sum() == 1


def test_a_design_that_exits_in_a_worker_counts_as_failed():
    def simulate(design):
        return sys.exit(1) if design["t"] == 0.5 else workers.plain(design)

    with ThreadPoolExecutor(2) as threads, pytest.warns(RuntimeWarning):
        errors = solve(posed(simulate, executor=threads)).trials.error.dropna()
    assert errors.to_dict() == {1: "RemoteError: it called SystemExit(1)"}


def test_a_design_that_kills_its_worker_is_named_or_counts_as_failed():
    with pool() as first, pytest.raises(BrokenExecutor, match=r"while evaluating.*\{'t': 0.5\}"):
        solve(posed(workers.dies, executor=first, on_error="raise"))
    with pool() as second, pytest.warns(RuntimeWarning) as caught:
        trials = solve(posed(workers.dies, executor=second)).trials
    assert any("{'t': 0.5}" in str(warning.message) for warning in caught)
    assert len(trials) == 18 and trials.t[trials.error.notna()].tolist() == [0.5]


def test_a_pool_that_cannot_load_the_function_blames_no_design():
    def simulate(design):
        return workers.plain(design)

    simulate.__module__, simulate.__qualname__ = "workers", "added_later"
    workers.added_later = simulate
    with pool() as broken, pytest.raises(BrokenExecutor) as caught:
        solve(posed(simulate, executor=broken))
    assert caught.value.result.evaluations == 0


def test_an_exception_that_cannot_be_rebuilt_still_gives_its_message():
    with pool() as executor:
        with pytest.raises(RuntimeError, match="MeshError: cell 7 is inverted"):
            solve(posed(workers.raises, executor=executor, on_error="raise"))
        with pytest.raises(workers.SolverError):
            solve(posed(workers.diverges, executor=executor, on_error="raise"))
        assert executor.submit(abs, -1).result(20) == 1
    with ThreadPoolExecutor(1) as executor, pytest.raises(workers.MeshError):
        solve(posed(workers.raises, executor=executor, on_error="raise"))


DYING = """
import sys, jax, jmoea, workers
jax.config.update("jax_disable_most_optimizations", True)
space = {"t": jmoea.variables.Real(0, 1)}
roles = {"minimize": ["a", "b"], "on_error": "continue"}
problem = jmoea.Problem.from_simulator(workers.dies, space, **roles)
call = {"algorithm": jmoea.algorithms.GDE3(problem, 6), "start": [{"t": t / 4} for t in (1, 2, 3)]}
jmoea.minimize(problem, evaluations=18, checkpoint="run.npz", **call)
"""


def test_a_design_that_kills_the_whole_process_twice_counts_as_failed():
    code = f"import sys; sys.path.append({str(Path(workers.__file__).parent)!r})\n{DYING}"
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.returncode == second.returncode == 1
    assert "the run died while it was evaluating {'t': 0.5}" in second.stderr
    with pytest.warns(RuntimeWarning) as caught:
        trials = solve(posed(workers.dies, on_error="continue"), checkpoint="run.npz").trials
    assert any("died 2 times" in str(warning.message) for warning in caught)
    assert len(trials) == 18 and trials.t[trials.error.notna()].tolist() == [0.5]


def test_the_failures_of_an_outage_can_be_tried_again():
    def simulate(design):
        calls.append(design["t"])
        if 10 < len(calls) <= 90:
            raise ConnectionError("no licence")
        return workers.plain(design)

    calls, call = [], {"evaluations": 100, "checkpoint": "run.npz"}
    problem = posed(simulate, on_error="continue")
    with pytest.warns(RuntimeWarning) as caught:
        first = solve(problem, **call)
    assert any("retry_failed=True" in str(warning.message) for warning in caught)
    with warnings.catch_warnings(action="error"):
        second = solve(problem, **call, retry_failed=True)
        assert calls[100:] == calls[10:90] and second.trials.t.equals(first.trials.t)
        assert (second.evaluations, second.non_finite, len(second.front()[0])) == (100, 0, 100)
        assert solve(problem, **call).trials.equals(second.trials)
        third = solve(problem, evaluations=80, start=first, retry_failed=True)
    assert sorted(third.trials.t) == sorted(first.trials.t) and len(calls) == 260


class Job:
    """As submitit's: it takes no callback."""

    def __init__(self, future):
        self.done, self.result = future.done, future.result


class Cluster:
    """As Dask's executor: it has no size, and a call that is running can still be cancelled."""

    def __init__(self, threads, wrap=lambda future: future):
        self.threads, self.wrap = threads, wrap

    def submit(self, fn, *args):
        shown = Future()
        task = self.threads.submit(fn, *args)
        task.add_done_callback(
            lambda _: shown.cancelled() or shown.set_result(task.exception() or task.result())
        )
        return self.wrap(shown)


def test_futures_need_no_callback_but_do_need_a_result():
    with ThreadPoolExecutor(2) as threads:
        assert len(solve(posed(workers.plain, executor=Cluster(threads, Job))).trials) == 18
        with pytest.raises(TypeError, match=r"executor Cluster cannot be used.*no done\(\)"):
            solve(posed(workers.plain, executor=Cluster(threads, id)))


@pytest.mark.parametrize("size", [None, 3])
def test_running_calls_are_kept_where_no_future_says_that_it_runs(size, monkeypatch):
    def simulate(design):
        calls.append(design)
        threading.Event().wait(0.2 * (len(calls) > 6))
        return workers.plain(design)

    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: 100.0 * (len(calls) > 6))
    with ThreadPoolExecutor(3) as threads:
        result = solve(posed(simulate, executor=Cluster(threads), workers=size), seconds=50)
    assert result.reason == "seconds" and len(result.trials) == len(calls) > 6


def test_a_cluster_that_has_grown_is_filled():
    everyone = threading.Barrier(6)
    with ThreadPoolExecutor(6) as threads:
        cluster = Cluster(threads)
        cluster.num_workers = 1
        problem = posed(lambda d: workers.plain(d) | {"place": everyone.wait(10)}, executor=cluster)
        cluster.num_workers = 6
        assert sorted(solve(problem, evaluations=6).trials.place) == list(range(6))


def test_every_worker_gets_a_design_or_a_warning_asks_for_their_number():
    class Client:
        submit = None

        def nthreads(self):
            return {"first": 4, "second": 3}

    assert executors.worker_count(Client()) == 7
    assert (
        settings.sizes(posed(dict, executor=Cluster(None), workers=9), RunPlan(100))["batch"] == 9
    )
    with pytest.warns(RuntimeWarning, match="Cluster does not say how many workers.*workers="):
        settings.sizes(posed(dict, executor=Cluster(None)), RunPlan(100))


@pytest.mark.parametrize("has_pool", [False, True])
def test_workers_says_how_many_calls_run_at_once(has_pool):
    def simulate(design):
        running.append(design)
        seen = len(running)
        everyone.wait(10)
        running.pop()
        return workers.plain(design) | {"running": seen}

    running, everyone = [], threading.Barrier(3)
    with ThreadPoolExecutor(8) as threads:
        problem = posed(simulate, workers=3, executor=threads if has_pool else None)
        assert solve(problem, evaluations=6).trials.running.max() == 3


@pytest.mark.parametrize("count", [None, 2])
def test_a_call_that_takes_too_long_has_failed(count):
    def simulate(design):
        if design["t"] == 0.5:
            released.wait(60)
        return workers.plain(design)

    released = threading.Event()
    with pytest.warns(RuntimeWarning, match="timed out after 0.5 seconds"):
        trials = solve(posed(simulate, timeout=0.5, workers=count)).trials
    released.set()
    assert len(trials) == 18 and trials.t[trials.error.notna()].tolist() == [0.5]


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="only Linux tells")
def test_the_program_of_an_overdue_call_is_killed():
    def simulate(design):
        if design["t"] == 0.5:
            programs.append(subprocess.Popen(["sleep", "60"]))
            programs[0].wait()
        return workers.plain(design)

    programs = []
    with pytest.warns(RuntimeWarning, match="timed out"):
        solve(posed(simulate, timeout=0.5))
    programs[0].wait(10)
    assert not Path(f"/proc/{programs[0].pid}").exists()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_dask_worker_that_dies_costs_only_its_own_call():
    from dask import config
    from dask.distributed import Client

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    once = config.set({"distributed.scheduler.allowed-failures": 0})  # a restart takes seconds
    with once, Client(**options, silence_logs=50) as client:
        problem = posed(workers.dies, executor=client.get_executor())
        with pytest.warns(RuntimeWarning, match="1 evaluations"):
            trials = solve(problem).trials
    assert len(trials) == 18 and trials.t[trials.error.notna()].tolist() == [0.5]


def test_a_journal_that_cannot_be_written_gives_its_path_and_the_result():
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def simulate(design):
        if design["t"] == 0.75:
            resource.setrlimit(
                resource.RLIMIT_FSIZE, (Path("run.npz.trials").stat().st_size, before[1])
            )
        return workers.plain(design)

    try:
        with pytest.raises(OSError, match=r"could not write run\.npz\.trials") as caught:
            solve(posed(simulate), checkpoint="run.npz")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert caught.value.result.trials.t.tolist() == [0.25, 0.5, 0.75]

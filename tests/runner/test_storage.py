import errno
import json
import os
import random
import socket
import subprocess
import sys
import time
from pathlib import Path

import chex
import numpy as np
import optax
import pytest
import xarray

import jmoea
from jmoea import algorithms, indicators, problems
from jmoea.storage.configuration import Configuration, require_same
from jmoea.storage.files import sole_writer

CALL = """
import jax, jmoea
algo = jmoea.algorithms.MOEADDE(jmoea.problems.get("zdt1", n_var=3), 6)
def call(path, seeds=101):
    return jmoea.sweep(algo, grid={"F": [0.3, 0.5, 0.9]}, seeds=seeds, evaluations=600, path=path)
"""
# The second process starts its share only when the first has finished its own. A collective gives
# up on a process that is 30 s late, so the first may not enter one before the second has finished.
LATE = """
import os, pathlib, time
from jax.experimental import multihost_utils
def finished(index):
    return pathlib.Path(f"finished-{index}")
def waiting(*args, wait=multihost_utils.live_devices):
    finished(jax.process_index()).touch()
    return wait(*args)
def gathering(*args, gather=multihost_utils.process_allgather):
    if not (finished(0).exists() and finished(1).exists()):
        print("a collective began before both processes had finished", flush=True)
        os._exit(1)  # an exception would wait for the other process
    return gather(*args)
multihost_utils.live_devices, multihost_utils.process_allgather = waiting, gathering
while jax.process_index() and not finished(0).exists():
    time.sleep(0.01)
assert call("shared").identical(jmoea.load("whole"))
"""
ALGO = algorithms.MOEADDE(problems.get("zdt1", n_var=3), 6)
METRICS = {"h/v": lambda f: indicators.hypervolume(f, [2, 9])}


@pytest.fixture
def python():
    """Starts processes that share their compiled programs, and ends those that a failure leaves."""
    started = []
    shared = {
        "JAX_COMPILATION_CACHE_DIR": str(Path("cache").resolve()),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def start(code, **environment):
        command = [sys.executable, "-c", code]
        started.append(subprocess.Popen(command, env=os.environ | shared | environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def chunks(folder):
    return {file.name: file.stat().st_mtime_ns for file in Path(folder).glob("chunks/*.npz")}


def small(algo=ALGO, **changes):
    return jmoea.sweep(
        algo, **{"seeds": 3, "evaluations": 60, "metrics": METRICS, "path": "out"} | changes
    )


def test_killed_sweeps_and_other_devices_and_processes_give_the_same_dataset(python):
    exec(CALL + "call('whole')", {})
    delays, finished = random.Random(0), {}
    for _ in range(2):
        process = python(CALL + "call('killed')")
        while len(chunks("killed")) <= len(finished) and process.poll() is None:
            time.sleep(0.002)
        time.sleep(delays.uniform(0, 0.02))
        process.kill()
        process.wait()
        assert finished.items() <= chunks("killed").items()
        finished = chunks("killed")
    assert 0 < jmoea.load("killed").done.sum() < 303
    assert python(CALL + "call('killed')", JAX_NUM_CPU_DEVICES="3").wait() == 0
    assert finished.items() <= chunks("killed").items()
    xarray.testing.assert_identical(jmoea.load("killed"), jmoea.load("whole"))

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    join = "import jax; jax.distributed.initialize({!r}, 2, {}, coordinator_bind_address={!r})\n"
    pair = [python(join.format(address, i, address) + CALL + LATE) for i in range(2)]
    assert all(process.wait(300) == 0 for process in pair)
    rows = np.concatenate([np.load(file)["rows"] for file in Path("shared").glob("chunks/*.npz")])
    assert sorted(rows) == list(range(303))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seeds": 4}, r"seeds: stored \[0, 1, 2\], now \[0, 1, 2, 3\]"),
        ({"algo": ALGO.replace(F=0.7)}, "algorithm.F: stored 0.5, now 0.7"),
        ({"metrics": {"h/v": lambda f: indicators.hypervolume(f, [3, 9])}}, "metric h/v"),
        (
            {"algo": ALGO.replace(problem=ALGO.problem.replace(objectives=lambda x: x[:2]))},
            "problem at",
        ),
    ],
)
def test_another_configuration_is_refused(changes, message):
    stored = small()
    with pytest.raises(ValueError, match=message):
        small(**changes)
    xarray.testing.assert_identical(jmoea.load("out"), stored)


def test_an_optimiser_is_known_by_its_later_steps_too():
    def drops_at(step):
        optimiser = optax.adam(optax.piecewise_constant_schedule(0.01, {step: 0.5}))
        return Configuration({"engine": jmoea.local_search.HypervolumeGradient(optimiser)})

    stored = json.loads(json.dumps(drops_at(5000).described))
    require_same("out", stored, drops_at(5000))
    for other in (10, 5010):
        with pytest.raises(ValueError, match="optimiser later"):
            require_same("out", stored, drops_at(other))


def test_damage_a_full_disk_and_a_second_writer(monkeypatch):
    stored = small()
    with (
        sole_writer(Path("out/.lock-0"), "out"),
        pytest.raises(ValueError, match="another process"),
    ):
        small()
    file = Path("out/chunks/000000001.npz")
    file.write_bytes(file.read_bytes()[:-50])
    with pytest.raises(ValueError, match=r"000000001.npz is truncated.*Delete it"):
        jmoea.load("out")
    file.unlink()

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*intact"):
        patch.setattr(os, "fsync", full)
        small()
    assert jmoea.load("out").done.values.tolist() == [True, False, True]
    xarray.testing.assert_identical(small(), stored)
    manifest = Path("out/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(ValueError, match="upgrade jmoea"):
        jmoea.load("out")
    with pytest.raises(ValueError, match="not a folder of jmoea's"):
        small(path=".")


def test_a_comparison_resumes_and_loads():
    call = {
        "algorithms": [ALGO],
        "problems": [ALGO.problem],
        "evaluations": 60,
        "seeds": 2,
        "path": "out",
    }
    first, written = jmoea.compare(**call), chunks("out/sweeps/0-0")
    xarray.testing.assert_identical(jmoea.compare(**call), first)
    xarray.testing.assert_identical(jmoea.load("out"), first)
    assert chunks("out/sweeps/0-0") == written


def test_minimize_resumes_after_its_simulator_dies():
    calls = []

    def simulator(x):
        if len(calls) == limit:
            raise RuntimeError("power cut")
        calls.append(len(x))
        return x

    problem, limit = jmoea.Problem.from_numpy(simulator, [0, 0], 1, 2), 4
    call = {"problem": problem, "evaluations": 60, "algorithm": ALGO}
    with pytest.raises(RuntimeError, match="power cut"):
        jmoea.minimize(**call, checkpoint="run.npz")
    limit = None
    resumed = jmoea.minimize(**call, checkpoint="run.npz")
    assert sum(calls) == 60
    chex.assert_trees_all_equal(resumed.state, jmoea.minimize(**call).state)
    with pytest.raises(ValueError, match="seed: stored 0, now 1"):
        jmoea.minimize(**call, seed=1, checkpoint="run.npz")
    with pytest.raises(ValueError, match="does not fit this MOEADDE"):
        jmoea.load_state("run.npz", ALGO)


def test_files_of_format_1_open():
    folder = Path(__file__).with_name("format-1")
    data = jmoea.load(folder / "sweep")
    assert data.f.shape == (2, 2, 6, 2) and (data.evaluations == 60).all()
    np.testing.assert_allclose(ALGO.problem.evaluate(data.x.values), data.f, rtol=1e-5)
    files = sorted(folder.glob("*.npz"))
    assert len(files) == 23
    for file in files:
        state = jmoea.load_state(file, algorithms.get(file.stem)(ALGO.problem, 9))
        assert state.evaluations == 9 and state.population.x.shape == (9, 3)

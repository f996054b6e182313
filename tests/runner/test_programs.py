"""What `minimize` compiles, and what it keeps in memory and on disk."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from probe import events

import jmoea
from jmoea import algorithms, cli
from jmoea.runner.compiling import cache, program, tracings


def spheres(centre=1.0, **options):
    def objectives(x):
        return jnp.stack([x @ x, (x - centre) @ (x - centre)])

    return jmoea.Problem(objectives, [-2] * 3, 2, **options)


def test_an_edit_compiles_only_the_function(seed):
    jmoea.minimize(spheres(), evaluations=5000)
    edited = spheres(0.5 + seed % 100 / 1e5, name="edited")  # another function for each seed
    with events("backend_compile") as compiled, events("jaxpr_trace") as traced:
        x, _ = jmoea.minimize(edited, evaluations=6000, seed=seed + 1).front()
    assert compiled == ["evaluate", "evaluate"]  # for the first population, and for a step
    assert "evaluate" in traced and not {"draw", "begin", "ask", "tell"} & set(traced)
    assert abs(x.max() - 0.5) < 0.02


@pytest.fixture
def new_process(monkeypatch):
    """Gives what a run compiles, and its front, when nothing is in memory."""
    monkeypatch.setenv("JMOEA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(program, "_shared", program._shared.__wrapped__)
    problem = jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2)

    def run(kind=algorithms.MOEADDE, size=4):
        algo = kind(problem, size)
        monkeypatch.setattr(program, "_by_text", {})
        with events("backend_compile") as compiled:
            f = jmoea.minimize(algo.problem, evaluations=20, algorithm=algo).front()[1]
        return {"draw", "begin", "ask", "tell"} & set(compiled), f.tolist()

    return run


def test_programs_come_from_disk_unless_they_are_damaged(new_process, monkeypatch):
    settings = dict(jax.config.values)
    compiled, front = new_process()
    files = sorted(Path("cache/programs").iterdir(), key=lambda file: file.stat().st_size)
    assert len(compiled) == len(files) == 4 and new_process() == (set(), front)
    files[0].write_bytes(files[0].read_bytes()[:-9])
    files[1].write_bytes(files[2].read_bytes())
    compiled, again = new_process()
    assert len(compiled) == 2 and again == front and new_process() == (set(), front)
    assert settings == dict(jax.config.values)
    monkeypatch.setenv("JMOEA_CACHE", "0")
    assert len(new_process()[0]) == 4


def test_a_stored_program_is_not_traced_unless_something_has_changed(new_process, monkeypatch):
    def traces(**options):
        with events("jaxpr_trace") as traced:
            front = new_process(**options)[1]
        return "ask" in traced, front

    was_traced, front = traces()
    assert was_traced and traces() == (False, front)
    assert traces(size=6)[0] and not traces(size=6)[0]
    with jax.default_matmul_precision("highest"):
        assert traces()[0]
    monkeypatch.setattr(tracings, "_source_digest", lambda: "edited")
    assert traces()[0] and traces()[0]
    monkeypatch.setattr(tracings, "LOADED_SOURCE", "edited")
    assert traces()[0] and not traces()[0]


def test_a_users_algorithm_is_always_traced(new_process):
    class Own(algorithms.MOEADDE):
        pass

    new_process(kind=Own)
    with events("jaxpr_trace") as traced:
        assert not new_process(kind=Own)[0]
    assert "ask" in traced


def test_a_program_from_jaxs_own_cache_is_not_stored_again(new_process):
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    before = [jax.config.values[name] for name in names]

    def configure(*values):
        compilation_cache.reset_cache()
        for name, value in zip(names, values, strict=True):
            jax.config.update(name, value)

    configure(str(Path("jax").resolve()), 0)
    try:
        front = new_process()[1]
        shutil.rmtree("cache")
        assert new_process()[1] == front and not list(Path("cache/programs").iterdir())
    finally:
        configure(*before)


def test_a_cache_that_cannot_be_written_does_no_harm(new_process):
    Path("cache").write_text("a file in the way")
    assert len(new_process()[0]) == 4


def test_the_cache_drops_the_least_recently_used(new_process, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    for age, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(f"cache/programs/{key}.program", (age, age))
    assert cache.read("a") == bytes(1000)
    cache.write("d", bytes(1000))
    assert sorted(file.stem for file in Path("cache/programs").iterdir()) == list("acd")
    Path("cache/programs").chmod(0o777)
    assert cache.read("a") is None


@pytest.mark.parametrize("mode", [0o775, 0o757])
@pytest.mark.parametrize("folder", ["cache", "cache/programs"])
def test_a_cache_that_others_can_write_to_is_not_used(
    new_process, folder, mode, capsys, monkeypatch
):
    new_process()
    Path(folder).chmod(mode)
    with pytest.warns(RuntimeWarning, match=f"other users can write to .*{folder}\\."):
        assert len(new_process()[0]) == 4
    if folder == "cache":
        monkeypatch.setattr(cache, "_reported", set())
        monkeypatch.setattr(sys, "argv", ["jmoea", "list"])
        assert cli.main() == 0 and jax.config.jax_compilation_cache_dir is None
        assert "other users can write" in capsys.readouterr().err


def test_a_stored_program_that_does_not_fit_costs_only_a_compile(new_process, monkeypatch, caplog):
    front = new_process()[1]
    keys = [file.stem for file in Path("cache/programs").iterdir()]
    device, other = (
        jax.devices()[0],
        jax.jit(lambda *arrays: sum(arrays)).lower(*[1.0] * 9).compile(),
    )
    for content in (b"no program", device.client.serialize_executable(other.runtime_executable())):
        for key in keys:
            cache.write(key, content)
        caplog.clear()
        with caplog.at_level(logging.INFO, "jmoea"):
            assert new_process() == ({"draw", "begin", "ask", "tell"}, front)
        assert caplog.text.count("is compiled again") == 4


def test_the_default_is_loaded_from_disk_and_compiled_with_the_options_that_xla_has(
    monkeypatch, caplog
):
    monkeypatch.setenv("JMOEA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(program, "_shared", program._shared.__wrapped__)
    monkeypatch.setattr(program, "_QUICK", program._QUICK | {"xla_no_such_option": True})
    used, compile = [], jax.stages.Lowered.compile
    monkeypatch.setattr(
        jax.stages.Lowered,
        "compile",
        lambda self, options: used.append(options) or compile(self, options),
    )
    for _ in range(2):
        monkeypatch.setattr(program, "_by_text", {})
        with events("backend_compile") as compiled, caplog.at_level(logging.INFO, "jmoea"):
            jmoea.minimize(spheres(), evaluations=400, algorithm=algorithms.Auto(spheres(), 8))
    assert set(compiled) == {"evaluate"} and "compiled again" not in caplog.text
    expected = {"xla_cpu_parallel_codegen_split_count", "xla_llvm_disable_expensive_passes"}
    expected |= {"xla_cpu_use_fusion_emitters"} if jax.__version_info__ < (0, 11) else set()
    assert expected <= used[-1].keys() and "xla_no_such_option" not in used[-1]


HOISTING = """
import logging, sys, jax, jmoea, numpy as np
logging.getLogger("jmoea").addHandler(logging.StreamHandler(sys.stdout))
logging.getLogger("jmoea").setLevel("INFO")
jax.config.update("jax_disable_most_optimizations", True)
class Weighted(jmoea.algorithms.GDE3):
    def update(self, state, offspring):
        zeros = (offspring.f[0, 0] * np.zeros(1000, np.float32)).sum()
        return super().update(state, offspring.replace(f=offspring.f + zeros))
problem = jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2)
print(jmoea.minimize(problem, evaluations=20, algorithm=Weighted(problem, 4)).front()[1].tolist())
"""


def test_a_second_process_loads_a_program_whose_constants_jax_would_keep_out():
    settings = {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1", "JMOEA_CACHE_DIR": "cache"}
    first, second = (
        subprocess.check_output([sys.executable, "-c", HOISTING], env=os.environ | settings)
        for _ in range(2)
    )
    assert first == second


SURROGATE = """
import jmoea, numpy as np, probe
problem = jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2)
with probe.events("jaxpr_trace") as traced:
    result = jmoea.minimize(problem, evaluations=12)
was_traced, front = "ask" in traced, result.front()[1].tolist()
"""


def test_a_second_process_runs_the_surrogate_without_tracing_it():
    exec(SURROGATE, own := {})
    code = f"{SURROGATE}print(was_traced, front)"
    paths = os.pathsep.join(sys.path)
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths}
    )
    assert printed.decode().strip() == f"False {own['front']}"

"""What `minimize` compiles, and what it keeps in memory and on disk."""

import contextlib
import os
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jmoea
from jmoea import algorithms
from jmoea.runner.driving import cache, program


def spheres(centre=1.0, **options):
    def objectives(x):
        return jnp.stack([x @ x, (x - centre) @ (x - centre)])

    return jmoea.Problem(objectives, [-2] * 3, 2, **options)


@contextlib.contextmanager
def events(kind):
    """The names of the functions that JAX traces or compiles meanwhile."""
    names = []

    def listen(event, seconds, fun_name=None, **_):
        if event.endswith(f"{kind}_duration"):
            names.append(fun_name.removeprefix("jit(").removesuffix(")"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_an_edit_compiles_only_the_function():
    jmoea.minimize(spheres(), evaluations=2000)
    with events("backend_compile") as compiled, events("jaxpr_trace") as traced:
        x, _ = jmoea.minimize(spheres(0.5, name="edited"), evaluations=3000, seed=1).front()
    assert compiled == ["evaluate", "evaluate"]  # for the first population, and for a step
    assert "evaluate" in traced and not {"draw", "begin", "ask", "tell"} & set(traced)
    assert abs(x.max() - 0.5) < 0.02


def test_an_edited_global_is_seen_by_a_new_problem():
    def objectives(x):
        return x[:2] + offset

    for offset in (0.0, 100.0):
        problem = jmoea.Problem(objectives, [-2] * 3, 2)
        f = jmoea.minimize(
            problem, evaluations=100, algorithm=algorithms.GDE3(problem, 20)
        ).front()[1]
        assert abs(f - offset).max() <= 2


@pytest.fixture
def new_process(monkeypatch):
    """Gives what a run compiles, and its front, when nothing is in memory."""
    monkeypatch.setenv("JMOEA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr(program, "_shared", program._shared.__wrapped__)
    algo = algorithms.MOEADDE(jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2), 4)

    def run():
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

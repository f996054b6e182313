"""Watching, stopping and starting a run of a JAX function."""

import signal
import sys
import time

import chex
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoea
from jmoea import algorithms, problems


def spheres(centre=1.0, **options):
    def objectives(x):
        return jnp.stack([x @ x, (x - centre) @ (x - centre)])

    return jmoea.Problem(objectives, [-2] * 3, 2, **options)


SPHERES = spheres()
GDE3 = algorithms.GDE3(SPHERES, 20)


def solve(problem=SPHERES, **options):
    return jmoea.minimize(problem, **{"algorithm": GDE3} | options)


class Peeking(algorithms.GDE3):
    """It needs the problem's functions in mid-step, so it cannot be split."""

    def update(self, state, offspring):
        return super().update(state, self.problem.assess(offspring.x))


@pytest.mark.parametrize("algo", [GDE3, Peeking(SPHERES, 20)], ids=["split", "fused"])
def test_watching_and_resuming_change_nothing(algo):
    expected = jmoea.run(algo, jax.random.key(3), evaluations=410).state
    call, seen = {"algorithm": algo, "seed": 3, "evaluations": 410}, []
    watched = solve(**call, progress=True, callback=lambda r: seen.append(int(r.evaluations)))
    assert seen == list(range(20, 401, 20)) and watched.reason == "evaluations"
    stopped = solve(**call, checkpoint="run.npz", callback=lambda r: r.evaluations >= 100)
    assert (stopped.reason, stopped.evaluations) == ("callback", 100)
    chex.assert_trees_all_equal(jmoea.load_state("run.npz", algo), stopped.state)
    resumed = solve(**call, checkpoint="run.npz")
    chex.assert_trees_all_equal(solve(**call).state, watched.state, resumed.state)
    chex.assert_trees_all_close(watched.state, expected, atol=1e-5)
    with pytest.raises(ValueError, match="is a total"):
        solve(**call | {"evaluations": 100}, checkpoint="run.npz")


def test_float64(x64):
    result = solve(spheres(), evaluations=200)
    expected = jmoea.run(GDE3.replace(problem=result.problem), jax.random.key(0), evaluations=200)
    assert result.front()[1].dtype == np.float64
    chex.assert_trees_all_close(result.state, expected.state, atol=1e-12)


def test_under_a_transformation_it_is_one_program(seed):
    def least(centre):
        return solve(spheres(centre), evaluations=3000, seed=seed).population.x.mean(axis=1).max()

    np.testing.assert_allclose(jax.vmap(least)(jnp.array([0.5, 1.5])), [0.5, 1.5], atol=0.1)
    with pytest.raises(ValueError, match="do not work under jit"):
        jax.jit(lambda: solve(seconds=1))()


def test_ctrl_c_offers_the_run_so_far(seed):
    def interrupt(result):
        if result.evaluations == 200:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt, match=r"sys.last_value.result") as caught:
        solve(evaluations=10**4, callback=interrupt, checkpoint="run.npz", seed=seed)
    so_far = caught.value.result
    assert so_far.reason is None and len(so_far.front()[0]) > 5
    assert so_far.evaluations == jmoea.load_state("run.npz", GDE3).evaluations == 200


def test_the_time_limit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    result = solve(seconds=5, callback=lambda _: clock.__setitem__(0, clock[0] + 1))
    assert (result.reason, result.evaluations) == ("seconds", 100)


@pytest.mark.parametrize("scale", [1, 1e6])
def test_patience_ends_a_run_once_it_has_converged(scale, seed):
    def objectives(x):
        return SPHERES.objectives(x) * jnp.array([1, scale])

    def volume(result):
        return moocore.hypervolume(result.front()[1] / [1, scale], ref=[4, 4])

    problem = SPHERES.replace(objectives=objectives)
    result = solve(problem, patience=600, seed=seed, checkpoint="run.npz")
    assert result.reason == "patience" and 800 < result.evaluations < 10_000
    assert volume(result) > 0.99 * volume(solve(problem, evaluations=10_000, seed=seed))
    resumed = solve(problem, patience=600, seed=seed, checkpoint="run.npz")
    assert resumed.evaluations == result.evaluations


def test_patience_waits_while_the_violation_falls(seed):
    problem = spheres(constraints=lambda x: jnp.abs(x - 0.5).sum() - 1e-3)
    assert len(solve(problem, patience=400, seed=seed).front()[0])


def test_start_from_points_a_result_or_values(seed):
    line = np.linspace(0, 1, 50)[:, None] * np.ones(3)
    few = solve(seed=seed, evaluations=20, start=line[:3])
    np.testing.assert_allclose(few.population.x[:3], line[:3], atol=1e-7)
    many = solve(seed=seed, evaluations=100, start=np.vstack([line + 1, line]))
    assert many.evaluations == 99 and many.population.x.max() <= 1 and len(many.front()[0]) == 20

    wishful = np.asarray(SPHERES.evaluate(line)) - 100
    told = solve(seed=seed, evaluations=20, start=(line, wishful))
    assert told.evaluations == 20 and told.front()[1].max() < -90
    assert solve(seed=seed, evaluations=45, start=told).front()[1].max() < -90
    assert solve(seed=seed, evaluations=19, start=told.pick()).front()[1].shape == (1, 2)
    assert solve(spheres(0.5), evaluations=20, start=told).front()[1].min() >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seconds": -1}, "seconds must be a finite number"),
        ({"patience": 0}, "patience must be at least 1"),
        ({"callback": 3}, "callback must be a function"),
        ({"start": [[0, 0]]}, r"start must have shape \(points, 3\)"),
        ({"start": [0, 0, 5]}, r"start\[0, 2\] = 5"),
        ({"start": (np.zeros((2, 3)), np.zeros((3, 2)))}, r"must have shape \(2, 2\)"),
        ({"start": np.random.default_rng(0).random((150, 3))}, "less than the 150"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solve(evaluations=100, **options)


def test_a_run_needs_an_end():
    with pytest.raises(TypeError, match="reason to stop"):
        solve()


def test_the_bar_shows_only_to_a_person(capsys, monkeypatch, seed):
    problem = problems.get("tnk")
    solve(problem, evaluations=100, seed=seed)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    size = len(solve(problem, evaluations=100, seed=seed).front()[0])
    last = capsys.readouterr().err.split("\r")[-1]
    assert "100/100" in last and f"front {size}, least violation 0" in last


def test_a_start_outside_the_bounds_is_refused_under_jit_too():
    problem = jmoea.problems.get("zdt1", n_var=2)
    call = {"evaluations": 200, "algorithm": "nsga2", "start": [[0.5, 7.0]]}
    with pytest.raises(ValueError, match="outside the search space"):
        jax.eval_shape(lambda: jmoea.minimize(problem, **call).state)

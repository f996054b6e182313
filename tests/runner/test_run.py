import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoea
from jmoea import algorithms, indicators, problems

KEY = jax.random.key(0)


def test_nsga2_solves_zdt1_and_records_on_the_way(seed):
    metrics = {
        "hv": lambda f: indicators.hypervolume(f, [1.1, 1.1]),
        "generation": jmoea.on_state(lambda state: state.generation),
    }
    algo = algorithms.NSGA2(problems.get("zdt1"))
    result = jmoea.run(
        algo, jax.random.key(seed), evaluations=25_000, metrics=metrics, records=[0, 1050, 25_000]
    )
    assert result.history["evaluations"].tolist() == [100, 1000, 25_000]
    assert result.history["generation"].tolist() == [0, 9, 249]
    # From 0.8686 to 0.8695. Without crowding, it is under 0.858.
    assert result.history["hv"][0] == 0 and result.history["hv"][-1] > 0.865
    assert repr(result).startswith("Result('zdt1', evaluations=25000, front of ")


def test_ask_and_tell_equal_step():
    algo = algorithms.GDE3(problems.get("tnk"), pop_size=9)
    state = jax.jit(algo.init)(KEY)
    x, asked = jax.jit(algo.ask)(state, KEY)
    f, g = algo.problem.evaluate(x), algo.problem.constraint_values(x)
    told = jax.jit(algo.tell)(asked, x, f, g)
    chex.assert_trees_all_close(told, jax.jit(algo.step)(state, KEY), atol=1e-6)
    with pytest.raises(ValueError, match="has constraints"):
        algo.tell(asked, x, f)
    with pytest.raises(ValueError, match=r"f must have shape \(9, 2\)"):
        algo.tell(asked, x, f[1:], g)


def test_maximising_is_minimising_the_negative():
    def solve(sign, maximize):
        def objectives(x):
            return jnp.stack([x @ x, sign * ((x - 1) @ (x - 1))])

        problem = jmoea.Problem(objectives, [-2, -2], 2, maximize=[False, maximize])
        return jmoea.minimize(problem, evaluations=500, algorithm="gde3").front()

    (x, f), (same_x, flipped) = solve(1, False), solve(-1, True)
    np.testing.assert_array_equal(x, same_x)
    np.testing.assert_array_equal(f * [1, -1], flipped)


def test_minimize_counts_a_host_functions_calls(seed):
    calls = []

    def objectives(x):
        calls.append(len(x))
        return np.column_stack([x[:, 0] ** 2, (x[:, 0] - 1) ** 2])

    result = jmoea.minimize(
        jmoea.Problem.from_numpy(objectives, [-5], [5], 2),
        evaluations=2050,
        seed=seed,
        costly=False,
    )
    assert 1950 < sum(calls) == result.evaluations <= 2050
    x, _ = result.front()
    assert abs(x.min()) < 0.05 and abs(x.max() - 1) < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": 0}, "jax.random.key"),
        ({"evaluations": 200.5}, "evaluations must be a whole number"),
        ({"records": 0}, "records must be at least 1"),
        ({"records": [150, 100]}, "records must ascend"),
        ({"metrics": {"hv": 3}}, "must be a function"),
        ({"metrics": {"low": lambda f: np.asarray(f).min()}}, "metric 'low' runs inside"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jmoea.run(
            algorithms.GDE3(problems.get("zdt1")), **{"key": KEY, "evaluations": 200} | options
        )


def test_import_is_light_and_changes_no_setting():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jmoea\n"
        "assert before.items() <= dict(jax.config.values).items()\n"
        "assert not {'scipy', 'xarray', 'matplotlib', 'moocore'} & set(sys.modules)\n"
        "jax.config.update('jax_num_cpu_devices', 2)  # fails once a backend has started"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

"""What `args` may hold, and that a function gets it whole."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoea
from jmoea import algorithms

KEY = jax.random.key(0)
EXACT = {"count": np.array([3_000_000_001]), "time": 1700000001.5, "mode": "fast", "n": 3}


def small(problem):
    return algorithms.GDE3(problem, 4)


def host(received, **options):
    def simulate(x, args):
        received.append(args)
        return x

    return jmoea.Problem.from_numpy(simulate, [0, 0], 1, 2, **options)


def sequential(problem):
    return algorithms.MOEADDE(problem, 4, order="sequential")


@pytest.mark.parametrize(
    "driver",
    [
        lambda p: jmoea.minimize(p, evaluations=8, algorithm=small),
        lambda p: jmoea.minimize(p.replace(upper=2), evaluations=8, algorithm=sequential),
        lambda p: jmoea.run(small(p), KEY, evaluations=8),
    ],
)
def test_a_host_function_gets_its_args_as_given(driver):
    received = []
    driver(host(received, args=EXACT))
    assert received and set(map(repr, received)) == {repr(EXACT)}


def test_one_call_does_not_change_what_the_next_gets():
    problem = jmoea.Problem.from_numpy(lambda x, own: x * own.pop(), [0, 0], 1, 2, args=[1.0])
    assert jmoea.minimize(problem, evaluations=12, algorithm=small).evaluations == 12


def test_a_range_is_an_array():
    assert jmoea.Problem(jnp.add, [0, 0], 1, args=range(2)).evaluate([1, 1]).tolist() == [1, 2]


def test_a_grid_keeps_them_exact_and_a_stored_sweep_notices_their_change():
    received, times = [], [1700000001.5, 1700000002.5]
    call = {"seeds": 1, "evaluations": 4, "grid": {"problem.args.time": times}, "path": "out"}
    jmoea.sweep(small(host(received, args=EXACT)), **call)
    assert [(own["time"], own["count"][0]) for own in received] == [
        (t, 3_000_000_001) for t in times
    ]
    call = {"seeds": 1, "evaluations": 4, "path": "other"}
    jmoea.sweep(small(host([], args=times[0])), **call)
    with pytest.raises(ValueError, match=r"args: stored 1700000001.5, now 1700000002.5"):
        jmoea.sweep(small(host([], args=times[1])), **call)


def test_a_jax_function_is_not_given_other_numbers_in_silence():
    def build(args):
        return jmoea.Problem(lambda x, args: x, [0, 0], 1, args=args)

    for large in (3_000_000_000, np.array([1, 3_000_000_000])):
        with pytest.raises(ValueError, match=r"args\['n'\] holds 3000000000.*int32"):
            build({"n": large})
    with pytest.raises(ValueError, match=r"args\[0\] cannot be a JAX array"):
        build([np.ma.array([1.0, 2.0], mask=[0, 1])])
    with pytest.warns(RuntimeWarning, match="varies by only 9"):
        build(1.7e9 + np.arange(10))


def test_a_random_key():
    def noisy(x, key):
        return x + jax.random.normal(key, (2,))

    problem, keys = jmoea.Problem(noisy, [0, 0], 1, args=KEY), jax.random.split(KEY)
    assert problem.args == KEY
    call = {"evaluations": 8, "algorithm": small, "checkpoint": "run.npz"}
    x, f = jmoea.minimize(problem, **call).front()
    np.testing.assert_allclose(f, x + jax.random.normal(KEY, (2,)), atol=1e-6)
    with pytest.raises(ValueError, match=r"problem\.args"):
        jmoea.minimize(problem.replace(args=keys[0]), **call)
    data = jmoea.sweep(small(problem), seeds=1, evaluations=4, grid={"problem.args": keys})
    draws = [jax.random.normal(key, (2,)) for key in keys]
    np.testing.assert_allclose((data.f.values - data.x.values)[:, 0, 0], draws, atol=1e-6)


def test_an_equinox_model():
    layers = [eqx.nn.MLP(2, 2, 4, 1, key=KEY), eqx.nn.Dropout(0.5, inference=True)]
    model = eqx.nn.Sequential(layers)
    problem = jmoea.Problem(lambda x, model: model(x), [0, 0], 1, args=model)
    x, f = jmoea.minimize(problem, evaluations=8, algorithm=small, checkpoint="run.npz").front()
    np.testing.assert_allclose(f, jax.vmap(model)(x), atol=1e-6)
    np.testing.assert_allclose(problem.args(jnp.ones(2)), model(jnp.ones(2)))
    doubled = jax.tree.map(lambda a: 2 * a if eqx.is_array(a) else a, model)
    assert jax.tree.structure(problem.replace(args=doubled)) == jax.tree.structure(problem)

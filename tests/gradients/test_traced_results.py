import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmoea
from jmoea import algorithms

PROBLEM = jmoea.Problem(lambda x: x, [0, 0, 0], 9, maximize=[False, True, False])
PICKS = [{}, {"weights": [1.0, 2.0, 0.0]}, {"near": [1.0, 2.0, 3.0]}]


def result_of(f, violation):
    points = jmoea.Population(f, PROBLEM.flip(f), violation)
    return jmoea.Result(PROBLEM, jmoea.State(points, *[jnp.int32(0)] * 4), {})


@jax.jit
def traced(f, violation):
    result = result_of(f, violation)
    return result.front(masked=True), [result.pick(**jax.tree.map(jnp.array, p)) for p in PICKS]


@given(st.integers(0, 2**31))
def test_a_traced_front_and_its_picks_are_those_on_the_host(seed):
    random = np.random.default_rng(seed)
    f = np.vstack([[[0, 0, 4], [4, 4, 0]], random.integers(0, 5, (10, 3))]).astype(np.float32)
    violation = np.append([0, 0], random.random(10) < 0.3).astype(np.float32)
    (x, padded, mask), picks = traced(f, violation)
    result = result_of(jnp.asarray(f), jnp.asarray(violation))
    np.testing.assert_array_equal(padded[mask], result.front()[1])
    assert np.isnan(x[int(mask.sum()) :]).all() and np.isnan(padded[~mask]).all()
    for (_, found), options in zip(picks, PICKS, strict=True):
        np.testing.assert_array_equal(found, result.pick(**options)[1])


def test_an_empty_front_is_all_padding():
    (_, _, mask), picks = traced(jnp.ones((12, 3)), jnp.ones(12))
    assert not mask.any() and np.isnan(picks).all()


def test_seeds_may_be_traced():
    problem = jmoea.problems.get("zdt1", n_var=3)
    algo = algorithms.NSGA2(problem, 8)

    def run(seed):
        return jmoea.minimize(problem, evaluations=80, seed=seed, algorithm=algo)

    batch = jax.vmap(run)(jnp.array([3, 4]))
    _, f, mask = batch.front(masked=True)
    alone = jmoea.run(algo, jax.random.key(4), evaluations=80).front()[1]
    np.testing.assert_allclose(f[1][mask[1]], alone, atol=1e-4)
    assert not np.allclose(f[0, 0], f[1, 0])
    with pytest.raises(ValueError, match="seed must be one whole number"):
        jax.jit(run)(0.5)


def test_a_traced_front_comes_from_the_archive():
    algo = algorithms.NSGA2(jmoea.problems.get("dtlz2", n_var=4), 8)
    result = jmoea.run(algo, jax.random.key(0), evaluations=160, archive=160)
    f, expected = jax.jit(lambda own: own.front()[1])(result), result.front()[1]
    assert len(expected) > 8 and np.isnan(f[len(expected) :]).all()
    np.testing.assert_array_equal(f[: len(expected)], expected)

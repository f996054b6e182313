import itertools
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from jmoea import gradients

# TorchJD's documentation has these for the Jacobian below.
DOCUMENTED = {
    "upgrad": (0.2929, 1.9004),
    "mgda": (0, 1),
    "pcgrad": (0.5848, 3.8012),
    "cagrad": (0.1835, 1.2041),
    "config": (0.1588, 2.0706),
    "nash_mtl": (0.0542, 0.7061),
}
JACOBIAN = np.array([[-4.0, 1, 1], [6, 1, 1]])
seeds = st.integers(0, 2**31)


@cache
def built(name, *settings):
    return getattr(gradients, name)(*settings)


def aggregated(name, jacobian, *settings):
    aggregator = built(name, *settings)
    return np.asarray(aggregator.update(jnp.asarray(jacobian), aggregator.init(None))[0], float)


def conflicting(seed, decades=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(4, 6)) * 10 ** random.uniform(-decades, decades, (4, 1))


def cosines(jacobian, direction):
    return jacobian @ direction / np.linalg.norm(jacobian, axis=1) / np.linalg.norm(direction)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_documented_values(name, x64):
    a, b = DOCUMENTED[name]
    with jax.enable_x64(x64):
        np.testing.assert_allclose(aggregated(name, JACOBIAN), [a, b, b], atol=6e-4)


@pytest.mark.parametrize("name", ["upgrad", "mgda", "config", "nash_mtl"])
@given(seeds)
def test_no_conflict_whatever_the_scales(name, seed):
    jacobian = conflicting(seed, decades=3)
    assert cosines(jacobian, aggregated(name, jacobian)).min() > -1e-4


@given(seeds)
def test_upgrad_is_the_mean_of_the_projections_onto_the_dual_cone(seed):
    jacobian = conflicting(seed)
    projections = [row + optimize.nnls(jacobian.T, -row)[0] @ jacobian for row in jacobian]
    np.testing.assert_allclose(aggregated("upgrad", jacobian), np.mean(projections, 0), atol=2e-4)


@given(seeds)
def test_mgda_is_the_shortest_convex_sum(seed):
    jacobian = conflicting(seed, decades=1)
    weights = optimize.nnls(np.vstack([jacobian.T, np.full(4, 1e5)]), [0] * 6 + [1e5])[0]
    np.testing.assert_allclose(aggregated("mgda", jacobian), weights @ jacobian, atol=2e-4)


@given(seeds)
def test_cagrad_solves_the_papers_dual(seed):
    jacobian = conflicting(seed)
    mean = jacobian.mean(axis=0)
    radius = 0.7 * np.linalg.norm(mean)
    weights = optimize.minimize(
        lambda w: w @ jacobian @ mean + radius * np.linalg.norm(w @ jacobian),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-13,
    ).x
    expected = mean + radius * weights @ jacobian / np.linalg.norm(weights @ jacobian)
    np.testing.assert_allclose(aggregated("cagrad", jacobian, 0.7), expected, atol=1e-3)


@given(seeds)
def test_config_has_one_angle_with_all_and_the_sum_of_their_projections(seed):
    jacobian = conflicting(seed, decades=2)
    direction = aggregated("config", jacobian)
    assert np.ptp(cosines(jacobian, direction)) < 1e-4
    assert direction @ direction == pytest.approx((jacobian @ direction).sum(), rel=1e-3)


@given(seeds)
def test_nash_mtl_weighs_each_gradient_by_the_inverse_of_its_gain(seed):
    jacobian = conflicting(seed, decades=3)
    direction = aggregated("nash_mtl", jacobian, None)
    np.testing.assert_allclose(1 / (jacobian @ direction) @ jacobian, direction, atol=5e-3)


def test_pcgrad_takes_the_other_gradients_in_changing_orders():
    jacobian = np.array([[3.0, 0, 1], [-2, 2, 0], [-1, -3, 1]])

    def projected(own, order):
        gradient = jacobian[own]
        for other in jacobian[list(order)]:
            gradient = gradient - min(gradient @ other, 0) / (other @ other) * other
        return gradient

    each = [[projected(i, p) for p in itertools.permutations({0, 1, 2} - {i})] for i in range(3)]
    possible = np.sum(list(itertools.product(*each)), axis=1)
    aggregator, seen = gradients.pcgrad(), set()
    state = aggregator.init(None)
    for _ in range(20):
        gradient, state = aggregator.update(jnp.asarray(jacobian), state)
        errors = np.abs(possible - np.asarray(gradient)).max(axis=1)
        assert errors.min() < 1e-5
        seen.add(errors.argmin())
    assert len(seen) > 2


@pytest.mark.parametrize("name", DOCUMENTED)
def test_degenerate_jacobians(name):
    assert not aggregated(name, 0 * JACOBIAN).any()
    np.testing.assert_allclose(aggregated(name, [[1.0, 2, 0], [-1, -2, 0]]), 0, atol=1e-3)
    assert (JACOBIAN[0] @ aggregated(name, JACOBIAN * [[1], [0]])) >= 0
    assert np.isnan(aggregated(name, JACOBIAN * [[1], [np.nan]])).all()
    for scale in (1e-25, 1e25):
        found = aggregated(name, scale * JACOBIAN) / (1 if name == "nash_mtl" else scale)
        np.testing.assert_allclose(found, aggregated(name, JACOBIAN), atol=1e-4)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_chain_leads_a_pytree_to_the_pareto_set(name):
    def losses(params):
        return jnp.stack([((params["w"] - c) ** 2).sum() + params["b"] ** 2 for c in (0, 1)])

    def step(carry, _):
        updates, state = optimiser.update(jax.jacrev(losses)(carry[0]), carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), None

    params = {"w": jnp.array([[2.0, -1.5]]), "b": jnp.array(1.0)}
    optimiser = optax.chain(built(name), optax.sgd(optax.linear_schedule(0.1, 0, 200)))
    found = jax.lax.scan(step, (params, optimiser.init(params)), length=200)[0][0]
    assert abs(found["b"]) < 0.01 and np.ptp(found["w"]) < 0.01 and -0.01 < found["w"][0, 0] < 1.01


def test_a_gradient_is_not_taken_for_a_jacobian():
    params, aggregator = {"w": jnp.ones((2, 3)), "b": jnp.ones(2)}, gradients.upgrad()
    with pytest.raises(ValueError, match=r"\['b'\] has shape \(2,\).*jax.jacrev"):
        aggregator.update(params, aggregator.init(params), params)
    with pytest.raises(ValueError, match="a row per loss"):
        aggregator.update([jnp.ones(2), jnp.ones(3)], aggregator.init(params))

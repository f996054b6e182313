"""The local model's fit and its step, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from jmoea.numerics.quadratic import Quadratic, fitted
from jmoea.numerics.trust_region import best_move

N, fit, step = 4, jax.jit(fitted), jax.jit(best_move)


def random_model(random, outputs):
    roots = random.normal(size=(outputs, N, N))
    return np.zeros(outputs), random.normal(size=(outputs, N)), roots @ roots.transpose(0, 2, 1)


def values(model, moves):
    value, gradient, hessian = model
    return value + moves @ gradient.T + np.einsum("...a,oab,...b->...o", moves, hessian, moves) / 2


@pytest.mark.parametrize("precise", [False, True])
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1.0]), st.sampled_from([1e-12, 1.0, 1e12]))
def test_a_quadratic_is_recovered_in_any_units(precise, number, length, scale):
    random = np.random.default_rng(number)
    model, moves = random_model(random, 2), random.normal(size=(48, N))
    changes, usable = values(model, moves), np.arange(48) < 40
    changes[40:] = np.nan
    with jax.enable_x64(precise):
        found = fit(
            np.zeros(2), length * moves, scale * changes, usable, 2 * length, np.zeros((2, N, N))
        )
    np.testing.assert_allclose(np.array(found.gradient) * length / scale, model[1], atol=0.02)
    np.testing.assert_allclose(np.array(found.hessian) * length**2 / scale, model[2], atol=0.02)


def test_fits_of_too_few_points_add_up():
    random = np.random.default_rng(0)
    model, hessian, errors = random_model(random, 2), np.zeros((2, N, N)), []
    for _ in range(30):
        moves = random.normal(size=(48, N))
        hessian = fit(np.zeros(2), moves, values(model, moves), np.arange(48) < 9, 2.0, hessian)
        hessian = hessian.hessian
        errors.append(np.linalg.norm(hessian - model[2]))
    assert errors[-1] < 0.1 * errors[0]


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("is_equality", [False, True])
@pytest.mark.parametrize("number", range(3))
def test_a_step_that_the_radius_does_not_stop_is_scipys(precise, is_equality, number):
    model = random_model(np.random.default_rng(number), 3)
    model[0][2], model[2][2] = 0.05, 0
    model[2][:2] += 4 * np.eye(N)
    low, high = np.array([-0.02, -1, -1, -1]), np.array([1, 0.02, 1, 1])
    constraints = [
        {"type": "ineq", "fun": lambda v: v[-1] - values(model, v[:-1])[:2]},
        {"type": "eq" if is_equality else "ineq", "fun": lambda v: -values(model, v[:-1])[2]},
    ]
    bounds = [*zip(low, high, strict=True), (None, None)]
    best = minimize(lambda v: v[-1], np.zeros(N + 1), bounds=bounds, constraints=constraints)
    with jax.enable_x64(precise):
        ours = Quadratic(*map(jnp.asarray, model))
        move = np.array(step(ours, np.array([is_equality]), 1.0, low, high, np.zeros(N)))
    found = values(model, move)
    assert (move >= low - 1e-6).all() and (move <= high + 1e-6).all()
    assert found[:2].max() < best.fun + 0.02 and (abs(found[2]) if is_equality else found[2]) < 0.01


def test_a_step_leaves_a_saddle_and_stops_at_the_radius():
    hessian = np.tile(np.diag([-1.0, 1, 1, 1]), (3, 1, 1))
    model = Quadratic(*map(jnp.asarray, ([0.0, 0, -9], np.zeros((3, N)), hessian)))
    move = step(model, np.array([False]), 0.1, -np.ones(N), np.ones(N), np.full(N, 0.2))
    np.testing.assert_allclose(move, [0.1, 0, 0, 0], atol=0.02)

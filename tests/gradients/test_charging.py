"""Forward mode, and gradients in a user's own algorithm."""

import shutil
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from released import looped

import jmoea
from jmoea import algorithms, gradients, local_search

LOOPED = jmoea.Problem(looped, np.full(4, -5), 5, gradient_cost=2)


def first_state(problem):
    return jmoea.State(problem.assess(problem.lower[None]), *[jnp.int32(0)] * 4)


def test_jacobians_are_those_of_the_minimised_objectives_and_are_charged():
    problem = jmoea.Problem(
        lambda x: [x @ x, jnp.sqrt(x[0])], [0, 0, 0], 9, maximize=[True, False], gradient_cost=3
    )
    points, found, state = gradients.jacobians(
        problem, first_state(problem), [[4, 1, 0], [1, 1, 1]]
    )
    assert points.f[0].tolist() == [-17, 2] and found[0].tolist() == [[-8, -2, 0], [0.25, 0, 0]]
    assert state.reverse_passes == 4
    assert state.evaluations == 14 == 2 * gradients.jacobian_cost(problem)


def test_forward_mode_costs_a_pass_for_each_variable():
    _, found, state = gradients.jacobians(LOOPED, first_state(LOOPED), jnp.ones((1, 4)))
    np.testing.assert_allclose(found[0], [[2] * 4, [1] * 4], rtol=1e-5)
    assert state.evaluations == 1 + 2 * 4 == gradients.jacobian_cost(LOOPED)


def test_diffrax_in_forward_mode():
    def decayed(rates):
        term = diffrax.ODETerm(lambda t, y, _: -rates * y)
        return diffrax.diffeqsolve(
            term, diffrax.Heun(), 0, 1, 0.01, jnp.ones(2), adjoint=diffrax.ForwardMode()
        ).ys[0]

    problem = jmoea.Problem(decayed, [0, 0], 2)
    found = gradients.jacobians(problem, first_state(problem), jnp.ones((1, 2)))[1]
    np.testing.assert_allclose(found[0], -np.eye(2) / np.e, atol=1e-4)


def test_the_default_descends_in_forward_mode_within_its_budget(seed):
    result = jmoea.minimize(LOOPED, evaluations=5_000, seed=seed)
    arms = [arm.name for arm in algorithms.Auto(LOOPED).arms]
    descents = result.state.spent[arms.index("gradient")]
    assert result.state.reverse_passes == 4 * descents / 9 > 0 and result.evaluations <= 5_000
    assert moocore.hypervolume(result.front()[1], ref=[1, 1]) > 0.98 * 5 / 6


def test_engines_in_forward_mode():
    x = jnp.array([[2.0, -1, 3, 0]])
    result = local_search.refine(local_search.MGDA(), LOOPED, x, evaluations=500)
    assert np.ptp(result.population.x) < 0.01 and 450 < result.evaluations <= 500
    with pytest.raises(ValueError, match="in reverse mode"):
        local_search.refine(local_search.HypervolumeNewton(), LOOPED, x, evaluations=500)


def test_the_implicit_front_in_forward_mode():
    def shifted(a):
        problem = jmoea.Problem(lambda x: looped(x - a), np.full(4, -5), 5)
        return jmoea.implicit_front(problem, jnp.array([[0.1] * 4, [0.4] * 4]))[0]

    np.testing.assert_allclose(jax.jacfwd(shifted)(0.0), 1, atol=1e-3)


def test_a_run_of_format_4_had_no_descents_and_resumes_with_them():
    shutil.copy(Path(__file__).parents[1] / "runner/format-4-looped/auto.npz", ".")
    problem, spent = jmoea.Problem(looped, np.full(4, -5), 5), np.load("auto.npz")["state.spent"]
    same = jmoea.minimize(problem, evaluations=6_000, checkpoint="auto.npz")
    assert same.state.spent.tolist() == [*spent[:-1], 0, spent[-1]]
    assert jmoea.minimize(problem, evaluations=7_000, checkpoint="auto.npz").state.reverse_passes

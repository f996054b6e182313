"""Objectives with loops and solvers in them, and derivatives where there are none."""

import warnings

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jmoea
from jmoea import algorithms, local_search

KEY = jax.random.key(0)
DECAY = 0.9 ** np.arange(3, -1, -1)


def small(problem):
    return algorithms.GDE3(problem, 8)


@pytest.mark.parametrize(
    "rollout",
    [
        lambda x: lax.fori_loop(0, 4, lambda i, y: 0.9 * y + x[i], 0.0),
        lambda x: lax.scan(lambda y, i: (0.9 * y + x[i], None), 0.0, jnp.arange(4))[0],
    ],
    ids=["fori_loop", "scan"],
)
def test_a_rollout_that_indexes_its_point(rollout):
    with warnings.catch_warnings(action="error"):
        problem = jmoea.Problem(lambda x: jnp.stack([x @ x, -rollout(x)]), np.zeros(4), 1)
    x, f = jmoea.minimize(problem, evaluations=40, algorithm=small).front()
    np.testing.assert_allclose(f[:, 1], -x @ DECAY, rtol=1e-5)
    assert problem.differentiable


def diverging(x, throw=False):  # y = 1 / (1 - x[0] t)
    term = diffrax.ODETerm(lambda t, y, rate: rate * y**2)
    control = diffrax.PIDController(rtol=1e-5, atol=1e-6)
    options = {"stepsize_controller": control, "max_steps": 64, "throw": throw}
    solution = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 1, 0.1, 1.0, x[0], **options)
    has_ended = solution.result == diffrax.RESULTS.successful
    return jnp.stack([jnp.where(has_ended, solution.ys[-1], jnp.nan), -x[0]])


def test_a_diffrax_solve_that_diverges_at_some_points(seed):
    call = {"evaluations": 40, "algorithm": small, "start": [[0.5], [1.5]], "seed": seed}
    with pytest.raises(Exception, match="pass throw=False"):
        jmoea.minimize(jmoea.Problem(lambda x: diverging(x, throw=True), [0], [2]), **call)
    with warnings.catch_warnings(action="error"):
        problem = jmoea.Problem(diverging, [0], [2])
    with pytest.warns(RuntimeWarning, match="gave NaN or an infinity"):
        result = jmoea.minimize(problem, **call)
    x, f = result.front()
    np.testing.assert_allclose(1 / f[:, 0], 1 - x[:, 0], atol=1e-3)
    assert problem.differentiable


def test_a_while_loop_is_named_where_it_costs_the_gradients():
    def objectives(x):
        return lax.while_loop(lambda y: y.sum() > 1, lambda y: y / 2, x)[:2]

    problem = jmoea.Problem(objectives, np.zeros(2001), 4)
    with pytest.warns(RuntimeWarning, match=r"without gradients.*while_loop.*gradients=False"):
        algorithms.Auto(problem)
    with pytest.raises(ValueError, match=r"needs gradients.*while_loop"):
        local_search.refine(local_search.MGDA(), problem, np.ones((1, 2001)), evaluations=10)
    with warnings.catch_warnings(action="error"):
        algorithms.Auto(problem, gradients=False)
        algorithms.Auto(jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2))


def bowls(x, a):
    return jnp.stack([x @ x, (x - a) @ (x - a)])


POSED = {
    "args": lambda a: jmoea.Problem(bowls, [-2, -2], 2, args=a),
    "closure": lambda a: jmoea.Problem(lambda x: bowls(x, a), [-2, -2], 2),
    "constraint": lambda a: jmoea.Problem(jnp.abs, [-2, -2], 2, constraints=lambda x: a - x),
    "bound": lambda a: jmoea.Problem(jnp.abs, a, 2),
}


@pytest.mark.parametrize("place", POSED)
@pytest.mark.parametrize(
    "transform",
    [jax.grad, jax.jacfwd, lambda fn: jax.grad(jax.jit(fn))],
    ids=["grad", "jacfwd", "grad of jit"],
)
def test_a_derivative_through_a_search_is_refused(place, transform):
    def least(a):
        return jmoea.minimize(POSED[place](a), evaluations=16, algorithm=small).population.f.min()

    with pytest.raises(
        TypeError, match=r"a search has no derivative.*stop_gradient.*implicit_front"
    ):
        transform(least)(jnp.ones(2))


def test_so_is_one_by_a_setting_or_a_start():
    algo = small(POSED["args"](jnp.ones(2)))
    with pytest.raises(TypeError, match="a search has no derivative"):
        jax.grad(lambda F: jmoea.run(algo.replace(F=F), KEY, evaluations=16).population.f.min())(
            0.5
        )

    def refined(x):
        result = local_search.refine(local_search.MGDA(), algo.problem, x, evaluations=16)
        return result.population.f.min()

    with pytest.raises(TypeError, match="a search has no derivative"):
        jax.jacfwd(refined)(jnp.ones((2, 2)))


def test_what_the_refusal_recommends_gives_the_closed_form():
    def volume(a):
        x = jnp.linspace(0.1, 0.9, 20)[:, None] * jnp.array([1.1, 0.9])
        engine, still = local_search.HypervolumeGradient(ref=[3, 3]), lax.stop_gradient(a)
        x, _ = local_search.refine(engine, POSED["args"](still), x, evaluations=20_000).front()
        _, f = jmoea.implicit_front(POSED["closure"](a), x)
        return jmoea.indicators.hypervolume(f, jnp.array([3.0, 3.0]))

    # The volume is 9 - |a|⁴ / 6, of which 20 points miss a little.
    assert jax.grad(volume)(jnp.ones(2)).sum() == pytest.approx(-8 / 3, rel=0.15)


@pytest.mark.parametrize(
    "engine",
    [
        local_search.HypervolumeGradient(),
        local_search.HypervolumeNewton(),
        local_search.DirectedSearch(mode="hypervolume"),
    ],
    ids=lambda engine: type(engine).__name__,
)
def test_points_that_lie_close_together_spread_over_the_front(engine):
    x = 0.5 + np.linspace(-0.01, 0.01, 10)[:, None] * np.ones(2)
    f = local_search.refine(engine, POSED["args"](jnp.ones(2)), x, evaluations=10_000).front()[1]
    assert jmoea.indicators.hypervolume(f, [2.5, 2.5]) > 0.95 * (2.5**2 - 4 / 6)

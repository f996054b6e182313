import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import KDTree

import jmoea
from experiments.benchmarks.parametric import CASES, true_slope, volume
from jmoea import gradients, implicit_front
from jmoea.variables import Integer, Simplex

BOWLS = CASES["Two bowls"]
POINTS = BOWLS.points(201)


def slope_function(case, x):
    def of(a):
        problem = case.posed(a)
        return volume(case, problem, implicit_front(problem, x)[1])

    return of


@pytest.mark.parametrize("name", CASES)
def test_points_follow_the_true_pareto_set_and_give_the_true_slope(name):
    case = CASES[name]
    x, problem = case.points(201), case.posed(1.0)
    (same, f), (dx, df) = jax.jvp(lambda a: implicit_front(case.posed(a), x), (1.0,), (1.0,))
    np.testing.assert_allclose(same, x, rtol=2e-7)
    np.testing.assert_allclose(f, problem.evaluate(same), rtol=1e-5, atol=1e-6)
    slope = jax.jvp(lambda f: volume(case, problem, f), (f,), (df,))[1]
    assert slope == pytest.approx(true_slope(case), rel=0.01)

    moved, true = x + 0.01 * np.asarray(dx), case.points(20_001, 1.01)
    assert np.quantile(KDTree(true).query(moved)[0], 0.97) < 4e-4
    np.testing.assert_allclose(moved[[0, -1]], true[[0, -1]], atol=4e-4)


def test_the_objectives_change_by_one_share_of_their_ranges():
    f, df = jax.jvp(lambda a: implicit_front(BOWLS.posed(a), POINTS)[1], (1.0,), (1.0,))
    shares = np.asarray(df / np.ptp(f, axis=0))[5:-5]
    np.testing.assert_allclose(shares[:, 0], shares[:, 1], atol=1e-4)


def test_reverse_mode_under_jit_and_vmap_in_float64(x64):
    def of(a):
        x = POINTS * jnp.array([a, 1, 1])
        return slope_function(BOWLS, x)(a)

    # The front is √f₁ + √f₂ = d, which leaves d⁴ / 6 undominated.
    a = jnp.array([0.5, 1.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(of)))(a), -2 * a * (a**2 + 1) / 3, 0.01)


def test_rough_points_and_padding_give_the_slope_of_the_optimum():
    x = POINTS + np.random.default_rng(0).uniform(-0.03, 0.03, POINTS.shape) * [0, 0, 1]
    x[1::2] = np.nan
    t = np.linspace(0, 1, 101)

    def exact(a):
        return volume(BOWLS, BOWLS.posed(a), (a**2 + 1) * jnp.column_stack([t**2, (1 - t) ** 2]))

    slope = float(jax.grad(exact)(1.0))
    assert jax.grad(slope_function(BOWLS, x))(1.0) == pytest.approx(slope, rel=0.01)
    dx = jax.jacfwd(lambda a: implicit_front(BOWLS.posed(a), x)[0])(1.0)
    np.testing.assert_allclose(dx[::2, 2], 0, atol=1e-4)
    assert np.isnan(implicit_front(BOWLS.posed(1.0), x)[1][1::2]).all()


def test_a_point_that_is_not_stationary_is_signalled():
    x = POINTS.copy()
    x[7, 2] = 0.4
    with pytest.raises(ValueError, match=r"at 1 of 201 points. Row 7 is not Pareto-stationary"):
        jax.grad(slope_function(BOWLS, x))(1.0)
    assert np.flatnonzero(~gradients.is_regular(BOWLS.posed(1.0), x)).tolist() == [7]
    with pytest.warns(RuntimeWarning, match="Row 7"):
        df = jax.jit(jax.jacfwd(lambda a: implicit_front(BOWLS.posed(a), x)[1]))(1.0)
        jax.effects_barrier()
    assert np.flatnonzero(np.isnan(df).any(axis=1)).tolist() == [7]


def test_singular_systems_are_signalled():
    def problem(scales):
        return jmoea.Problem(
            lambda x, s: [s[0] * x[1] + x[0] ** 2, s[0] * x[1] + (x[0] - 1) ** 2],
            [-2, -2],
            2,
            constraints=lambda x, s: [-x[1] - s[1], -2 * x[1] - 2 * s[1] - s[2]],
            args=jnp.array(scales, float),
        )

    base, x = problem([1, 0, 1]), jnp.array([[0.2, 0], [0.7, 0]])
    assert gradients.is_regular(base, x).all()
    with pytest.raises(ValueError, match=r"no isolated optimum.*singular"):
        implicit_front(base.replace(args=jnp.array([0.0, 1, 1])), x)
    with pytest.raises(ValueError, match=r"linearly dependent.*singular"):
        implicit_front(base.replace(args=jnp.array([1.0, 0, 0])), x)


def test_a_second_derivative_is_refused():
    with pytest.raises(TypeError, match="only first derivatives"):
        jax.grad(jax.grad(slope_function(BOWLS, POINTS)))(1.0)


def test_three_objectives_of_a_mixture_that_captures_its_parameter():
    def points(a):
        def distances(d):
            return ((a * jnp.eye(4)[:3] - d["blend"][None]) ** 2).sum(axis=1) + d["count"]

        problem = jmoea.Problem.over({"blend": Simplex(4), "count": Integer(0, 3)}, distances)
        return implicit_front(problem, x)[0]

    # The Pareto set is a w + (1 - a) / 4 for convex weights w of the first three parts.
    weights = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1 / 3] * 3, [0.5, 0.2, 0.3]])
    x = np.column_stack([0.6 * weights + 0.1, np.full(5, 0.1), np.ones(5)])
    dx = jax.jacrev(points)(0.6)
    np.testing.assert_allclose(dx[:4, :3], weights[:4] - 0.25, rtol=0.01)
    np.testing.assert_allclose(dx[:, 3:], [[-0.25, 0]] * 5, atol=2e-3)


def test_a_host_function_is_refused():
    with pytest.raises(ValueError, match="implicit_front needs the gradients"):
        implicit_front(jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2), [[0, 0]])

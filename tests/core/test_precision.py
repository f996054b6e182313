import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmoea
from jmoea import Problem, algorithms, indicators, pareto

FAR, REF = np.array([[1e8 + 1, 3], [1e8 + 2, 2], [1e8 + 3, 1]]), [1e8 + 4, 4]
NEAR = FAR - [1e8, 0]


def solve(problem):
    return jmoea.minimize(problem, evaluations=64, algorithm=algorithms.GDE3(problem, 8)).front()


@pytest.mark.parametrize("given", [FAR, FAR.tolist(), FAR.astype(int), jnp.asarray(FAR, int)])
def test_data_far_from_the_origin(given):
    assert indicators.hypervolume(given, REF) == 6
    assert pareto.non_dominated(given).all() and not pareto.rank(given).any()
    assert indicators.igd(given, FAR + np.array([0.1, 0])) == pytest.approx(0.1, 1e-6)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    "measure",
    [
        lambda f, at: indicators.hv_contributions(f, at + 4),
        lambda f, at: indicators.hypervolume_estimate(f, at + 4, samples=16),
        lambda f, at: indicators.uncrowded_hypervolume(f, at + 2.5),
        lambda f, at: indicators.hypervolume_ratio(f[1:], front=f),
        lambda f, at: indicators.relative_hypervolume(f[1:], f[:1], f, at + 4),
        lambda f, at: indicators.gd(f, f - 0.25) + indicators.igd_plus(f, f - 0.25),
        lambda f, at: indicators.delta_p(f, f - 0.25) + indicators.epsilon(f, f - 0.25),
        lambda f, at: indicators.r2(f, [[0.5, 0.5]], at),
        lambda f, at: indicators.spacing(f[[0, 2, 2]]),
        lambda f, at: pareto.crowding_distance(f),
        lambda f, at: pareto.spea2_fitness(f),
        lambda f, at: pareto.dominates(f[1], f[0]),
        lambda f, at: pareto.mnn_pruning(f * [1, 0], 2),
    ],
)
def test_an_offset_changes_no_measure(measure):
    far, near = measure(FAR, np.array([1e8, 0])), measure(NEAR, np.zeros(2))
    np.testing.assert_allclose(far, near, rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_volumes_beyond_float32(dtype):
    for scale in (1e8, 1e-10):
        f = ((1 - np.eye(5)) * scale).astype(dtype)
        assert indicators.hypervolume(f, [2 * scale] * 5) / scale**5 == pytest.approx(6)


def test_float32_stays_and_float64_results_go_on_like_jax_arrays():
    narrow = indicators.hv_contributions(NEAR.astype(np.float32), [4, 4])
    assert isinstance(narrow, jax.Array) and narrow.dtype == np.float32
    wide = indicators.hv_contributions(NEAR / 3, [4, 4]).block_until_ready()
    np.testing.assert_allclose(wide, moocore.hv_contributions(NEAR / 3, ref=4), rtol=1e-14)
    assert wide.at[0].set(9).max() == 9 and jax.jit(jnp.argmin)(wide) == wide.argmin() == 1
    assert jax.jit(lambda i: wide[i])(1) == (2 * wide).at[1].get() / 2
    for total in (wide, indicators.hypervolume(FAR, REF).block_until_ready()):
        first = total
        total += first
        assert (
            round(jnp.sum(total / first).item()) == round((total / first).sum()) == 2 * first.size
        )
    assert jax.jit(lambda i: indicators.hv_contributions(FAR, REF)[i])(0) == 1


def test_where_float32_is_forced_a_warning_says_so():
    with pytest.warns(RuntimeWarning, match="too close for float32"):
        pareto.MFront.empty(5, 2).extend(FAR)
    with pytest.warns(RuntimeWarning, match="beyond float32"):
        jax.eval_shape(lambda f: indicators.hypervolume(f, [2e20] * 2), NEAR)
    with pytest.warns(RuntimeWarning, match=r"args\['h'\] is at most 1e-50"):
        Problem(lambda x, a: a["h"] * x, [0, 0], 1, args={"h": 1e-50})
    with pytest.warns(RuntimeWarning, match=r"float32 can hardly resolve x\[0\].*jax_enable_x64"):
        Problem(lambda x: x, [1.7e9, 0], [1.7e9 + 60, 1])


@given(st.floats(-1e3, 1e3), st.floats(1, 1e3))
def test_bounds_round_inward_by_less_than_one_step(low, width):
    problem = Problem(jnp.sin, [low, 0], [low + width, 1]).replace(name="again")
    (lower, _), (upper, _) = np.asarray(problem.lower), np.asarray(problem.upper)
    assert float(np.nextafter(lower, -np.inf)) < low <= float(lower)
    assert float(upper) <= low + width < float(np.nextafter(upper, np.inf))


def test_a_function_sees_only_points_inside_the_bounds_as_typed():
    lower, upper, seen = np.array([0.7, 0, 0.3]), np.array([1.1, 0.1, 0.3]), []

    def simulator(x):
        seen.extend(x)
        return np.column_stack([x[:, 0] - x[:, 1], -x[:, 0] - x[:, 1]])

    problem = Problem.from_numpy(simulator, lower, upper, 2)
    problem.evaluate([lower, upper]).block_until_ready()
    x = solve(problem)[0].astype(float)[:, :2]
    assert ((lower <= seen) & (seen <= upper)).all()
    assert ((lower[:2] <= x) & (x <= upper[:2])).all()


@pytest.mark.parametrize("on_host", [False, True])
@pytest.mark.filterwarnings("ignore:overflow")
def test_objectives_that_float32_loses(on_host):
    def problem(fn):
        return Problem.from_numpy(fn, [0, 0], 1, 2) if on_host else Problem(fn, [0, 0], 1)

    for fn, cause in [(lambda x: 1e-50 * x, "towards 0"), (lambda x: 1 + 1e-9 * x, "too close")]:
        with pytest.warns(RuntimeWarning, match=f"{cause}.*jax_enable_x64"):
            solve(problem(fn))
    with (
        pytest.warns(RuntimeWarning, match="float32 turns into an infinity"),
        pytest.raises(ValueError, match="jax_enable_x64"),
    ):
        solve(problem(lambda x: 1e50 * (1 + x)))

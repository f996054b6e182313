import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st

from jmoea import indicators

# Concrete points go to moocore, which would then be tested against itself.
traced = jax.jit(indicators.hypervolume)


@given(st.sampled_from([2, 3, 4, 5]).flatmap(slow.tied_sets))
def test_matches_moocore_with_ties_and_duplicates(case):
    f, mask = case
    expected = moocore.hypervolume(f[mask], ref=3) if mask.any() else 0
    for hypervolume in (traced, indicators.hypervolume):
        assert hypervolume(f, [3] * f.shape[1], mask) == pytest.approx(expected)


@pytest.mark.parametrize(("size", "n_obj"), [(700, 2), (700, 3), (60, 4), (30, 6)])
def test_matches_moocore_in_float64(size, n_obj, x64):
    f = slow.sphere_points(0, size, n_obj)
    assert traced(f, 1.1) == pytest.approx(moocore.hypervolume(f, ref=1.1), 1e-12)


def test_empty_duplicate_outside_and_non_finite_points_add_nothing():
    assert indicators.hypervolume([], [2, 2]) == 0
    f = [[1, 1], [1, 1], [0, 5], [2, 0], [np.nan, 0], [-np.inf, 0]]
    assert indicators.hypervolume(f, [2, 2]) == traced(np.array(f), 2) == 1


@pytest.mark.parametrize("ref", [[1, 2, 3], [1, np.nan]])
def test_bad_reference_point(ref):
    with pytest.raises(ValueError, match="ref must"):
        indicators.hypervolume([[0, 0]], ref)


@given(st.sampled_from([2, 3, 4, 5]).flatmap(lambda m: slow.tied_sets(m, 14)))
def test_contributions_are_the_loss_without_each_point(case):
    f, mask = case
    f = np.where(mask[:, None], f, 9)
    whole = moocore.hypervolume(f, ref=3)
    losses = [whole - moocore.hypervolume(np.delete(f, i, 0), ref=3) for i in range(len(f))]
    np.testing.assert_allclose(indicators.hv_contributions(case[0], 3, mask), losses)
    np.testing.assert_allclose(
        indicators.hv_contributions(f, 3, ignore_dominated=True), moocore.hv_contributions(f, ref=3)
    )


def test_contributions_on_a_front_in_seven_objectives(x64):
    f = slow.sphere_points(0, 25, 7)
    expected = moocore.hv_contributions(f, ref=1.1)
    np.testing.assert_allclose(indicators.hv_contributions(f, 1.1), expected, rtol=1e-8)


def test_gradient_of_the_worked_example():
    f = jnp.array([[1, 9], [4, 8], [8, 6.5], [9.5, 3], [10, 1]])
    expected = [[-1, -3], [-1, -4], [-1.5, -1.5], [-3.5, -0.5], [-2, -1]]
    np.testing.assert_allclose(jax.grad(indicators.hypervolume)(f, [11, 10]), expected)


def differences(fn, f, step=1e-6):
    steps = step * np.eye(f.size).reshape(-1, *f.shape)
    slopes = np.array([(fn(f + s) - fn(f - s)) / (2 * step) for s in steps])
    return slopes.reshape(f.shape + slopes.shape[1:])


@pytest.mark.parametrize("n_obj", [2, 3, 4, 5])
def test_derivatives_match_finite_differences_under_vmap(n_obj, x64):
    sets = np.random.default_rng(0).random((2, 8, n_obj)) ** 0.5
    sets[0] = slow.sphere_points(0, 8, n_obj)
    gradient = jax.grad(lambda f: indicators.hypervolume(f, 0.97))
    for f, found in zip(sets, jax.jit(jax.vmap(gradient))(sets), strict=True):
        expected = differences(lambda f: moocore.hypervolume(f, ref=0.97), f)
        np.testing.assert_allclose(found, expected, atol=1e-8)
    if n_obj <= 3:
        expected = differences(jax.jit(gradient), sets[0])
        np.testing.assert_allclose(jax.jit(jax.jacfwd(gradient))(sets[0]), expected, atol=1e-7)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_the_gradient_needs_linear_memory(n_obj):
    gradient = jax.jit(jax.grad(lambda f: indicators.hypervolume(f, 1.1)))
    program = gradient.lower(jnp.zeros((20_000, n_obj))).compile()
    assert program.memory_analysis().temp_size_in_bytes < 20_000 * 500


@pytest.mark.parametrize("n_obj", [3, 6])
def test_the_estimate_and_its_gradient_are_near_the_exact_ones(n_obj):
    f, ref = (
        slow.sphere_points(0, 12, n_obj) * 10.0 ** np.arange(n_obj),
        1.1 * 10.0 ** np.arange(n_obj),
    )
    exact, exact_slopes = jax.value_and_grad(indicators.hypervolume)(f, ref)
    value, slopes = jax.value_and_grad(indicators.hypervolume_estimate)(f, ref)
    assert value == pytest.approx(float(exact), 0.02)
    assert np.linalg.norm((slopes - exact_slopes) * ref) < 0.2 * np.linalg.norm(exact_slopes * ref)
    assert indicators.hypervolume_estimate(f + 2 * ref, ref) == 0


def test_uncrowded_hypervolume_by_hand():
    front = [[0, 3], [1, 1], [3, 0]]
    assert indicators.uncrowded_hypervolume(front, 4) == 11
    # (2, 4) is nearest to the corner (1, 3), and (6, 1) to (3, 1).
    value, slopes = jax.value_and_grad(indicators.uncrowded_hypervolume)(
        jnp.array([*front, [2.0, 4], [6, 1]]), 4
    )
    assert value == pytest.approx(11 - (2 + 9) / 5)
    np.testing.assert_allclose(slopes[3:], [[-0.4, -0.4], [-1.2, 0]])
    assert indicators.uncrowded_hypervolume([[7, 1, 8]], 4) == -25
    assert indicators.uncrowded_hypervolume([[0, 0, 0], [3, 2, 1]], 4) == 64 - 1 / 2


@given(slow.tied_sets(3, 14))
def test_the_uncrowded_gradient_leads_to_a_point_that_counts(case):
    f = case[0] + np.random.default_rng(0).random((14, 3))
    idle = ~moocore.is_nondominated(f) | (f >= 3).any(axis=1)
    slopes = jax.grad(indicators.uncrowded_hypervolume)(f, 3)
    for moved in (f + 7 * np.asarray(slopes) - 1e-4)[idle]:
        assert (moved < 3).all() and not (f[~idle] <= moved).all(axis=1).any()


def test_ratio_and_relative_hypervolume():
    front = [[0, 2], [1, 1], [2, 0]]
    assert jax.jit(lambda f: indicators.hypervolume_ratio(f, front))(jnp.array([[1.5, 1]])) == 0.5
    assert indicators.relative_hypervolume([[1, 1]], [[2, 2]], front, 3) == pytest.approx(3 / 5)
    assert indicators.relative_hypervolume([[1, 1]], 2, 10, 3) == 0.25
    with pytest.raises(ValueError, match="ref beyond the front"):
        indicators.hypervolume_ratio([[1, 1]], [[0, 1], [1, 0]])

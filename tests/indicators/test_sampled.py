import jax
import moocore
import numpy as np
import pytest
import slow
from hypothesis import given

from jmoea.indicators.sampled import least_sampled, own_boxes, sampled_exclusive

boxes = jax.jit(own_boxes)
estimate = jax.jit(sampled_exclusive, static_argnums=1)
least = jax.jit(least_sampled, static_argnums=1)


def exact(y):
    return moocore.hv_contributions(np.float64(y), ref=0)


def front(seed, size, n_obj):
    return np.float32(slow.sphere_points(seed, size, n_obj) - 2)


@given(slow.tied_sets(4, 9))
def test_no_other_point_reaches_into_a_box(case):
    y = np.float32(case[0] - 5)
    sides = np.asarray(boxes(y))
    reached = (y[:, None] < (y + sides)[None]).all(axis=2) & ~np.eye(len(y), dtype=bool)
    assert not (reached.any(axis=0) & (sides > 0).all(axis=1)).any()
    assert (y + sides <= 0).all()


def test_two_objectives_are_exact():
    y = front(0, 30, 2)
    np.testing.assert_allclose(estimate(y, 8), exact(y), rtol=1e-4)


def test_many_samples_approach_the_exact_contributions():
    y = front(0, 20, 4)
    np.testing.assert_allclose(estimate(y, 2**25), exact(y), rtol=0.1)


@pytest.mark.parametrize(("n_obj", "size"), [(4, 111), (5, 111), (7, 50), (10, 25)])
def test_the_choice_is_among_the_least_contributions(n_obj, size):
    places = []
    for seed in range(8):
        y = front(seed, size, n_obj)
        assert (estimate(y, 2048) > 0).all()
        values = exact(y)
        places.append((values < values[least(y, 2048)]).sum())
    assert np.mean(places) < 0.1 * size


@pytest.mark.parametrize("samples", [1, 2048])
def test_the_later_of_two_copies_leaves(samples):
    y = front(0, 30, 6)
    y[20] = y[4]
    assert least(y, samples) == 20


def test_fifty_short_sides_do_not_underflow():
    y = front(0, 20, 50) / 100
    y[7] = y[3] + np.where(np.arange(50) == 0, -1e-8, 1e-4)
    assert least(y, 2048) == 7

import numpy as np
import pytest
import slow
from pymoo.util.ref_dirs import get_reference_directions

from jmoea import operators


@pytest.mark.parametrize(("divisions", "n_obj"), [(9, 2), (12, 3), (3, 8)])
def test_lattice_matches_pymoo(divisions, n_obj):
    theirs = get_reference_directions("das-dennis", n_obj, n_partitions=divisions)
    np.testing.assert_allclose(operators.das_dennis(divisions, n_obj), theirs, atol=1e-12)


def test_two_layers_have_the_size_in_deb_and_jain():
    weights = operators.two_layer(3, 2, 10)
    assert weights.shape == (275, 10) and weights[220:].min() == pytest.approx(0.05)
    np.testing.assert_array_equal(operators.spread_weights(275, 10), weights)


@pytest.mark.parametrize(("count", "n_obj"), [(7, 3), (100, 3), (101, 5), (50, 10), (700, 3)])
def test_any_size_is_evenly_spread(count, n_obj):
    weights = operators.spread_weights(count, n_obj)
    assert weights.shape == (count, n_obj) and weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(weights.max(axis=0), 1)
    gaps = slow.sorted_distances(weights)[:, 0]
    assert gaps.min() > 0.6 * gaps.max()


def test_a_huge_request_is_refused_at_once():
    with pytest.raises(ValueError, match=r"1,000,000,000 weight vectors.*limit is"):
        operators.spread_weights(10**9, 3)
    with pytest.raises(ValueError, match="limit is"):
        operators.das_dennis(100, 10)

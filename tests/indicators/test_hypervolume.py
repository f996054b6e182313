import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st

from jmoea import indicators


@given(st.sampled_from([2, 3, 4, 5]).flatmap(slow.tied_sets))
def test_matches_moocore_with_ties_and_duplicates(case):
    f, mask = case
    expected = moocore.hypervolume(f[mask], ref=3) if mask.any() else 0
    assert indicators.hypervolume(f, [3] * f.shape[1], mask) == pytest.approx(expected)


@pytest.mark.parametrize(("size", "n_obj"), [(700, 2), (700, 3), (60, 4), (30, 6)])
def test_matches_moocore_in_float64(size, n_obj, x64):
    f = slow.sphere_points(0, size, n_obj)
    assert indicators.hypervolume(f, 1.1) == pytest.approx(moocore.hypervolume(f, ref=1.1), 1e-12)


def test_empty_duplicate_outside_and_non_finite_points_add_nothing():
    assert indicators.hypervolume([], [2, 2]) == 0
    f = [[1, 1], [1, 1], [0, 5], [2, 0], [np.nan, 0], [-np.inf, 0]]
    assert indicators.hypervolume(f, [2, 2]) == 1


@pytest.mark.parametrize("ref", [[1, 2, 3], [1, np.nan]])
def test_bad_reference_point(ref):
    with pytest.raises(ValueError, match="ref must"):
        indicators.hypervolume([[0, 0]], ref)

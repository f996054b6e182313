import moocore
import numpy as np
import pytest
import slow
from hypothesis import given

from jmoea import indicators

FRONT = slow.sphere_points(0, 25, 3)


@given(slow.tied_sets(3))
def test_matches_moocore(case):
    f, mask = case
    mask[0] = True
    for ours, theirs in [(indicators.igd, moocore.igd), (indicators.igd_plus, moocore.igd_plus)]:
        assert ours(f, FRONT, mask) == pytest.approx(theirs(f[mask], FRONT), rel=1e-5)


def test_an_empty_set_is_infinitely_far():
    assert indicators.igd([], FRONT) == indicators.igd_plus([[np.nan] * 3], FRONT) == np.inf


def test_objectives_must_agree():
    with pytest.raises(ValueError, match="2 objectives, but front has 3"):
        indicators.igd([[0, 0]], FRONT)

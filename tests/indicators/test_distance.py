import jax
import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from pymoo.indicators.spacing import SpacingIndicator
from scipy.spatial.distance import cdist

from jmoea import indicators

FRONT = slow.sphere_points(0, 25, 3).astype(np.float32)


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


@given(slow.tied_sets(3))
def test_the_other_distances(case):
    f, mask = case
    mask[0] = True
    kept, weights = f[mask], FRONT / FRONT.sum(axis=1, keepdims=True)
    gaps = cdist(kept, FRONT).min(axis=1)
    for found, expected in [
        (indicators.gd(f, FRONT, mask), gaps.mean()),
        (indicators.gd(f, FRONT, mask, p=2, convention="sum"), np.linalg.norm(gaps) / len(gaps)),
        (indicators.delta_p(f, FRONT, mask, p=2), moocore.avg_hausdorff_dist(kept, FRONT, p=2)),
        (indicators.epsilon(f, FRONT, mask), moocore.epsilon_additive(kept, FRONT)),
        (
            indicators.r2(f, weights, -4, mask),
            np.mean([((kept + 4) * w).max(1).min() for w in weights]),
        ),
    ]:
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_spacing():
    assert indicators.spacing(FRONT) == pytest.approx(SpacingIndicator()(FRONT), 1e-5)
    between = np.arccos(np.clip(FRONT @ FRONT.T, -1, 1)) + 9 * np.eye(25)
    stretched = FRONT * np.arange(1, 26)[:, None]
    assert indicators.angular_spacing(stretched, ddof=1) == pytest.approx(
        between.min(1).std(ddof=1), 1e-4
    )
    assert indicators.spacing([]) == indicators.spacing(FRONT, np.arange(25) < 1) == 0


@pytest.mark.parametrize(
    "name", ["gd", "igd", "igd_plus", "delta_p", "epsilon", "r2", "spacing", "angular_spacing"]
)
def test_gradients_are_finite_on_the_front_itself(name):
    extra = [] if "spacing" in name else [FRONT]
    gradient = jax.grad(lambda f: getattr(indicators, name)(f, *extra))
    assert np.isfinite(jax.jit(gradient)(np.r_[FRONT, FRONT[:1], [[np.nan] * 3]])).all()

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st

from jmoea import pareto
from jmoea.pareto import order
from jmoea.pareto.crowding import crowding_by_front

sets = st.sampled_from([2, 3, 5]).flatmap(slow.tied_sets)
# Concrete points go to moocore, which would then be tested against itself.
rank = jax.jit(pareto.rank)


@given(sets)
def test_ranks_match_moocore(case):
    f, mask = case
    ranks = np.asarray(rank(f, mask))
    np.testing.assert_array_equal(pareto.rank(f, mask), ranks)
    assert (ranks[~mask] == len(f)).all()
    if mask.any():
        expected = moocore.pareto_rank(f[mask])
        np.testing.assert_array_equal(ranks[mask], expected - expected.min())
    np.testing.assert_array_equal(pareto.non_dominated(f, mask), ranks == 0)


def test_large_sets_take_the_blocked_path():
    f = np.random.default_rng(0).integers(0, 40, (700, 3))
    np.testing.assert_array_equal(pareto.non_dominated(f), ~slow.dominance(f).any(axis=0))
    np.testing.assert_allclose(pareto.crowding_distance(f), slow.crowding(f), rtol=1e-5)


def test_copies_share_a_rank_and_non_finite_rows_are_last():
    f = [[1, 2], [2, 3], [np.nan, 0], [0, np.inf]] * 3
    assert pareto.rank(f).tolist() == rank(np.array(f)).tolist() == [0, 1, 12, 12] * 3


@pytest.mark.parametrize("size", [1, 50, 600])
def test_argsort_is_a_stable_lexicographic_sort(size):
    rng = np.random.default_rng(size)
    major = rng.integers(-2, 2, size)
    minor = rng.choice([-np.inf, -1.5, -0.0, 0.0, 2.0, np.inf], size)
    expected = np.lexsort([minor, major])
    np.testing.assert_array_equal(jax.jit(order.argsort)(major, minor), expected)
    assert jax.jit(order.argmin)(major, minor) == expected[0]


@given(slow.tied_sets(3))
def test_crowding_is_measured_within_each_front(case):
    f, _ = case
    ranks = np.asarray(rank(f))
    distances = np.asarray(crowding_by_front(jnp.asarray(f), ranks))
    for level in set(ranks):
        np.testing.assert_allclose(
            distances[ranks == level], slow.crowding(f[ranks == level]), 1e-5
        )


@given(slow.tied_sets(3))
def test_spea2_fitness_follows_the_paper(case):
    f, mask = case
    mask[:8] = True
    beats = slow.dominance(f[mask])
    expected = beats.sum(axis=1) @ beats + 1 / (slow.sorted_distances(f[mask])[:, 5] + 2)
    np.testing.assert_allclose(pareto.spea2_fitness(f, mask)[mask], expected, rtol=1e-6)


def spea2_rule(f):
    return lambda points, _: np.lexsort(slow.sorted_distances(points).T[::-1])[0]


def mnn_rule(f):
    ends = [*f.argmin(axis=0), *f.argmax(axis=0)]

    def worst(points, alive):
        product = slow.sorted_distances(points / np.ptp(f, axis=0))[:, : f.shape[1]].prod(axis=1)
        return np.where(np.isin(alive, ends), np.inf, product).argmin()

    return worst


def crowding_rule(f):
    return lambda points, _: slow.crowding(points, np.ptp(f, axis=0)).argmin()


@pytest.mark.parametrize("n_obj", [2, 3])
@pytest.mark.parametrize(
    ("fast", "rule"),
    [
        (pareto.spea2_truncation, spea2_rule),
        (pareto.mnn_pruning, mnn_rule),
        (pareto.crowding_pruning, crowding_rule),
    ],
)
def test_pruning_equals_recomputing_everything(fast, rule, n_obj, x64):
    for seed in range(10):
        f, mask = slow.sphere_points(seed, 50, n_obj) * [1, 3, 2][:n_obj], np.arange(50) % 7 > 0
        kept = np.asarray(fast(f, 12 + seed, mask))
        assert not kept[~mask].any()
        assert np.flatnonzero(kept[mask]).tolist() == slow.thin(f[mask], 12 + seed, rule(f[mask]))


@pytest.mark.parametrize(
    "fast", [pareto.spea2_truncation, pareto.mnn_pruning, pareto.crowding_pruning]
)
@given(slow.tied_sets(2), st.integers(0, 45))
def test_pruning_keeps_the_count_asked_for(fast, case, keep):
    f, mask = case
    assert fast(f, keep, mask).sum() == min(keep, mask.sum())


def test_truncation_drops_duplicates_first():
    f = np.repeat(slow.sphere_points(0, 10, 2), 3, axis=0)
    assert len(np.unique(f[np.asarray(pareto.spea2_truncation(f, 10))], axis=0)) == 10


def test_bad_shapes_are_named():
    with pytest.raises(ValueError, match=r"shape \(points, objectives\)"):
        pareto.rank([1, 2, 3])
    with pytest.raises(ValueError, match="mask must have shape"):
        pareto.rank([[1, 2]], [True, False])
    assert pareto.rank([]).shape == (0,)

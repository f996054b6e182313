"""The sequential sorters that the M-front's tables time, against moocore and the library."""

import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st

from experiments.differential_evolution.mfront import gde3
from experiments.differential_evolution.sorting import jensen_fortin, kdtree, linked_front, replay
from jmoea import pareto

TIED = st.integers(2, 5).flatmap(slow.tied_sets).map(lambda pair: pair[0].astype(float))


def filled(f, evaluations):
    front = linked_front.empty(*f.shape)
    front.f[: len(f)] = f
    return front, sum(linked_front.insert(front, slot, evaluations) for slot in range(len(f)))


def depth(tree, slot):
    return 0 if tree.parent[slot] == kdtree.NONE else 1 + depth(tree, tree.parent[slot])


@given(TIED)
def test_jensen_fortin_with_ties(f):
    np.testing.assert_array_equal(jensen_fortin.rank(f), moocore.pareto_rank(f))


@pytest.mark.parametrize("n_obj", [2, 3, 6])
def test_jensen_fortin_in_general_position(n_obj):
    f = np.random.default_rng(n_obj).random((300, n_obj))
    np.testing.assert_array_equal(jensen_fortin.rank(f), moocore.pareto_rank(f))


@given(TIED)
def test_the_linked_front_and_its_further_fronts_with_ties(f):
    front, ranks = filled(f, 1)[0], np.zeros(len(f), int)
    linked_front.rank_until(front, np.ones(len(f), bool), len(f), ranks)
    np.testing.assert_array_equal(ranks, moocore.pareto_rank(f))
    np.testing.assert_array_equal(front.is_member, ranks == 0)


def test_an_exact_search_compares_as_often_as_the_library_and_a_short_one_more():
    radii = 1 + 0.1 * np.random.default_rng(1).random((200, 1))
    f = np.float32(slow.sphere_points(0, 200, 3) * radii)
    expected = pareto.MFront.empty(200, 3, keep_copies=True).extend(f).comparisons
    assert filled(f, 200)[1] == expected < filled(f, 1)[1]


def test_the_tree_is_rebuilt_only_when_its_box_has_moved():
    f = np.c_[np.arange(64.0), -np.arange(64.0)]
    front = filled(f, 4)[0]
    front.tree.box[:] = [[0, -63], [40, 0]]
    linked_front.rebalance(front)
    assert depth(front.tree, 63) == 64
    front.tree.box[1, 0] = 30
    linked_front.rebalance(front)
    assert {depth(front.tree, slot) for slot in range(64)} == {7}
    linked_front.remove(front, 10)
    front.f[10] += 0.1, -0.1
    assert kdtree.nearest(front.tree, front.f, 10, 4) == 11


def test_both_methods_find_the_fronts_from_which_a_run_chose(x64):
    run, ranks = replay.record(gde3("wfg9", 3, 50), 0, 12)[0], np.zeros((2, 100), int)
    front, f = linked_front.empty(100, 3), np.zeros((100, 3))
    for g in range(13):
        replay.with_mfront(front, run.part(slice(g, g + 1)), ranks[0])
        replay.with_jensen_fortin(f, run.part(slice(g, g + 1)), ranks[1])
        kept, dropped = run.kept[g], run.eligible[g] & ~run.kept[g]
        np.testing.assert_array_equal(*ranks[:, kept])
        assert kept.sum() == 50 and (ranks[1, dropped] >= ranks[1, kept].max()).all()

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from jmoea import Population, operators
from jmoea.algorithms.indicator.hype import credits
from jmoea.algorithms.indicator.igdplus import _LeastLoss
from jmoea.algorithms.reference.mombi2 import r2_ranks
from jmoea.indicators.contributions_3d import joint_contributions
from jmoea.operators import targets
from jmoea.operators.steady import AngleContribution, Contribution, admit
from jmoea.pareto.geometry import extent

assignment, joint = jax.jit(operators.assignment), jax.jit(joint_contributions)


def points(f):
    return Population(jnp.asarray(f), jnp.asarray(f), jnp.zeros(len(f)))


def losses(f, ref):
    whole = moocore.hypervolume(f, ref=ref)
    return np.array(
        [whole - moocore.hypervolume(np.delete(f, i, 0), ref=ref) for i in range(len(f))]
    )


@pytest.mark.parametrize("shape", [(14, 8), (30, 30)])
@given(st.integers(0, 999), st.sampled_from([2, 9, 1000]))
def test_assignment_has_scipys_cost(shape, seed, levels):
    random = np.random.default_rng(seed)
    # Every column prefers the same rows, so the chains of moves are long.
    cost = np.float32(random.integers(0, levels, shape) - random.integers(0, levels, (shape[0], 1)))
    rows = np.asarray(assignment(cost))
    assert len(set(rows)) == shape[1]
    assert cost[rows, range(shape[1])].sum() == cost[linear_sum_assignment(cost)].sum()


def test_assignment_avoids_costs_that_are_not_finite_and_always_ends():
    cost = [[np.inf, 1, np.nan], [2, np.inf, 1], [np.nan, 1, 5]]
    assert assignment(np.float32(cost)).tolist() == [1, 0, 2]
    assert sorted(assignment(np.full((3, 3), np.nan, np.float32)).tolist()) == [0, 1, 2]
    with pytest.raises(ValueError, match="as many rows"):
        assignment(np.zeros((2, 3)))


def test_assignment_of_the_thesiss_figure_6_1():
    cost = [
        [350, 727, 7, 165, 221], [7, 943, 223, 381, 64], [485, 567, 138, 6, 356],
        [663, 11, 317, 183, 534], [130, 884, 163, 322, 5], [671, 61, 325, 191, 542],
        [677, 25, 331, 197, 548], [349, 726, 6, 164, 219], [360, 722, 14, 160, 231],
    ]  # fmt: skip
    assert sorted(assignment(np.float32(cost) / 1000).tolist()) == [1, 2, 3, 4, 7]


@given(slow.tied_sets(3, 14))
def test_joint_contributions_with_ties(case):
    f = np.float32(case[0] - 5)
    own, lost, exact = joint(f[:-1], f[-1])
    assert exact and own == losses(f, 0)[-1]
    np.testing.assert_array_equal(lost, losses(f[:-1], 0) - losses(f, 0)[:-1])


@pytest.mark.parametrize("n_obj", [2, 3])
def test_incremental_selection_equals_recomputing(n_obj, x64):
    # The axes stay, so the reference point does.
    f = np.vstack([np.eye(n_obj), slow.sphere_points(0, 200, n_obj)])
    rule, kept = Contribution(1.0), f[:40]
    found = jax.jit(admit)(rule, rule.memory(points(kept)), points(kept), points(f[40:]))[0].f
    for point in f[40:]:
        pool = np.vstack([kept, point])
        kept = np.delete(pool, moocore.hv_contributions(pool, ref=2).argmin(), axis=0)
    np.testing.assert_array_equal(np.unique(found, axis=0), np.unique(kept, axis=0))


@pytest.mark.parametrize(
    "rule", [Contribution(1.0, samples=4096), AngleContribution(1.0, candidates=7, neighbours=6)]
)
def test_other_rules_find_the_least_contribution(rule):
    f = np.vstack([np.eye(4), slow.sphere_points(1, 3, 4)])
    assert losses(f, 2)[jax.jit(rule.least)((), f)[0]] < 1.05 * losses(f, 2).min()


def test_angles_do_not_shelter_a_straggler():
    f = slow.sphere_points(1, 30, 5)
    f = np.vstack([f, f[0] + [300, -1e-6, 0, 0, 0]])  # barely ahead, and far behind
    assert losses(f, 2 * f.max(axis=0)).argmin() == 30
    assert jax.jit(AngleContribution(1.0).least)((), f)[0] == 30


@pytest.mark.parametrize("n_obj", [3, 5])
@pytest.mark.parametrize("indicator", ["igd_plus", "igd", "delta_p"])
def test_exclusive_selection_drops_the_least_useful(indicator, n_obj):
    score = {
        "igd_plus": moocore.igd_plus,
        "igd": moocore.igd,
        "delta_p": moocore.avg_hausdorff_dist,
    }
    least = jax.jit(lambda f, front: _LeastLoss(front, indicator=indicator).least((), f)[0])
    random, front = np.random.default_rng(0), np.float32(slow.sphere_points(3, 110, n_obj))
    for _ in range(10):
        # Near convergence, where nearly every point is the nearest of one target.
        f = np.float32(np.resize(front, (111, n_obj)) + random.uniform(0, 0.004, (111, n_obj)))
        without = [score[indicator](np.delete(f, i, 0), front) for i in range(111)]
        assert without[least(f, front)] < min(without) + 1e-6


def test_hype_shares_samples():
    covers = jnp.array([[1.0, 1, 1], [0, 1, 1], [0, 0, 1]])
    all_leave, two_leave = (
        credits(covers, covers.sum(0), jnp.int32(3), jnp.int32(k)) for k in (3, 2)
    )
    np.testing.assert_allclose(all_leave, [1 + 1 / 2 + 1 / 3, 1 / 2 + 1 / 3, 1 / 3], 1e-6)
    np.testing.assert_allclose(two_leave, [1.25, 0.25, 0])


def test_r2_ranks_are_best_positions():
    utility = np.random.default_rng(0).random((12, 4))
    ranks = r2_ranks(jnp.asarray(utility), jnp.zeros(12), jnp.ones(12, bool), 12)
    np.testing.assert_array_equal(ranks, utility.argsort(0).argsort(0).min(1))


def test_a_point_that_barely_escapes_domination_does_not_stretch_the_frame():
    f = jnp.array([[1e-6, 1.0], [0.5, 0.5], [1.0, 1e-6], [0.0, 200.0], [200.0, 200.0]])
    low, high = extent(*targets.proper_front(Population(f, f, jnp.zeros(5))))
    np.testing.assert_allclose([low, high], [[1e-6, 1e-6], [1, 1]])

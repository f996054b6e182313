import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st

import jmoea
from jmoea import algorithms, pareto, problems
from jmoea.pareto import MFront


def rows(f):
    return sorted(map(tuple, np.asarray(f).tolist()))


@given(st.sampled_from([2, 4]).flatmap(slow.tied_sets), st.booleans())
def test_the_mfront_equals_brute_force(case, copies):
    f, near_given = case
    front, kept = MFront.empty(40, f.shape[1], keep_copies=copies), f[:0]
    for i, point in enumerate(f):
        front = front.insert(point, near=i % 3 if near_given[i] else 40)
        kept = moocore.filter_dominated(np.vstack([kept, point]), keep_weakly=copies)
        if i == 20:
            slot = int(front.order[0, 0])
            kept = np.delete(kept, (kept == np.asarray(front.f)[slot]).all(axis=1).argmax(), axis=0)
            front = front.remove(slot)
    assert rows(front.front()[1]) == rows(kept)
    lists = np.take_along_axis(np.asarray(front.f).T, np.asarray(front.order), 1)
    assert (lists[:, 1:] >= lists[:, :-1]).all()


def test_a_full_mfront_prunes_the_most_crowded_and_compares_little():
    front = MFront.empty(3, 2).extend([[0, 9], [9, 0], [1, 7], [4, 4], [np.nan, 0]])
    assert front.pruned == 1 and rows(front.front()[1]) == [(0, 9), (4, 4), (9, 0)]
    front = MFront.empty(400, 3).extend(slow.sphere_points(0, 400, 3))
    assert front.size == 400 and 400 < front.comparisons < 400**2 / 8


@pytest.mark.parametrize("name", ["nsga2", "moma1"])
def test_a_run_keeps_the_best_of_everything_evaluated(name, seed):
    seen = []
    problem = jmoea.Problem.from_numpy(
        lambda x: seen.append(x) or x**3, [0, 0, 0], 1, 3, constraints=lambda x: 1 - x.sum(1)
    )
    result = jmoea.run(
        algorithms.get(name)(problem, 8), jax.random.key(seed), evaluations=200, archive=200
    )
    x = np.vstack(seen)
    expected = moocore.filter_dominated(np.float32(x[x.sum(axis=1) >= 1] ** 3))
    assert len(expected) > 8 and rows(result.front()[1]) == rows(expected)


def test_gde3_is_the_same_with_the_mfront():
    problem = problems.get("tnk")
    algo = algorithms.GDE3(problem, 12)
    data = jmoea.sweep(algo, grid={"ranking": ["kernel", "mfront"]}, seeds=3, evaluations=1500)
    np.testing.assert_array_equal(*data.x.values)


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_large_sets_rank_like_moocore_in_little_memory(n_obj):
    random = np.random.default_rng(0)
    f, mask = random.integers(0, 150 // n_obj, (4200, n_obj)), random.random(4200) < 0.9
    ranks = np.asarray(jax.jit(pareto.rank)(f, mask))
    np.testing.assert_array_equal(ranks[mask], moocore.pareto_rank(f[mask]))
    assert (ranks[~mask] == 4200).all()
    program = jax.jit(pareto.rank).lower(jnp.zeros((100_000, n_obj))).compile()
    assert program.memory_analysis().temp_size_in_bytes < 10**8

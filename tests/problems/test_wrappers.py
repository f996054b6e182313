import itertools

import chex
import jax
import numpy as np
import pytest

import jmoea
from jmoea import algorithms, problems
from jmoea.runner import grid


def plane_by_plane(degrees, size):
    matrix, (c, s) = np.eye(size), (np.cos(np.radians(degrees)), np.sin(np.radians(degrees)))
    for plane in itertools.combinations(range(size), 2):
        turn = np.eye(size)
        turn[np.ix_(plane, plane)] = [[c, -s], [s, c]]
        matrix = turn @ matrix
    return matrix


def test_rotation_turns_every_plane_and_the_box(x64):
    plain = problems.get("wfg4", n_var=6)
    rotated, matrix = problems.Rotated(plain, 25), plane_by_plane(25, 6)
    x = np.asarray(rotated.sample(jax.random.key(0), 50))
    np.testing.assert_allclose(x @ matrix.T, plain.sample(jax.random.key(0), 50), atol=1e-12)
    np.testing.assert_allclose(rotated.evaluate(x), plain.evaluate(x @ matrix.T), atol=1e-9)
    np.testing.assert_array_equal(rotated.repair(x), x)
    nearest = np.clip(3 * x @ matrix.T, plain.lower, plain.upper) @ matrix
    np.testing.assert_allclose(rotated.repair(3 * x), nearest, atol=1e-12)
    np.testing.assert_array_equal(rotated.nadir, plain.nadir)


def test_one_sweep_covers_all_angles_and_never_leaves_the_box(seed):
    def objectives(x):
        return (
            jax.numpy.stack([x[0], 1 + x[1:].sum() - x[0]]) + 0 * jax.numpy.sqrt(x * (1 - x)).sum()
        )

    plain = jmoea.Problem(objectives, np.zeros(4), 1)
    algo = algorithms.GDE3(problems.Rotated(problems.Shifted(plain, 3), 0), pop_size=20)
    data = jmoea.sweep(algo, grid={"problem.angle": [0, 10, 45]}, seeds=[seed], evaluations=4000)
    assert not data.non_finite.any() and data.f.sum("objective").median() < 1.05
    for angle, x, f in zip([0, 10, 45], data.x.values[:, 0], data.f.values[:, 0], strict=True):
        np.testing.assert_allclose((x @ plane_by_plane(angle, 4).T)[:, 0] - 3, f[:, 0], atol=1e-5)


def test_gradients_pass_through_on_a_bound():
    shifted = problems.get("zdt2", n_var=2, shift=[0.1, 0.7])
    jacobian = jax.jacrev(shifted.evaluate)(shifted.lower)
    np.testing.assert_allclose(jacobian, [[1, 0], [0, 9]], atol=1e-6)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="shift must be one number or 30"):
        problems.get("zdt1", shift=[1, 2])
    with pytest.raises(ValueError, match="angle"):
        problems.get("zdt1", angle=np.nan)
    with pytest.raises(ValueError, match="must be a Problem"):
        problems.Rotated("zdt1", 5)


def test_a_grid_over_two_keys_that_move_the_same_bounds():
    algo = algorithms.NSGA2(problems.get("zdt1", n_var=3, angle=0, shift=0))
    axes = {"problem.shift": [0.0, 5.0], "problem.problem.angle": [0.0, 40.0]}
    block = grid.blocks(algo, axes)[-1]
    leaves = jax.tree.leaves(block.algo)
    last = [block.tables[i][1][-1] if i in block.tables else a for i, a in enumerate(leaves)]
    chex.assert_trees_all_close(
        last,
        jax.tree.leaves(algo.replace(problem=problems.get("zdt1", n_var=3, angle=40, shift=5))),
    )

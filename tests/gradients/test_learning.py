from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoea
from jmoea import learn_front
from jmoea.gradients import LearnedFront
from jmoea.operators import das_dennis
from jmoea.variables import Integer

WEIGHTS = das_dennis(400, 2)
UNITS = np.array([1e4, -1e-3])


def curved(x):
    """The front is f₂ = 1 - f₁², in very different units, and f₂ is to be maximised."""
    far = ((x[1:] - jnp.sin(3 * x[0] + jnp.arange(7))) ** 2).sum()
    return UNITS * jnp.stack([x[0] + far, 1 - x[0] ** 2 + far])


CURVED = jmoea.Problem(curved, [0] + [-2] * 7, [1] + [2] * 7, maximize=[False, True])


@cache
def learned(seed):
    return learn_front(CURVED, evaluations=10_000, seed=seed)


def test_a_concave_front_in_any_units(seed):
    front = learned(seed)
    x, f = front(WEIGHTS)
    np.testing.assert_allclose(f / UNITS, CURVED.evaluate(x) / UNITS, atol=1e-5)
    assert moocore.hypervolume(f / UNITS, ref=[1.1, 1.1]) > 0.99 * (0.21 + 1 / 3)
    first = np.asarray(f[np.argsort(WEIGHTS[:, 0]), 0] / UNITS[0])
    assert (np.diff(first[::20]) < 0.002).all() and np.abs(np.diff(first)).max() < 0.03
    assert 9_500 < front.evaluations <= 10_000 and 1_500 < front.reverse_passes < 5_000
    assert front.pieces == 1 and (x >= CURVED.lower).all() and (x <= CURVED.upper).all()


def test_it_is_a_jax_function_and_a_pytree(seed):
    def objectives(front, share):
        return front(jnp.stack([share, 1 - share]))[1] / UNITS

    shares, front = jnp.array([0.3, 0.6]), learned(seed)
    f, slopes = (
        jax.jit(jax.vmap(fn, (None, 0)))(front, shares)
        for fn in (objectives, jax.jacrev(objectives, 1))
    )
    np.testing.assert_allclose(slopes[:, 1] / slopes[:, 0], -2 * f[:, 0], atol=0.15)
    assert front(np.ones((3, 5, 2)))[0].shape == (3, 5, 8)
    with pytest.raises(ValueError, match="at least 0"):
        front([-1, 2])


def test_it_is_saved_and_loaded_only_with_its_problem(seed, tmp_path):
    front, path = learned(seed), tmp_path / "new" / "front.npz"
    front.save(path)
    loaded = LearnedFront.load(path, CURVED)
    np.testing.assert_array_equal(loaded(WEIGHTS)[0], front(WEIGHTS)[0])
    assert loaded.evaluations == front.evaluations
    with pytest.raises(ValueError, match="learned on other objectives"):
        LearnedFront.load(path, CURVED.replace(objectives=lambda x: 2 * curved(x)))
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(ValueError, match="truncated or damaged"):
        LearnedFront.load(path, CURVED)


def test_a_front_of_format_7_opens():
    front = LearnedFront.load(Path(__file__).parents[1] / "runner/format-7/front.npz", CURVED)
    f = front(WEIGHTS)[1] / UNITS
    assert moocore.hypervolume(f, ref=[1.1, 1.1]) > 0.99 * (0.21 + 1 / 3)


def test_a_surface_on_a_constraint_and_an_equality(seed):
    problem = jmoea.Problem(
        lambda x: x[:3],
        np.zeros(4),
        2,
        constraints=lambda x: 1 - x[:3] @ x[:3],
        equalities=lambda x: x[3] - x[0] * x[1],
    )
    x, f = learn_front(problem, evaluations=10_000, seed=seed)(das_dennis(60, 3))
    assert (problem.constraint_values(x) <= 0).all()
    assert moocore.hypervolume(f, ref=[1.1] * 3) > 0.95 * (1.1**3 - np.pi / 6)
    assert len(np.unique(x, axis=0)) > 0.7 * len(x)


def test_a_disconnected_front_is_announced_and_its_gaps_are_jumped(seed):
    problem = jmoea.problems.get("zdt3", n_var=4)
    with pytest.warns(RuntimeWarning, match="disconnected, with [45] pieces"):
        f = np.asarray(learn_front(problem, evaluations=10_000, seed=seed)(WEIGHTS)[1])
    true = np.asarray(problem.pareto_front(1000))
    assert not (true[None] < f[:, None] - 0.03).all(axis=2).any()


def test_an_objective_without_a_range_is_announced(seed):
    problem = jmoea.Problem(lambda x: [x[0] + x[1], 1 - x[0] + x[1], 1e6 * x[1]], [0, 0], 1)
    with pytest.warns(RuntimeWarning, match=f"hardly any range in '{problem.objective_names[2]}'"):
        learn_front(problem, evaluations=8_000, seed=seed)


def test_what_it_cannot_learn_is_named():
    with pytest.raises(ValueError, match="learn_front needs the gradients"):
        learn_front(jmoea.Problem.from_numpy(np.cos, [0, 0], 1, 2))
    with pytest.raises(ValueError, match="needs real variables"):
        learn_front(jmoea.Problem.over({"n": Integer(0, 3)}, lambda d: [d["n"], -d["n"]]))

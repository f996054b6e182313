"""The default on discrete and mixed spaces."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import probe
import pytest
from scipy.optimize import linear_sum_assignment

import jmoea
from jmoea import algorithms, problems
from jmoea.variables import Binary, Choice, Integer, Permutation, Real


def solve(problem, evaluations, seed, size=30):
    algo = algorithms.Auto(problem, size, batch=10)
    result = jmoea.minimize(problem, evaluations=evaluations, algorithm=algo, seed=seed)
    names = [arm.name for arm in algo.arms]
    return result, dict(zip(names, result.state.spent.tolist(), strict=True))


def share(f, best):
    ref = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    return moocore.hypervolume(f, ref=ref) / moocore.hypervolume(best, ref=ref)


def test_it_finds_all_of_lotz_and_evaluates_no_member_twice(seed):
    lotz = problems.get("lotz", n_var=22)
    probe.seen.clear()
    result, _ = solve(probe.Watched.over(lotz.space, lotz.objectives), 8000, seed)
    np.testing.assert_array_equal(result.front()[1], lotz.pareto_front())
    seen = np.vstack(probe.seen)
    # From 7,570 to 7,770. Without the memory of tried designs, it is under 4,500.
    assert len(seen) == 8000 and len(np.unique(seen, axis=0)) > 7000
    # A point of the front is held from its first evaluation on.
    assert (np.diff(seen, axis=1) <= 0).all(axis=1).sum() == 23


def test_the_model_of_effects_packs_a_knapsack(seeds):
    problem = problems.get("knapsack", n_var=60, seed=11)
    fronts, best = [solve(problem, 3000, s)[0].front()[1] for s in seeds(3)], problem.pareto_front()
    # One run gets 0.94 to 0.99; with a model that learns nothing, 0.74 to 0.93.
    assert np.median([share(f, best) for f in fronts]) > 0.93


def test_it_learns_which_style_of_move_pays(seed):
    costs = np.random.default_rng(0).random((15, 15, 2))
    assignment = jmoea.Problem.over(
        {"order": Permutation(15)}, lambda d, c: c[jnp.arange(15), d["order"]].sum(0), args=costs
    )
    result, spent = solve(assignment, 4000, seed)
    plans = (linear_sum_assignment(costs @ [w, 1 - w]) for w in np.linspace(0.001, 0.999, 200))
    assert share(result.front()[1], np.array([costs[plan].sum(0) for plan in plans])) > 0.97
    assert max(spent, key=spent.get) == "position"
    # A tour must be long enough to stay unsolved. Then 53% to 64%, where equal turns give 25%.
    spent = solve(problems.get("tour", n_var=40), 4000, seed)[1]
    assert spent["adjacency"] == max(spent.values()) > 0.4 * 4000


def test_descents_hold_the_discrete_variables_and_meet_an_equality(seed):
    def objectives(d):
        rest = ((d["x"][1:] - d["n"] / 10) ** 2).sum() + abs(d["n"] - 3) + (d["kind"] != 1)
        return jnp.stack([d["x"][0], 1 - d["x"][0]]) + rest

    space = {"x": Real(0, 1, shape=30), "n": Integer(0, 9), "kind": Choice(["a", "b", "c"])}
    problem = jmoea.Problem.over(space, objectives, equalities=lambda d: d["x"][1] - 0.1 * d["n"])
    result = jmoea.minimize(problem, evaluations=4000, seed=seed)
    x, f = result.front()
    assert result.state.reverse_passes > 0 and len(f) > 50 and np.median(f.sum(axis=1)) < 1.002
    assert (x[:, 30:] == [3, 1]).all()


def few(design):
    size = design["n"] * (1 + design["bits"].sum()) + design["order"][0]
    return jnp.stack([size, (size - 20.5) ** 2 + design["order"][1]])


FEW = {"n": Integer(1, 7), "bits": Binary(shape=2), "order": Permutation(3)}


@pytest.mark.parametrize("budget", [168, 10**5])
def test_a_small_space_is_exhausted_and_its_front_is_exact(budget):
    problem = jmoea.Problem.over(FEW, few)
    result = jmoea.minimize(problem, evaluations=budget, algorithm=algorithms.Auto(problem, 8))
    every = itertools.product(range(1, 8), *[[0, 1]] * 2, itertools.permutations(range(3)))
    f = jax.jit(problem.evaluate)(np.array([[*head, *order] for *head, order in every]))
    assert (result.reason, result.evaluations) == ("exhausted", 168)
    assert result.front()[1].tolist() == sorted(moocore.filter_dominated(f).tolist())

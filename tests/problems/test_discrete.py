"""The discrete and mixed problems, against slow obvious versions and published figures."""

import itertools

import jax
import moocore
import numpy as np
import pytest

from jmoea import problems

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    ("name", "instance"), [("lotz", None), *(("knapsack", s) for s in range(3))]
)
def test_the_front_is_that_of_every_bit_string(name, instance):
    problem = problems.get(name, n_var=14, **({} if instance is None else {"seed": instance}))
    f = jax.jit(problem.assess)(np.array(list(itertools.product([0.0, 1], repeat=14)))).feasible_f
    best = moocore.filter_dominated(f[np.isfinite(f[:, 0])])
    assert problem.pareto_front().tolist() == sorted(best.tolist())


def schedule(order, durations):
    free, total = np.zeros(len(durations)), 0
    for job in order:
        for machine, duration in enumerate(durations[:, job]):
            free[machine] = max(free[machine], free[machine - 1] if machine else 0) + duration
        total += free[-1]
    return free[-1], total


def trip(order, distances):
    return sum(distances[a, b] for a, b in itertools.pairwise([*order, order[0]]))


@pytest.mark.parametrize(("name", "slow"), [("flow_shop", schedule), ("tour", trip)])
def test_orders(name, slow):
    problem, orders = problems.get(name, n_var=6), list(itertools.permutations(range(6)))
    expected = np.array([slow(order, np.asarray(problem.args)) for order in orders])
    np.testing.assert_allclose(jax.jit(problem.evaluate)(np.array(orders)), expected)
    best = moocore.filter_dominated(expected.round(9))
    np.testing.assert_allclose(problem.pareto_front(), sorted(best.tolist()))
    with pytest.raises(ValueError, match="not known at n_var=20"):
        problems.get(name, n_var=20).pareto_front()


def test_the_springs_ends_are_those_of_deb_and_srinivasan():
    ends = problems.get("coil_spring").pareto_front()[[0, -1]]
    np.testing.assert_allclose(ends, [[2.659, 187_997], [27.943, 56_626]], rtol=1e-3)


def test_the_brakes_front_is_feasible_and_reached():
    problem = problems.get("disc_brake")
    ends = {"inner": [55, 80], "outer": [75, 110], "force": [3000] * 2, "surfaces": [2, 11]}
    points = problem.assess(problem.encode(ends))
    assert points.feasible.all()
    np.testing.assert_allclose(problem.pareto_front()[[0, -1]], points.f)
    np.testing.assert_allclose(points.f[0], [0.1274, 9.82e6 * 2600 / (6000 * (75**3 - 55**3))])

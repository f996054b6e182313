import jax
import moocore
import numpy as np
import pytest

from jmoea import problems

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("name", problems.names())
def test_the_front_is_non_dominated_and_unbeaten(name):
    problem = problems.get(name)
    front = problem.pareto_front(200)
    assert front.shape == (200, problem.n_obj)
    assert moocore.is_nondominated(front).all()
    sample = jax.jit(lambda key: problem.assess(problem.sample(key, 3000)))(jax.random.key(0))
    margin = 1e-4 * (problem.nadir - problem.ideal)
    assert not (np.asarray(sample.feasible_f)[:, None] < front - margin).all(axis=2).any()


def optimal_points(problem):
    x = np.random.default_rng(0).random((6000, problem.n_var))
    at_zero = problem.name.startswith("zdt") or problem.name in ("dtlz6", "dtlz7")
    if problem.name == "dtlz4":
        x **= 0.01
    x[:, problem.n_obj - 1 :] = 0 if at_zero else 0.5
    return x


@pytest.mark.parametrize("name", [n for n in problems.names() if n.startswith(("zdt", "dtlz"))])
def test_optimal_points_land_on_the_front(name):
    problem = problems.get(name)
    f = moocore.filter_dominated(np.asarray(jax.jit(problem.evaluate)(optimal_points(problem))))
    front, span = problem.pareto_front(2000), problem.nadir - problem.ideal
    assert moocore.avg_hausdorff_dist(f / span, front / span) < (
        0.002 if problem.n_obj == 2 else 0.03
    )

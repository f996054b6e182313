import jax
import jax.numpy as jnp
import numpy as np
import pytest
import slow
from pymoo.core.population import Population as PymooPopulation
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.problems import get_problem

from jmoea import Population, operators
from jmoea.pareto.pruning import prune_mnn


def test_rank_and_crowd_keeps_what_pymoo_keeps():
    survive = jax.jit(operators.rank_and_crowd, static_argnums=1)
    for seed in range(5):
        f = np.float32(slow.sphere_points(seed, 60, 2) * np.repeat([1, 1.5, 2], 20)[:, None])
        pool = PymooPopulation.new(F=f.astype(float), X=np.arange(60)[:, None])
        theirs = RankAndCrowding().do(get_problem("zdt1"), pool, n_survive=30).get("X")
        assert set(survive(Population(f, f, jnp.zeros(60)), 30).tolist()) == set(theirs.ravel())


@pytest.mark.parametrize(
    "survive",
    [
        operators.rank_and_crowd,
        operators.strength_survival,
        lambda pool, size: operators.rank_and_prune(pool, size, prune_mnn),
    ],
)
def test_feasible_then_least_violating_then_failed(survive):
    f = jnp.array([[0, 0], [np.nan, 0], [1, 1], [9, 9], [5, 5]])
    pool = Population.of(f, f, jnp.array([[2.0], [0], [1e-30], [-1], [0]]))
    assert jax.jit(survive, static_argnums=1)(pool, 5).tolist() == [4, 3, 2, 0, 1]

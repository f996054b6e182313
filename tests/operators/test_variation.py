import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import mut_pm
from scipy import stats

from jmoea import operators
from jmoea.core.random import with_draws
from jmoea.operators.differential import CROSSOVERS
from jmoea.operators.mating import distinct

KEY, N = jax.random.key(0), 4000
LOWER, UPPER = jnp.zeros(10), jnp.ones(10)


def alike(a, b):
    return stats.ks_2samp(np.ravel(a), np.ravel(b)).pvalue > 1e-3


def test_sbx_has_pymoos_distribution():
    a, b = np.full((N, 10), 0.125), np.full((N, 10), 0.75)
    ours = jax.jit(operators.sbx)(KEY, a, b, LOWER, UPPER, 2.0)
    ones, rng = np.ones((N, 1)), np.random.default_rng(0)
    box = np.zeros(10), np.ones(10)
    theirs = cross_sbx(np.stack([a, b]), *box, 2 * ones, ones / 2, ones / 2, random_state=rng)
    assert alike(ours[0], theirs[0]) and alike(ours[1], theirs[1])
    unchanged = (jax.jit(operators.sbx)(KEY, a, b, LOWER, UPPER, 2.0, 0.7)[0] == a).all(axis=1)
    assert unchanged.mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("prob", [None, 0.4])
def test_mutation_has_pymoos_distribution(prob):
    x, rate = np.full((N, 10), 0.125), prob or 0.1
    ours = np.asarray(jax.jit(operators.polynomial_mutation)(KEY, x, LOWER, UPPER, 5.0, prob))
    rng, ones = np.random.default_rng(0), np.ones(N)
    theirs = mut_pm(x, np.zeros(10), np.ones(10), 5 * ones, rate * ones, False, random_state=rng)
    assert alike(ours[ours != x], theirs[theirs != x])
    np.testing.assert_allclose((ours != x).mean(axis=0), rate, atol=0.03)
    assert (ours != x).sum(axis=1).var() == pytest.approx(10 * rate * (1 - rate), rel=0.1)


def test_mutation_still_moves_next_to_a_bound():
    x = jnp.full((N, 10), 1e-12)
    moved = jax.jit(operators.polynomial_mutation)(KEY, x, LOWER, UPPER, 20.0, 1.0)
    assert np.median(moved[moved < x]) == pytest.approx(0.5e-12, rel=0.1, abs=0)


@pytest.mark.parametrize("CR", [0.0, 0.6, 1.0])
def test_crossovers_take_the_expected_share(CR):
    target, mutant = jnp.zeros((N, 10)), jnp.ones((N, 10))
    binomial = jax.jit(operators.binomial_crossover)(KEY, target, mutant, CR).sum(axis=1)
    assert binomial.min() >= 1 and binomial.mean() == pytest.approx(1 + 9 * CR, rel=0.03)
    taken = jax.jit(operators.exponential_crossover)(KEY, target, mutant, CR)
    assert taken.sum(axis=1).mean() == pytest.approx(sum(CR**k for k in range(10)), rel=0.04)
    assert ((taken != np.roll(taken, 1, axis=1)).sum(axis=1) <= 2).all()


def test_de_uses_three_other_rows():
    trials = np.asarray(jax.jit(operators.de_rand_1)(KEY, jnp.eye(6), 0.5, 1.0))
    assert (
        np.sort(trials, axis=1) == [-0.5, 0, 0, 0, 0.5, 1]
    ).all() and not trials.diagonal().any()


def test_distinct_indices_are_uniform():
    picks = np.asarray(with_draws(KEY, lambda r: distinct(r, 5, 3, jnp.full(N, 2))))
    triples, counts = np.unique(picks.T, axis=0, return_counts=True)
    assert len(triples) == 24 and 2 not in triples and stats.chisquare(counts).pvalue > 1e-3


def test_tournament_odds():
    winners = operators.tournament(KEY, jnp.array([3.0, 1.0, 2.0]), 9000)
    np.testing.assert_allclose(np.bincount(winners) / 9000, [1 / 9, 5 / 9, 3 / 9], atol=0.02)


def test_draws_are_independent():
    u, z = with_draws(KEY, lambda random: (random.uniform(N), random.normal(N)))
    assert stats.kstest(u, "uniform").pvalue > 1e-3 and stats.kstest(z, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(u, z)[0, 1]) < 0.05


def test_only_unforced_crossover_can_leave_a_target_whole():
    target, mutant = jnp.zeros((4000, 4)), jnp.ones((4000, 4))
    forced, unforced = (
        CROSSOVERS[name](jax.random.key(0), target, mutant, 0.3).sum(axis=1)
        for name in ("binomial", "unforced")
    )
    assert forced.min() == 1 and forced.mean() == pytest.approx(1 + 3 * 0.3, abs=0.05)
    assert (unforced == 0).mean() == pytest.approx(0.7**4, abs=0.02)

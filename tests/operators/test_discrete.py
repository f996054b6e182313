"""Variation of discrete variables, against what each operator is to keep."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmoea
from jmoea.core.random import with_draws
from jmoea.operators import permutations, variation
from jmoea.variables import Choice, Integer


@partial(jax.jit, static_argnums=0)
def _apply(operator, seed, *arguments):
    return with_draws(jax.random.key(seed), lambda random: operator(random, *arguments))


def apply(operator, seed, *arguments):
    return np.asarray(_apply(operator, seed, *arguments))


def edges(order):
    return {frozenset(pair) for pair in zip(order, np.roll(order, 1), strict=True)}


def without(order, items):
    return [item for item in order if item not in items]


def stretches(order, longest):
    return [order[i : i + n] for i in range(len(order)) for n in range(1, longest + 1)]


KEEPS = {
    permutations.swap: lambda child, a: 2 <= (child != a).sum() <= 3,
    permutations.reversal: lambda child, a: len(edges(child) - edges(a)) <= 2,
    permutations.insertion: lambda child, a: any(
        without(child, block) == without(a, block) for block in stretches(a, 3)
    ),
    permutations.cycle_crossover: lambda child, a, b: ((child == a) | (child == b)).all(),
    permutations.order_crossover: lambda child, a, b: any(
        (child[rows] == a[rows]).all() and without(child, a[rows]) == without(b, a[rows])
        for rows in stretches(np.arange(len(a)), len(a))
    ),
    permutations.edge_crossover: lambda child, a, b: (
        len(edges(child) - edges(a)) <= 2 and edges(child) & edges(b)
    ),
}


@pytest.mark.parametrize("operator", KEEPS, ids=lambda operator: operator.__name__)
@given(seed=st.integers(0, 2**31 - 1))
def test_a_permutation_keeps_what_its_style_is_about(operator, seed):
    count = 1 + operator.__name__.endswith("crossover")
    parents = np.random.default_rng(seed).random((count, 30, 9)).argsort().astype(np.int32)
    children = apply(operator, seed, *parents)
    assert (np.sort(children) == np.arange(9)).all()
    assert all(map(KEEPS[operator], children, *parents))
    assert (children != parents).any(axis=2).all(axis=0).any()


PROBLEM = jmoea.Problem.over(
    {"alloy": Choice(["a", "b", "c", "d", "e"]), "teeth": Integer(0, 1000)},
    lambda d: list(d.values()),
)


def rows(*values):
    return np.tile(np.float32(values), (4000, 1))


def test_a_choice_has_no_order_and_an_integer_has():
    mutants = apply(variation.mutated, 0, PROBLEM, rows(1, 1000), 20.0, 1.0)
    np.testing.assert_allclose(np.bincount(mutants[:, 0].astype(int)) / 1000, [1, 0, 1, 1, 1], 0.1)
    assert (
        990 < np.median(mutants[:, 1]) <= mutants[:, 1].max() == 999 and mutants[:, 1].min() < 100
    )

    children = apply(variation.crossed, 0, PROBLEM, rows(0, 100), rows(4, 900), 20.0, 1.0)
    assert set(children[..., 0].flat) == {0, 4} and len(set(children[..., 1].flat)) > 50
    assert (children % 1 == 0).all()

    donors = rows(0, 10), rows(4, 6), rows(2, 5)
    trials = apply(
        partial(variation.de_trials, mutates=False), 0, PROBLEM, rows(1, 0), donors, 0.3, 1.0
    )
    assert set(trials[:, 0]) == {0, 4} and set(trials[:, 1]) == {10, 11}
    np.testing.assert_allclose(trials.mean(axis=0), [0.3 * 4, 10.3], atol=0.1)


def test_by_default_each_of_n_variables_mutates_once_in_n_and_by_its_own_kind():
    space = {"alloy": Choice(list("abcde")), "teeth": Integer(0, 1000, shape=3)}
    problem = jmoea.Problem.over(space, lambda d: [d["alloy"], d["teeth"].sum()])
    x = rows(1, 1000, 1000, 1000)
    mutants = apply(variation.mutated, 0, problem, x)
    changed = mutants != x
    np.testing.assert_allclose(changed.mean(axis=0), 1 / 4, atol=0.02)
    assert changed[:, :2].all(axis=1).mean() == pytest.approx(1 / 16, abs=0.015)
    np.testing.assert_allclose(np.bincount(mutants[:, 0].astype(int)) / 250, [1, 12, 1, 1, 1], 0.2)
    assert 990 < np.median(mutants[changed[:, 1], 1]) < 1000

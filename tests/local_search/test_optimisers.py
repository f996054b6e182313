import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jmoea
from jmoea import local_search as ls
from jmoea.numerics.optimisers import LineSearch

BACKTRACKING = optax.chain(optax.sgd(0.01), optax.scale_by_backtracking_linesearch(15))


def rosenbrock(p):
    return (100 * (p[:, 1:] - p[:, :-1] ** 2) ** 2 + (1 - p[:, :-1]) ** 2).sum()


@pytest.mark.parametrize("optimiser", [optax.lbfgs(), BACKTRACKING], ids=["zoom", "backtracking"])
def test_a_replayed_line_search_takes_optaxs_own_steps_and_trials(optimiser, x64):
    @jax.jit
    def direct(p, state):
        value, grad = jax.value_and_grad(rosenbrock)(p)
        step, state = optimiser.update(grad, state, p, value=value, grad=grad, value_fn=rosenbrock)
        return p + step, state

    @jax.jit
    def replayed(search):
        return search.advance(
            optimiser, search.request, *jax.value_and_grad(rosenbrock)(search.request)
        )

    p = jnp.array([[-1.2, 1.0, 0.5]])
    state, search, counts = optimiser.init(p), replayed(LineSearch.start(optimiser, p))[0], []
    for _ in range(8):
        p, state = direct(p, state)
        counts.append(int(optax.tree.get(state, "num_linesearch_steps")))
        for trial in range(1, counts[-1] + 1):
            search, moved, _ = replayed(search)
            assert moved == (trial == counts[-1])
        np.testing.assert_allclose(search.params[0], p, rtol=1e-8)
    assert max(counts) > 2


@pytest.mark.parametrize(
    "optimiser",
    [
        optax.lbfgs(),
        optax.polyak_sgd(),
        optax.chain(optax.adam(0.03), optax.contrib.reduce_on_plateau(patience=30)),
    ],
    ids=["lbfgs", "polyak", "plateau"],
)
def test_optimisers_that_want_values_converge_and_are_charged(optimiser, seed):
    calls = []

    def spheres(x):
        jax.debug.callback(lambda _: calls.append(1), x)
        return jnp.stack([x @ x, (x - 1) @ (x - 1)])

    problem, x = (
        jmoea.Problem(spheres, [-2] * 3, 2),
        np.random.default_rng(seed).uniform(-2, 2, (4, 3)),
    )
    result = ls.refine(ls.HypervolumeGradient(optimiser), problem, x, evaluations=2000)
    assert len(calls) + result.state.reverse_passes == result.evaluations <= 2000
    # On the front, and only there, the distances to the two centres add up to theirs.
    np.testing.assert_allclose(np.sqrt(result.population.f).sum(axis=1), 3**0.5, rtol=0.01)


def test_one_that_cannot_work_is_refused_by_name():
    with pytest.raises(ValueError, match=r"Sophia.*obj_fn"):
        ls.HypervolumeGradient(optax.contrib.sophia(0.01))
    with pytest.raises(ValueError, match=r"ReduceLROnPlateau.*uphill"):
        ls.HypervolumeGradient(optax.contrib.reduce_on_plateau())

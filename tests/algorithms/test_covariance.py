"""What learns a covariance: the default's arm, MO-CMA-ES, and their updates."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.stats import special_ortho_group

import jmoea
from jmoea import algorithms, problems
from jmoea.numerics.ma_es import Gaussian, Strategy
from jmoea.numerics.one_plus_one_cma import Mutation

KEY = jax.random.key(0)
ROOT = special_ortho_group.rvs(5, random_state=0) * np.logspace(0, 2.5, 5)


def ellipsoids(x):
    """Rotated, with condition 10⁵, and the front (t², (1 - t)²)."""
    y = (x - 0.3) @ ROOT.astype(x.dtype)
    xp = x.__array_namespace__()
    return xp.stack([(y**2).sum(-1), (y**2).sum(-1) - 2 * y[..., 0] + 1], -1)


def share(f):
    return moocore.hypervolume(f, ref=1.1) / (1.1**2 - 1 / 6)


@pytest.mark.parametrize("precise", [False, True])
def test_a_gaussian_learns_the_inverse_hessian(precise, seed):
    def generation(gaussian, z):
        values = ((gaussian.points(z) @ ROOT) ** 2).sum(axis=1)
        # The rows beyond the count would mislead it.
        return gaussian.adapted(z, values.at[12:].set(-1), jnp.int32(12)), values.min()

    with jax.enable_x64(precise):
        first = Gaussian.around(jnp.ones(5), jnp.array(0.5, float))
        last, values = jax.device_get(
            jax.lax.scan(generation, first, jax.random.normal(jax.random.key(seed), (150, 16, 5)))
        )
    # From 1e-15 to 1e-8. With M fixed, it is above 0.3.
    assert values[-1] < 1e-5 and np.linalg.cond(ROOT.T @ last.M) < 4


@pytest.mark.parametrize("p_success", [0.1, 0.6])
def test_the_factor_follows_the_papers_covariance(p_success, x64):
    A, (path, y) = np.tril(ROOT) / 50 + 3 * np.eye(5), np.random.default_rng(0).normal(size=(2, 5))
    new = Mutation(*map(jnp.asarray, (1.0, p_success, path, A))).reshaped(y)
    c_c, c_cov, C = 2 / 7, 2 / 31, A @ A.T
    path = (1 - c_c) * path + (p_success < 0.44) * np.sqrt(c_c * (2 - c_c)) * y
    lost = (p_success >= 0.44) * c_c * (2 - c_c) * C
    np.testing.assert_allclose(
        new.A @ new.A.T, (1 - c_cov) * C + c_cov * (np.outer(path, path) + lost)
    )


def test_a_batch_asked_ahead_of_an_update_is_ignored():
    gaussian, one = Gaussian.around(jnp.zeros(2), jnp.float32(0.1)), jnp.ones(2)
    fresh = Strategy.initial(gaussian, 0 * one, one, jnp.float32(0), jnp.int32(4), capacity=8)
    a, b, c = jax.random.normal(KEY, (3, 4, 2))
    tell = jax.jit(Strategy.tell)
    plain = tell(tell(fresh.ask(a), a, a).ask(c), c, c)
    ahead = tell(tell(tell(fresh.ask(a).ask(b), a, a).ask(c), b, b), c, c)
    np.testing.assert_array_equal(ahead.gaussian.M, plain.gaussian.M)
    assert plain.gaussian.mean.sum() < 0


def test_mocmaes_follows_a_narrow_valley(seed):
    algo = algorithms.MOCMAES(jmoea.Problem(ellipsoids, [-2] * 5, 2), 10)
    state = jmoea.run(algo, jax.random.key(seed), evaluations=25_000).state
    # Ten points can hold 95.9%.
    assert share(state.population.f) > 0.95
    assert np.median(np.linalg.cond(ROOT.T @ np.asarray(state.mutations.A))) < 20


@pytest.mark.parametrize("workers", [0, 1])
def test_the_default_follows_a_narrow_valley_without_gradients(workers, seed):
    with ThreadPoolExecutor(1) as pool:
        options = {"n_obj": 2, "executor": pool if workers else None}
        problem = jmoea.Problem.from_numpy(ellipsoids, [-2] * 5, 2, **options)
        result = jmoea.minimize(problem, evaluations=40_000, seed=seed, costly=False)
    # Without the arm the share is mostly under 0.7, but one run in seven finds the front by luck.
    assert share(result.front()[1]) > 0.99
    # From 3 to 15. A matrix that has learnt nothing gives 316.
    assert np.linalg.cond(ROOT.T @ np.asarray(result.state.arms["covariance"].M)) < 100


def test_the_arm_waits_while_the_others_make_headway_but_not_for_ever():
    algo = algorithms.Auto(problems.get("zdt1", n_var=10), 8, gradients=False)
    (arm,) = (arm for arm in algo.arms if arm.name == "covariance")
    memory = jax.eval_shape(algo.init, KEY).arms["covariance"]

    def share(evaluations, gain):
        aged = memory.replace(evaluations=jnp.int32(evaluations), recent_gain=jnp.float32(0))
        return float(arm.reserved_share(arm.on_gain(aged, gain), None))

    assert share(5_000, 0) == 0 and share(20_000, 1) < 0.01
    assert share(20_000, 0) == share(50_000, 1) > 0.5


def test_the_arms_follow_from_the_problem_and_the_budget():
    def names(problem, **settings):
        return {arm.name for arm in algorithms.Auto(problem, **settings).arms}

    smooth, host = (
        problems.get("zdt1", n_var=5),
        jmoea.Problem.from_numpy(ellipsoids, [0] * 5, 1, 2),
    )
    new = {"covariance", "surrogate", "local_model"}
    assert names(smooth) & new == names(smooth, budget=4001) & new == set()
    assert names(smooth, budget=4000) & new == names(smooth, costly=True) & new == {"surrogate"}
    assert names(host) & new == names(smooth, gradients=False) & new == {"covariance"}
    assert names(host, budget=300) == names(smooth, budget=300) == {"surrogate"}
    assert names(host, budget=301) == names(host, budget=50_000) > new
    assert names(host, budget=300, costly=False) == names(host, budget=50_001) == names(host)
    assert names(host, budget=300, without="surrogate") == names(host) | {"local_model"}
    assert "surrogate" not in names(problems.get("zdt1"), budget=300)
    assert "surrogate" not in names(problems.get("tour"), budget=300)
    with pytest.raises(ValueError, match=r"'surogate'.*without.*mean 'surrogate'"):
        names(host, without=["surogate"])
    for wrong in ({"costly": "yes"}, {"surrogate_batch": 51}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            names(host, **wrong)
    with pytest.raises(ValueError, match="leaves no arm"):
        names(host, without=names(host))


@pytest.mark.parametrize(("budget", "precise"), [(None, False), (None, True), (200, True)])
def test_the_new_arms_keep_their_types_and_lower_for_accelerators(budget, precise):
    with jax.enable_x64(precise):
        algo = algorithms.Auto(problems.get("dtlz2"), gradients=False, batch=35, budget=budget)
        with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
            state, step = jax.eval_shape(algo.init, KEY), jax.jit(algo.step)
            exported = jax.export.export(step, platforms=["cuda", "tpu"])(state, KEY)
    kinds = [
        [(a.shape, a.dtype) for a in own] for own in (exported.out_avals, jax.tree.leaves(state))
    ]
    products = [line for line in exported.mlir_module().splitlines() if "dot_general" in line]
    assert kinds[0] == kinds[1] and all(
        "HIGHEST" in line for line in products if "stablehlo" in line
    )

"""The parts of the constrained descent, each against SciPy or a slow obvious version."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import jmoea
from jmoea.core.random import with_draws
from jmoea.numerics.jacobians import regress
from jmoea.numerics.lbfgs import LBFGSMemory, compact_hessian
from jmoea.numerics.linear import LowRank
from jmoea.numerics.projection import project
from jmoea.numerics.sqp.subproblem import Merit, solve_subproblem
from jmoea.numerics.sqp.tracking import Tracker

generators = st.integers(0, 2**31).map(np.random.default_rng)
BOX = jmoea.Problem(
    lambda x: x[:2], np.zeros(8), 1, constraints=lambda x: x[:4], equalities=lambda x: x[4]
)
hessian, solve = jax.jit(compact_hessian), jax.jit(LowRank.solve)


@pytest.mark.parametrize("n_var", [5, 30])  # solved directly, and by Woodbury's identity
@given(random=generators)
def test_the_compact_form_equals_bfgs_and_the_two_loop_recursion(n_var, random):
    s, v = random.normal(size=(4, 1, n_var)), random.normal(size=n_var)
    y, dense = s * random.uniform(0.5, 5, n_var), 2 * np.eye(n_var)
    s[-1] = y[-1] = 0
    for step, change in zip(s[2::-1, 0], y[2::-1, 0], strict=True):
        image = dense @ step
        dense += np.outer(change, change) / (change @ step) - np.outer(image, image) / (
            image @ step
        )
    memory, expected = LBFGSMemory(jnp.asarray(s), jnp.asarray(y)), np.linalg.solve(dense, v)
    compact = hessian(memory.s[:, 0], memory.y[:, 0], jnp.full(n_var, 2.0))
    np.testing.assert_allclose(solve(compact, v), expected, atol=2e-3)
    twice = jax.jit(LBFGSMemory.solve)(memory, v[None], jnp.array([0.5]))
    np.testing.assert_allclose(twice[0], expected, atol=1e-4)


def projection_errors(random):
    """From SciPy's move, and the change of the violation, for a crowded corner in wild units."""
    x, inside, wanted = random.random(8), random.uniform(0.2, 0.8, 8), 0.3 * random.normal(size=8)
    normals = random.normal(size=(5, 8))
    values = normals @ (x - inside) - np.append(random.uniform(0, 0.3, 4), 0)
    limits = [
        {"type": "ineq", "fun": lambda d: -(values + normals @ d)[:4]},
        {"type": "eq", "fun": lambda d: (values + normals @ d)[4:]},
    ]
    best = minimize(
        lambda d: (d - wanted) @ (d - wanted),
        inside - x,
        bounds=np.c_[-x, 1 - x],
        constraints=limits,
        tol=1e-12,
    )
    units = 10 ** random.uniform(-15, 15, 5)
    given = x, units * values, units[:, None] * normals, wanted
    found = jax.jit(project)(BOX, *(jnp.asarray(a)[None] for a in given))
    lengths, move = np.linalg.norm(normals, axis=1), np.asarray(found.move[0])
    after, before = (
        np.linalg.norm(np.maximum((values + normals @ d) / lengths, [0, 0, 0, 0, -np.inf]))
        for d in (move, np.clip(wanted, -x, 1 - x))
    )
    return np.abs(move - best.x).max(), after - before


def test_the_projection_is_nearly_always_scipys_and_never_harms():
    errors, harm = np.array([projection_errors(np.random.default_rng(i)) for i in range(200)]).T
    assert (errors < 2e-3).mean() > 0.95 and harm.max() < 1e-5


@given(generators)
def test_the_subproblem_is_solved_as_well_as_by_scipy(random):
    values, jacobian = 0.1 * random.normal(size=6), random.normal(size=(6, 8)) / 3
    multipliers, penalties = np.r_[0, 0, random.random(4)], np.r_[10, 10, np.full(4, 100.0)]
    signed, (low, high) = np.arange(6) == 5, random.uniform(0.01, 0.2, (2, 8)) * [[-1], [1]]

    def model(d):
        r = values + jacobian @ d
        share = np.clip((1 + 10 * (r[0] - r[1])) / 2, 0, 1)
        objectives = share * r[0] + (1 - share) * r[1] - (share**2 + (1 - share) ** 2) / 20
        y = (multipliers + penalties * r)[2:]
        return objectives + (np.where(signed[2:], y, np.maximum(y, 0)) ** 2).sum() / 200 + d @ d / 2

    best = model(np.zeros(8)) - minimize(model, np.zeros(8), bounds=np.c_[low, high], tol=1e-14).fun
    merit = Merit(jnp.asarray(multipliers), jnp.asarray(penalties), jnp.asarray(signed), n_obj=2)
    identity = LowRank(jnp.ones(8), jnp.zeros((1, 8)), jnp.ones(1))
    d, _, decrease = jax.jit(solve_subproblem)(merit, values, jacobian, identity, low, high)
    assert (low - 1e-7 <= d).all() and (d <= high + 1e-7).all()
    assert decrease == pytest.approx(model(np.zeros(8)) - model(np.asarray(d, float)), abs=1e-4)
    assert decrease == pytest.approx(best, rel=0.01)


@given(generators)
def test_regression_finds_a_spheres_normal_from_points_to_one_side(random):
    centre, offsets = random.normal(size=6), 0.05 * random.random((60, 6))
    changes = ((centre + offsets) ** 2).sum(axis=1, keepdims=True) - centre @ centre
    changes[0] = np.inf
    normal = jax.jit(regress)(offsets, changes, jnp.zeros((1, 6)))[0]
    np.testing.assert_allclose(normal, 2 * centre, atol=0.01)


def test_regression_from_fewer_points_than_variables_explains_them():
    random = np.random.default_rng(0)
    offsets, normals = 1e-3 * random.normal(size=(10, 50)), random.normal(size=(2, 50))
    fitted = regress(jnp.asarray(offsets), offsets @ normals.T, jnp.zeros((2, 50)))
    np.testing.assert_allclose(fitted, normals @ np.linalg.pinv(offsets) @ offsets, atol=0.01)


@pytest.mark.parametrize(("sparse", "most_passes"), [(True, 4), (False, 44)])
def test_the_tracker_follows_a_sparse_jacobian_cheaply_and_a_dense_one_by_rows(sparse, most_passes):
    random, count = np.random.default_rng(0), 40
    first = np.diag(random.uniform(1, 2, count)) if sparse else random.normal(size=(count, count))

    @jax.jit
    def step(tracker, normals, truth, key):
        weights, near = jnp.ones((1, count)), jnp.ones((1, count), bool)
        tracker = with_draws(key, lambda draws: tracker.plan(normals, weights, near, draws))
        return tracker.update(normals, 0 * weights, 0 * weights, tracker.weights @ truth)

    normals, passes, errors = jnp.zeros((1, count, count)), [], []
    tracker = Tracker.empty(normals)
    for i in range(4):
        truth = first * random.uniform(0.2, 5, first.shape) ** (i > 0)
        tracker, normals = step(tracker, normals, truth, jax.random.key(i))
        passes.append(int(tracker.used))
        errors.append(np.abs(normals[0] - truth).max())
    assert max(passes[1:]) == most_passes and errors[0] < 1e-4 and errors[-1] < 1e-3

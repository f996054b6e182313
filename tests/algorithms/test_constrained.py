"""The default on constrained problems. One problem poses as many, so that it compiles once."""

from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoea
from experiments.benchmarks import default_suite
from jmoea import algorithms, problems
from jmoea.core.random import with_draws

runs_long = pytest.mark.usefixtures("optimised")

N_VAR = 20
CENTRES = np.stack([np.linspace(0, 1, N_VAR), np.linspace(1, 0, N_VAR)]).astype(np.float32)
PLAIN = {"cap": 9, "units": 1, "floor": -9, "constant": -1, "second": 1, "broken": 0, "curved": 0}
calls = []


def _count(x):
    calls.append(x.size // N_VAR)
    return np.zeros(x.shape[:-1], x.dtype)


def _objectives(x, args):
    return ((x[None] - CENTRES) ** 2).sum(axis=1)


def _counted(x, args):
    """Only for tests that count, as a function with a callback compiles anew for each problem."""
    shape, plain = jax.ShapeDtypeStruct((), x.dtype), jax.lax.stop_gradient(x)
    return _objectives(x, args) + jax.pure_callback(_count, shape, plain, vmap_method="expand_dims")


def _constraints(x, args):
    """A cap on every variable, the first in other units; a floor; and a constant."""
    caps = (x - args["cap"]).at[0].multiply(args["units"])
    # The root's slope at 0 is infinite, and 0 times that is NaN.
    unusable = 0 * jnp.sqrt(0 * x[3] + 1 - args["broken"])
    return jnp.append(caps, jnp.stack([args["floor"] - x[1] + unusable, args["constant"]]))


def _equalities(x, args):
    """The plane or the sphere, and by default the same again."""
    size = jnp.where(args["curved"] > 0, x @ x, x.sum())
    return jnp.stack([size - 1, 2 * (size - args["second"])])


def posing(objectives=_objectives, **args):
    args = {key: np.float32(value) for key, value in (PLAIN | args).items()}
    limits = {"constraints": _constraints, "equalities": _equalities}
    return jmoea.Problem(objectives, np.full(N_VAR, -2), 2, args=args, **limits)


def solve(seed, evaluations=5000, **args):
    result = jmoea.minimize(posing(**args), evaluations=evaluations, seed=seed)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.state))
    return result


def share(f, cap=9, curved=False):
    """Of the true hypervolume. The Pareto set is the segment between the centres, projected."""
    x = np.linspace(*CENTRES.astype(float), 2000)
    if curved:
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    else:
        low, high = np.full((2000, 1), -3.0), np.full((2000, 1), 3.0)
        for _ in range(50):
            shift = (low + high) / 2
            over = np.minimum(x + shift, cap).sum(axis=1, keepdims=True) > 1
            low, high = np.where(over, (low, shift), (shift, high))
        x = np.minimum(x + shift, cap)
    front = ((x[:, None] - CENTRES) ** 2).sum(axis=2)
    return jmoea.indicators.hypervolume_ratio(
        *((a - front.min(axis=0)) / np.ptp(front, axis=0) for a in (f, front)), 1.1
    )


@pytest.mark.parametrize("args", [{}, {"cap": 0.15}, {"curved": 1}], ids=str)
@runs_long
def test_it_reaches_the_front_past_redundant_and_constant_constraints(args, seed):
    calls.clear()
    result = solve(seed, objectives=_counted, **args)
    assert sum(calls) + result.state.reverse_passes == result.evaluations <= 5000
    assert result.state.spent.sum() + 100 == result.evaluations
    (x, f), (g, h) = result.front(), result.constraints()
    assert 0.985 < share(f, **args) < 1.002
    np.testing.assert_allclose(g, result.problem.inequality_values(x), atol=1e-6)
    np.testing.assert_allclose(h, result.problem.equality_values(x), atol=2e-6)
    assert (g <= 0).all() and (np.abs(h) <= 1e-4).all()
    assert (g[0, :N_VAR] > -1e-3).sum() > 8 if "cap" in args else g.max() <= -1


@pytest.mark.parametrize("units", [1e-6, 1e6, 1e25])
@runs_long
def test_units_do_not_matter(units, seed):
    assert share(solve(seed, cap=0.15, units=units).front()[1], cap=0.15) > 0.985


def test_infeasible_points_are_compared_in_each_constraints_own_scale():
    plain, scaled = (algorithms.Auto(posing(cap=0.15, units=units)) for units in (1, 2.0**20))
    x = np.random.default_rng(0).uniform(-2, 2, (200, N_VAR)).astype(np.float32)

    @jax.jit
    def survivors(algo):
        state = algo.init(jax.random.key(0), x[:100])
        return algo.absorb(state, algo.problem.assess(x[100:])).population.x

    np.testing.assert_array_equal(survivors(plain), survivors(scaled))


def test_a_budget_too_short_for_descents_is_spent_by_the_other_arms():
    algo, key = algorithms.Auto(posing()), jax.random.key(0)
    short = jmoea.run(algo, key, evaluations=400)
    assert short.evaluations == 400 and short.state.reverse_passes == 0
    assert short.state.arms.keys() == jax.eval_shape(algo.for_budget(5000).init, key).arms.keys()


@runs_long
def test_a_nan_gradient_still_gives_the_front(seed):
    broken = posing(broken=1)
    assert np.isnan(jax.jit(jax.grad(lambda x: broken.constraint_values(x)[0]))(CENTRES[0])).any()
    assert share(solve(seed, 10_000, broken=1).front()[1]) > 0.97


@pytest.mark.parametrize(
    ("args", "culprit"),
    [
        ({"constant": 3}, r"misses constraints\[21\] = 3$"),
        ({"cap": 0.2, "floor": 0.5}, r"constraints\[(1|20)\] = 0\."),
        ({"second": 2}, r"equalities\[[01]\]"),
    ],
)
@runs_long
def test_constraints_that_cannot_be_met_are_named(args, culprit, seed):
    with pytest.warns(RuntimeWarning, match=f"no feasible point.*{culprit}"):
        result = solve(seed, **args)
    with pytest.warns(RuntimeWarning, match=culprit):
        assert result.front()[1].shape == (0, 2)


def test_a_numpy_black_box_learns_its_equality(seed):
    def distances(x):
        return ((x[:, None] - CENTRES) ** 2).sum(axis=2)

    problem = jmoea.Problem.from_numpy(
        distances, np.full(N_VAR, -2), 2, 2, equalities=lambda x: x.sum(axis=1) - 1
    )
    x, f = jmoea.minimize(problem, evaluations=10_000, seed=seed, costly=False).front()
    assert share(f) > 0.95 and np.abs(x.sum(axis=1) - 1).max() < 1.01e-4


@runs_long
def test_without_gradients_it_crosses_an_infeasible_band(seeds):
    problem = problems.get("lircmop6", n_var=10)
    algo = algorithms.Auto(problem, 40, gradients=False, batch=20)
    for seed in seeds(3):
        f = jmoea.run(algo, jax.random.key(seed), evaluations=30_000).front()[1]
        assert len(f) and moocore.igd(f, problem.pareto_front()) < 0.2  # behind the band it is 1.3


@runs_long
def test_ccmo_reaches_its_published_igd(seeds):
    problem, call = problems.get("mw1"), {"evaluations": 60_000, "algorithm": "ccmo"}
    fronts = (jmoea.minimize(problem, seed=seed, **call).front()[1] for seed in seeds(4))
    # Published: 1.6e-3. One run in ten falls short, mostly by finding no feasible point.
    # NSGA-II gets 1.95e-3 at best.
    assert any(len(f) and moocore.igd(f, problem.pareto_front()) < 1.8e-3 for f in fronts)


def test_three_objectives_in_float64_give_more_than_the_population(x64, seed):
    def bowls(x):
        return ((x[None] - jnp.eye(3, 5)) ** 2).sum(axis=1)

    problem = jmoea.Problem(
        bowls, np.full(5, -2), 2, equalities=lambda x: x[4] - 0.5, tolerance=1e-9
    )
    result = jmoea.minimize(problem, evaluations=1500, seed=seed, costly=False)
    (x, f), (_, h) = result.front(), result.constraints()
    assert len(f) > 1.5 * result.population.size  # 2.4 to 4.4 times; without an archive, once
    np.testing.assert_allclose(h[:, 0], x[:, 4] - 0.5, atol=1e-15)
    assert np.abs(h).max() <= 1e-9 and np.median(np.abs(x[:, :3].sum(axis=1) - 1)) < 0.15


def test_arms_that_do_not_apply_are_left_out():
    def names(problem, **settings):
        return [arm.name for arm in algorithms.Auto(problem, **settings).arms][5:]

    tnk = problems.get("tnk")
    assert names(problems.get("zdt1")) == ["gradient"]
    assert names(posing()) == names(posing(), without="gap") == ["gradient"]
    assert names(tnk) == ["gradient", "crossing"]
    assert names(tnk, gradients=False) == names(tnk, budget=50, costly=False) == ["crossing"]


@pytest.mark.parametrize("without", [(), "gap"])
def test_interpolation_reaches_beyond_a_piece_of_the_front(without, seed):
    line = jmoea.Problem(lambda x: jnp.stack([x[0], -x[0]]), [0], 9, constraints=lambda x: x[0] - 9)
    algo = algorithms.Auto(line, 20, batch=400, gradients=False, without=without)

    @jax.jit
    def children(key):
        view = algo._turn(algo.init(key, np.linspace(4, 5, 20)[:, None])).view
        return with_draws(key, partial(algo.arms[4].vary, view)).x

    x = children(jax.random.key(seed))
    assert (x.min() < 3.5, x.max() > 5.5) == (not without, not without)


def test_descents_leave_the_edge_of_a_concave_surface(seeds):
    problem, front = default_suite.octant(30)
    shares = [
        default_suite.share(jmoea.minimize(problem, evaluations=10_000, seed=s).front()[1], front)
        for s in seeds(5)
    ]
    assert np.median(shares) > 75  # a front that stays on one edge has 58


def test_under_vmap_a_step_evaluates_one_request():
    problem = jmoea.Problem(_counted, np.full(N_VAR, -2), 2, args=0.0)
    algo, keys = algorithms.Auto(problem), jax.random.split(jax.random.key(0), 2)
    states = jax.block_until_ready(jax.jit(jax.vmap(algo.init))(keys))
    calls.clear()
    jax.block_until_ready(jax.jit(jax.vmap(algo.step))(states, keys))
    assert sum(calls) == 2 * algo.children


def test_a_constrained_step_keeps_its_types_and_lowers_for_accelerators():
    def limits(x):
        return jnp.cumsum(x) - 1

    problem = jmoea.Problem(lambda x: x[:2], np.zeros(9), 1, constraints=limits)
    algo, key = algorithms.Auto(problem, 10), jax.random.key(0)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        state, step = jax.eval_shape(algo.init, key), jax.jit(algo.step)
        assert jax.tree.leaves(step.eval_shape(state, key)) == jax.tree.leaves(state)
        program = jax.export.export(step, platforms=["cuda", "tpu"])(state, key).mlir_module()
    products = [line for line in program.splitlines() if "stablehlo.dot_general" in line]
    assert "callback" not in program and all("HIGHEST" in line for line in products)

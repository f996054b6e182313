import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import probe
import pytest
from scipy.optimize import minimize

import jmoea
from jmoea import algorithms, problems
from jmoea import local_search as ls
from jmoea.local_search.directions import least_norm_weights

BEST = 120.78767307497
ENGINES = {
    "gradient": ls.HypervolumeGradient(step_size=0.03),
    "rmsprop": ls.HypervolumeGradient(optax.rmsprop(0.01)),
    "mgda": ls.MGDA(),
    "directed": ls.DirectedSearch(),
    "discrete": ls.DirectedSearch(gradients=False, max_angle=40),
    "hvds": ls.DirectedSearch(mode="hypervolume"),
    "climber": ls.HillClimber(),
    "blind climber": ls.HillClimber(gradients=False),
    "igd+": ls.IGDPlusSearch(),
}


def start(problem, count, seed):
    return np.random.default_rng(seed).uniform(problem.lower, problem.upper, (count, problem.n_var))


def volume(result):
    return moocore.hypervolume(result.population.f, ref=11)


def test_gradient_ascent_then_newton_reach_the_bisphere_optimum(x64, seed):
    problem, engine = problems.get("bisphere"), ls.HypervolumeGradient(ref=[11, 11])
    assert (
        abs(volume(ls.refine(engine, problem, start(problem, 9, seed), evaluations=60_000)) - BEST)
        < 1e-8
    )
    x = ls.refine(engine, problem, start(problem, 9, seed), evaluations=2_000).population.x
    newton = ls.HypervolumeNewton(ref=[11, 11])
    metrics = {"hv": lambda f: jmoea.indicators.hypervolume(f, 11)}
    budget = 9 + 10 * newton.cost(problem, 9)
    gaps = (
        BEST
        - ls.refine(newton, problem, x, evaluations=budget, records=10, metrics=metrics).history[
            "hv"
        ]
    )
    last = np.flatnonzero(gaps > 1e-10)[-1]
    assert last < 8 and gaps[last] < gaps[last - 1] ** 1.5


@pytest.mark.parametrize("name", ENGINES)
def test_every_engine_converges_to_distinct_points_within_bounds_constraints_and_budget(name, seed):
    def refined(problem, evaluations=6000):
        probe.seen.clear()
        problem = problem.replace(equalities=None)
        return ls.refine(
            ENGINES[name], problem, start(problem, 20, seed), evaluations=evaluations, seed=seed
        )

    problem = probe.probe([-2, 0.7, -2, -2, -2, -2], watched=1)
    result, seen = refined(problem), np.vstack(probe.seen)
    assert len(seen) + result.state.reverse_passes == result.evaluations <= 6000
    assert (seen[:, 1] >= np.float32(0.7)).all()
    # The Pareto set is the segment between the centres, pressed against the bound on x[1].
    x, ends = np.asarray(result.population.x), np.maximum(probe.CENTRES, problem.lower)
    nearest = np.clip(x, *ends)
    if name == "directed":  # a fixed heading ends anywhere on the whole line through the centres
        along = (x[:, :1] - probe.CENTRES[0, 0]) / 0.6 * np.diff(probe.CENTRES, axis=0)
        nearest = np.clip(probe.CENTRES[0] + along, problem.lower, problem.upper)
    gaps = np.linalg.norm(x - nearest, axis=1)
    # They start about 3 away. RMSProp ends up to 0.008 away, and the discrete search 0.085.
    usual = 0.01 if ENGINES[name].needs_gradients else 0.1
    assert np.percentile(gaps, 90) < {"rmsprop": 0.03, "discrete": 0.2}.get(name, usual)
    # Of points that descend one by one, up to six meet at the segment's ends.
    assert len(np.unique(x.round(3), axis=0)) >= (11 if name in ("mgda", "climber") else 17)
    # Only the engines that move the set as a whole also spread it along the segment.
    assert name not in ("gradient", "rmsprop", "igd+") or np.ptp(x[:, 0]) > 0.4
    assert ENGINES[name].needs_gradients or len(np.unique(seen, axis=0)) > 0.9 * len(seen)
    assert refined(probe.probe(0, np.pi, tnk=1)).population.feasible.mean() > 0.7
    with pytest.warns(RuntimeWarning, match="gave NaN"):
        state = refined(probe.probe(fail_above=0.5)).state
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))


@pytest.mark.parametrize("engine", [ls.HypervolumeGradient(), ls.MGDA(), ls.HypervolumeNewton()])
def test_an_infinite_gradient_drops_the_step(engine):
    problem = jmoea.Problem(lambda x: jnp.stack([jnp.sqrt(x[0]), 2 - x.sum()]), [0, 0], 1)
    result = ls.refine(engine, problem, [[0, 0.5], [0.5, 0.5]], evaluations=600)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.state))
    assert result.population.x[1, 1] > 0.5


def test_directed_search_keeps_its_heading():
    problem, direction = problems.get("bisphere", n_var=3), np.array([-0.8, -0.6])
    x = [[0.0, 3, 2]]
    change = ls.refine(
        ls.DirectedSearch(direction=direction), problem, x, evaluations=200
    ).population.f[0] - problem.evaluate(x[0])
    assert np.linalg.norm(change) > 10
    assert np.degrees(np.arccos(min(change @ direction / np.linalg.norm(change), 1))) < 10


def test_continuation_traces_the_front():
    problem, engine = (
        problems.get("bisphere", n_var=3),
        ls.DirectedSearch(mode="continuation", step_size=0.01),
    )
    trace = ls.refine(
        engine,
        problem,
        [[0.02, 0.01, 0]],
        evaluations=600,
        records=200,
        metrics={"f": lambda f: f[0]},
    ).history["f"]
    front = problem.pareto_front()
    assert moocore.igd(front, trace) < 0.002 and moocore.igd(trace, front) < 0.02


def test_least_norm_weights_agree_with_scipy(x64):
    jacobian = np.random.default_rng(0).normal(size=(4, 6))
    simplex = {"bounds": [(0, 1)] * 4, "constraints": {"type": "eq", "fun": lambda a: a.sum() - 1}}
    best = minimize(lambda a: ((a @ jacobian) ** 2).sum(), np.full(4, 0.25), tol=1e-14, **simplex)
    np.testing.assert_allclose(
        least_norm_weights(jnp.asarray(jacobian[None]))[0], best.x, atol=1e-5
    )


def test_no_gradients_is_an_error_that_names_alternatives():
    problem = jmoea.Problem.from_numpy(lambda x: x, [0, 0], 1, 2)
    with pytest.raises(ValueError, match=r"needs gradients.*IGDPlusSearch"):
        algorithms.Memetic(algorithms.NSGA2(problem), ls.MGDA())


@pytest.mark.parametrize(
    "name",
    [
        "auto",
        "gde3",
        "decmo2",
        "mohaea",
        "moead_awa",
        "nsga3",
        "hype",
        "igdplus_emoa2",
        "moeadd",
        "moma2",
    ],
)
def test_memetic_traces_with_every_family(name):
    algo = algorithms.Memetic(algorithms.get(name)(probe.probe(), 20), ls.IGDPlusSearch(), size=5)
    state = jax.eval_shape(algo.init, jax.random.key(0))
    assert jax.eval_shape(algo.step, state, jax.random.key(0)).population.f.shape == (20, 2)


def test_memetic_follows_its_schedule_and_beats_its_optimiser(seed):
    optimiser = algorithms.NSGA2(problems.get("bisphere", n_var=50), 20)
    hybrid = algorithms.Memetic(
        optimiser, ls.HypervolumeGradient(), every=5, size=10, select="random"
    )
    passes = {"passes": jmoea.on_state(lambda state: state.reverse_passes)}
    data = jmoea.sweep(
        hybrid,
        grid={"onset": [0.5, 1.0]},
        seeds=[seed],
        evaluations=6000,
        records=2,
        metrics=passes,
    )
    # From halfway: 10 iterations of 20 evaluations, then 5 generations of 20, ten times.
    assert data.passes.values[:, 0].tolist() == [[0, 1000], [0, 0]]
    with_search, without = data.f.sum("objective").min("individual").values[:, 0] - 0.5
    assert with_search < without / 5


def test_auto_uses_gradients_on_a_large_rotated_problem(seed):
    problem = problems.get("zdt2", n_var=200, angle=30, shift=1)
    result = jmoea.minimize(problem, evaluations=4000, seed=seed, costly=False)
    # From 0.974 to 0.993. Without gradients, it is 0.
    assert jmoea.indicators.hypervolume_ratio(result.front()[1], problem.pareto_front(), 1.1) > 0.9
    assert result.state.spent.sum() + 100 == result.evaluations


@pytest.mark.usefixtures("optimised")
def test_auto_leaves_the_local_fronts_that_its_gradients_find(seeds):
    algo = algorithms.Auto(problems.get("dtlz3", n_var=20, n_obj=2))
    radii = np.linalg.norm(jmoea.sweep(algo, evaluations=25_000, seeds=seeds(9)).f, axis=-1)
    # Each whole radius has a local front. The median is about 4; without the arm "jump", 18.
    assert np.median(radii) < 9.5


@pytest.mark.parametrize("kind", [algorithms.MOEADDE, algorithms.MoHAEA])
def test_one_feasible_newcomer_does_not_take_over(kind):
    algo, key = kind(probe.probe(demand=1), 10), jax.random.key(0)
    newcomer = jmoea.Population(jnp.zeros((1, 6)), jnp.ones((1, 2)), jnp.zeros(1))
    assert jax.jit(lambda: algo.absorb(algo.init(key), newcomer))().population.feasible.sum() == 1


def test_refine_keeps_an_archive_as_run_does(seed):
    problem = problems.get("zdt1", n_var=4)
    x = problem.sample(jax.random.key(seed), 3)
    result = ls.refine(
        ls.HillClimber(gradients=False), problem, x, evaluations=300, archive=300, seed=seed
    )
    assert len(result.front()[1]) == result.archive.size > 3

"""What sets each algorithm apart, beyond the contract."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import slow

import jmoea
from jmoea import Population, algorithms, operators, problems
from jmoea.core.random import accepts_key
from jmoea.operators import supersphere, targets

KEY = jax.random.key(0)
PROBLEM = problems.get("zdt1", n_var=4)


def points(f):
    f = jnp.asarray(f, float)
    return Population(jnp.zeros((len(f), 4)), f, jnp.zeros(len(f)))


def test_scalarising_functions_by_hand():
    f, w = jnp.array([3.0, 4]), jnp.array([1.0, 0])
    assert operators.tchebycheff(f, jnp.array([0.8, 0.2])) == pytest.approx(2.4)
    assert operators.weighted_sum(f, jnp.array([0.5, 0.5])) == 3.5
    assert operators.pbi(f, w, 5) == 3 + 5 * 4


def test_decmo2_inserts_greedily_and_gives_the_bonus_to_the_best_ratio():
    algo, random = algorithms.DECMO2(PROBLEM, pop_size=20), np.random.default_rng(0)
    state = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(algo.init, KEY))
    held, new = random.random((2, 20, 2), np.float32)
    after, entered = jax.jit(algo._insert)(state.replace(archive=points(held)), points(new))
    weights = np.maximum(operators.spread_weights(20, 2), 1e-6)
    for f, did in zip(new, entered, strict=True):
        gains = (held * weights).max(axis=1) - (f * weights).max(axis=1)
        assert did == (gains.max() > 0)
        held[gains.argmax()] = f if did else held[gains.argmax()]
    np.testing.assert_array_equal(after.archive.f, held)

    ask = jax.jit(
        lambda t, r: algo.ask(state.replace(generation=t, insertion_ratios=r), KEY)[1].bonus
    )
    cases = [(2, [3, 1, 2], 0), (2, [1, 3, 2], 1), (2, [3, 3, 1], 2), (3, [3, 1, 2], 2)]
    assert [ask(t, np.float32(ratios)) for t, ratios, _ in cases] == [case[2] for case in cases]


def test_moead_de_limits_replacements():
    algo = algorithms.MOEADDE(PROBLEM, pop_size=30, batch=1, local_prob=1)
    x, state = jax.jit(lambda key: algo.ask(algo.init(key), key))(KEY)
    f = jax.jit(algo.tell)(state, x, [[-1, -1]]).population.f
    assert (f[:, 0] == -1).sum() == 2 and (f[20:, 0] >= 0).all()


@pytest.mark.parametrize("wide", [False, True], ids=["float32", "float64"])
def test_moead_gives_each_subproblem_the_best_newcomer(wide):
    old, new = np.random.default_rng(0).random((2, 12, 2))
    with jax.enable_x64(wide):
        algo = algorithms.MOEAD(problems.get("zdt1", n_var=4), pop_size=12)
        state = algo.init(KEY, np.zeros((12, 4)), f=old)
        f = np.asarray(jax.jit(algo.absorb)(state, points(new)).population.f)
    pool, weights = np.vstack([old, new]), np.maximum(operators.spread_weights(12, 2), 1e-6)
    scores = ((pool - pool.min(axis=0))[:, None] * weights).max(axis=2)
    np.testing.assert_allclose(f, pool[scores.argmin(axis=0)], rtol=1e-6)


def test_in_sequence_a_child_breeds_from_the_one_before():
    def fall(x):
        return jnp.stack([x.sum(), x.sum()])

    def best_after_one_step(order):
        # Each child is its best mate less one, and takes every row.
        algo = Stepping(
            jmoea.Problem(fall, [-99], 99), 6, neighbours=6, order=order, mutation_prob=0
        )
        state = jax.jit(lambda: algo.step(algo.init(KEY, np.zeros((6, 1))), KEY))()
        assert state.evaluations == 12 and state.generation == 1
        return state.population.x.ravel().tolist()

    class Stepping(algorithms.MOEAD):
        def recombine(self, random, own, mates):
            return mates.min(axis=0) - 1

    assert best_after_one_step("batch") == [-1] * 6
    assert best_after_one_step("sequential") == [-6] * 6


def test_utilities_fall_where_nothing_improves_and_steer_the_breeding():
    algo = algorithms.MOEADDRA(PROBLEM, pop_size=40, utility_period=2)
    line = np.c_[np.linspace(1, 2, 40), np.linspace(2, 1, 40)]
    gains = np.select([np.arange(40) < 20, np.arange(40) < 30], [0, 0.0005], 0.1)
    state = jax.eval_shape(algo.init, KEY)
    state = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), state).replace(
        weights=algo.spread(),
        utility=jnp.full(40, 0.5),
        earlier=points(line),
        population=points(line * (1 - gains[:, None])),
    )
    finish = jax.jit(lambda t: algo.finish_step(state.replace(generation=t), None).utility)
    assert (finish(0) == 0.5).all()
    np.testing.assert_allclose(finish(1), np.repeat([0.475, 0.4875, 1], [20, 10, 10]), atol=1e-4)
    choose = accepts_key(lambda random: algo.subproblems(state.replace(utility=finish(1)), random))
    rows = jax.jit(jax.vmap(choose))(jax.random.split(KEY, 50))
    # A tournament of 10 misses the best quarter with probability 0.75¹⁰ = 6%.
    assert (rows[:, :2] == np.array([39, 0])).all() and (rows[:, 2:] >= 30).mean() > 0.88


def test_decmo_sends_envoys_in_every_generation_and_the_elite_in_every_few():
    algo, x = algorithms.DECMO(PROBLEM, pop_size=40), np.zeros((40, 4))
    # P holds a front, and all of Q and of the offspring lie far behind it.
    line = np.c_[np.linspace(0, 1, 20), np.linspace(1, 0, 20)]
    state = jax.jit(lambda: algo.init(KEY, x, f=np.vstack([line, line + 10])))()
    tell = jax.jit(algo.tell)

    def guests_in_q(generation, children_of_p):
        now = state.replace(generation=jnp.int32(generation), envoys=jnp.int32([[25], [3]]))
        f = tell(now, x, np.vstack([children_of_p, line + 20])).teams.f[1]
        return f[f.sum(axis=1) < 15]

    assert len(guests_in_q(0, line + 20)) == 0
    np.testing.assert_allclose(guests_in_q(0, line + 2), [line[3] + 2], rtol=1e-6)
    np.testing.assert_allclose(guests_in_q(1, line + 20).sum(axis=1), [1, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("algo", "expected"),
    [
        # One search of 3 iterations, once 60% of the budget is spent: 12 populations.
        (algorithms.MOMA1(PROBLEM, 10, iterations=3), [12, 13, 14]),
        # From then on, 2 iterations after every 30 children.
        (algorithms.MOMA2(PROBLEM, 10, archive_size=30), [12, 13, 17, 18]),
    ],
    ids=["moma1", "moma2"],
)
def test_a_moma_searches_on_schedule_from_its_whole_population(algo, expected):
    algo = algo.for_budget(195)
    states, step = [algo.init(KEY)], jax.jit(algo.step)
    for key in jax.random.split(KEY, 19):
        states.append(step(states[-1], key))
    # An iteration of the search makes no generation of the global optimiser.
    generations = np.array([state.inner.generation for state in states])
    assert (1 + np.flatnonzero(np.diff(generations) == 0)).tolist() == expected
    before, after = states[11], states[12]
    known = np.vstack([before.population.x, after.search.latest.x]).tolist()
    assert all(
        x in known for x in np.vstack([after.search.population.x, after.population.x]).tolist()
    )
    assert (before.population.x != after.population.x).any()


def test_mohaea_learns_to_avoid_a_useless_operator(seed):
    def to_the_far_corner(algo, random, x, mates):
        return jnp.ones_like(x)

    algo = algorithms.MoHAEA(PROBLEM, pop_size=250, operators=[to_the_far_corner, "sbx"])
    metrics = {"rates": jmoea.on_state(lambda state: state.rates.mean(axis=0))}
    result = jmoea.run(algo, jax.random.key(seed), evaluations=2750, metrics=metrics)
    rates = result.history["rates"][-1]
    assert rates.sum() == pytest.approx(1) and rates[0] < 0.4  # 0.3; without learning, 0.5


@pytest.mark.parametrize("kind", [algorithms.MOEADAWA, algorithms.PaLambdaMOEAD])
def test_weights_adapt_only_after_the_onset(kind, seed):
    algo = kind(problems.get("zdt3", n_var=3), pop_size=40, period=10)
    data = jmoea.sweep(
        algo,
        grid={"onset": [0.3, 1.0]},
        seeds=[seed],
        evaluations=6000,
        metrics={"weights": jmoea.on_state(lambda state: state.weights[:, 0])},
    )
    adapted, fixed = data.weights.values[:, 0, 0]
    np.testing.assert_allclose(fixed, np.linspace(1, 0, 40), atol=1e-5)
    assert np.abs(np.sort(adapted) - np.sort(fixed)).max() > 0.02


def test_the_supersphere_fits_a_sphere_and_a_line():
    fit = jax.jit(supersphere.exponent_of)
    assert fit(slow.sphere_points(0, 400, 2), np.ones(400, bool)) == pytest.approx(2, 0.03)
    line = jax.jit(supersphere.best_spread, static_argnums=(1, 2))(1.0, 5, 2)
    np.testing.assert_allclose(line, operators.das_dennis(4, 2), atol=1e-3)


@pytest.mark.parametrize("kind", [algorithms.IGDPlusEMOA, algorithms.ExclusiveEMOA])
def test_reference_points_steer_to_one_region(kind, seed):
    algo = kind(PROBLEM, pop_size=12, reference_points=[[0.6, 0.1], [0.7, 0.05]])
    f = jmoea.run(algo, jax.random.key(seed), evaluations=2500).front()[1]
    assert (np.abs(f[:, 0] - 0.7) < 0.2).all() and (f[:, 1] + np.sqrt(f[:, 0]) < 1.05).all()


@pytest.mark.parametrize("indicator", ["igd_plus", "igd"])
def test_spare_points_stay_where_a_reference_point_is_unmet(indicator):
    parents, x = np.float32([[0, 1], [0.01, 1.01], [2, 0.5]]), np.zeros((3, 2))
    algo = algorithms.ExclusiveEMOA(
        problems.get("zdt1", n_var=2), 3, reference_points=[[0, 1], [2, 0]], indicator=indicator
    )
    state = jax.jit(algo.tell)(algo.init(KEY, x, f=parents), x[:1], np.float32([[2.25, 0.5]]))
    np.testing.assert_array_equal(np.sort(state.population.f[:, 0]), [0, 2, 2.25])


def test_the_supersphere_does_not_shrink_to_a_front_of_one_point():
    parents = np.float32([[0, 0], [0.001, 20], [20, 0.001], [6, 6], [7, 7], [8, 8]])
    children = np.float32([[value, value] for value in (0.9, 1, 2, 3, 4, 5)])
    algo, x = algorithms.IGDPlusEMOA(problems.get("zdt1", n_var=2), 6), np.zeros((6, 2))
    state = jax.jit(algo.tell)(algo.init(KEY, x, f=parents), x, children)
    np.testing.assert_array_equal(state.population.f.max(axis=0), [20, 20])


def test_archive_targets_keep_the_regions_that_few_points_reach():
    algo = algorithms.IGDPlusEMOA2(PROBLEM, 4, archive_size=8)
    parents = np.float32([[value, value] for value in (10, 11, 12, 13)])
    crowd, remote = [[0, 1], [0.25, 1.25], [0.5, 1.5]], [[8, 0], [8.25, 0.25]]

    @jax.jit
    def selected(children):
        state = algo.init(KEY, np.zeros((4, 4)), f=parents)
        state = algo.select(state, state.population.join(children))
        return state.population.f, algo._view(state, state.population)[1]

    f, aims = selected(points(crowd + remote))
    # Two targets lie behind all the children. By the objectives' mean, the crowd would get both.
    assert sorted(f.tolist()) == crowd[:2] + remote
    # The frame holds those two as well, and not just the front.
    np.testing.assert_allclose(aims.max(axis=0), 1 - algo.translate, rtol=1e-6)


def test_nsga3_survives_points_on_one_ray():
    algo, f = (
        algorithms.NSGA3(problems.get("dtlz2", n_var=4), 2),
        np.repeat([[2.0], [0], [1], [2]], 3, 1),
    )
    state = jax.jit(algo.tell)(algo.init(KEY, np.zeros((2, 4)), f=f[:2]), np.ones((2, 4)), f[2:])
    assert state.population.f[:, 0].tolist() == [0, 1]


def test_rvea_breeds_from_the_best_at_each_vector_or_from_the_infeasible():
    algo = algorithms.RVEA(PROBLEM, pop_size=40, crossover_prob=0, mutation_prob=0, horizon=400)
    x = jnp.tile(jnp.arange(40.0)[:, None] / 64, 4)
    # Two rays, with the best point of each in rows 0 and 1.
    f = jnp.tile(jnp.eye(2), (20, 1)) * jnp.arange(1, 41)[:, None]

    @jax.jit
    def parents(violation):
        state = algo.init(KEY).replace(population=Population(x, f, violation), ideal=jnp.zeros(2))
        return algo.ask(state, KEY)[0][:, 0] * 64

    assert set(parents(jnp.zeros(40)).tolist()) == {0, 1}
    assert len(set(parents(jnp.ones(40)).tolist())) > 15


def test_rvea_keeps_its_niches_current_and_out_of_files():
    algo = algorithms.RVEA(PROBLEM, pop_size=12, horizon=120, adapt_every=0.3)
    state, step = jax.jit(algo.init)(KEY), jax.jit(algo.step)
    for key in jax.random.split(KEY, 6):
        state = step(state, key)
        products = np.asarray(state.population.f - state.ideal) @ np.asarray(state.vectors).T
        np.testing.assert_array_equal(state.niches, products.argmax(axis=1))
    jmoea.save_state("state.npz", state)
    assert state.adaptations > 0 and "state.niches" not in np.load("state.npz")
    np.testing.assert_array_equal(jmoea.load_state("state.npz", algo).niches, state.niches)


def reach_in_ten_objectives(name, seed, size=110, evaluations=15_000, radius=1.1):
    """The greatest value of each objective on a converged front of DTLZ2. Ideally all are 1."""
    algo = algorithms.get(name)(problems.get("dtlz2", n_obj=10), pop_size=size)
    f = jmoea.run(algo, jax.random.key(seed), evaluations=evaluations).front()[1]
    assert np.median(np.linalg.norm(f, axis=1)) < radius  # NSGA-II's is 3
    return f.max(axis=0)


@pytest.mark.parametrize(("name", "runs"), [("nsga3", 1), ("rvea", 3), ("moeadd", 1)])
@pytest.mark.usefixtures("optimised")
def test_reference_directions_reach_every_corner_in_ten_objectives(name, runs, seeds):
    least = [reach_in_ten_objectives(name, seed).min() for seed in seeds(runs)]
    # RVEA gets 0.84 to 1.01; with its directions drawn towards the middle, 0.42 to 0.70.
    assert np.median(least) > 0.8


@pytest.mark.usefixtures("optimised")
def test_mombi2_reaches_most_corners_in_ten_objectives(seeds):
    reach = [reach_in_ten_objectives("mombi2", seed) for seed in seeds(10)]
    # One run gets 0.4 to 1.0, mostly 0.8; with its directions drawn towards the middle, 0.3 to 0.5.
    assert np.mean(reach) > 0.52


@pytest.mark.xfail(strict=True, reason="most runs lose two objectives or more")
@pytest.mark.usefixtures("optimised")
def test_mombi2_reaches_every_corner_in_ten_objectives(seeds):
    for seed in seeds(10):
        assert reach_in_ten_objectives("mombi2", seed).min() > 0.8


@pytest.mark.parametrize(
    ("name", "most_lost"),
    [
        ("hype", 0),
        ("igdplus_emoa", 0),
        ("auto", 0),
        # In some runs these reach only part of an objective's range, or none of it.
        ("igdplus_emoa2", 1),
        ("smsemoa", 2),
        ("moma1", 2),
        ("moma2", 4),
    ],
)
def test_indicators_keep_their_objectives_of_ten(name, most_lost, seed, request):
    if name in ("auto", "smsemoa"):  # the others take longer to optimise than to run
        request.getfixturevalue("optimised")
    reach = reach_in_ten_objectives(name, seed, size=55, evaluations=6_000, radius=1.2)
    # Without `targets.corners`, HypE and IGD+-EMOA lose five or more, for a mean of 0.5 at most.
    assert (reach < 0.05).sum() <= most_lost and reach.mean() > 0.75 - 0.05 * most_lost


@jax.jit
def corners(pool):
    return targets.corners(*targets.proper_front(pool))


def test_corners_are_feasible_undominated_and_nearest_in_angle():
    f = np.random.default_rng(0).random((40, 5))
    f = np.vstack([f / np.linalg.norm(f, axis=1, keepdims=True), np.eye(5)[:2] * 3 + 1])
    f[-1] = np.eye(5)[1]
    pool = points(f * 10.0 ** np.arange(5) - 7).replace(violation=jnp.zeros(42).at[-1].set(1))
    unit = (f[:40] - f[:40].min(axis=0)) / np.ptp(f[:40], axis=0)
    cosines = unit / np.linalg.norm(unit, axis=1, keepdims=True)
    assert set(np.flatnonzero(corners(pool))) == set(cosines.argmax(axis=0))
    assert not corners(pool.replace(violation=jnp.ones(42))).any()
    assert not corners(points(f[:, :3])).any()


def test_hype_drops_stragglers_that_its_samples_cannot_tell_from_the_rest():
    near = [(t, 1 - t) for t in np.linspace(0.2, 0.8, 8)]
    pool = points([*near, (0.1, 1e6), (0.15, 5e5), (1e6, 0.1), (5e5, 0.15)])
    algo = algorithms.HypE(PROBLEM, pop_size=6)
    assert jax.jit(lambda pool: algo.survivors(algo.init(KEY), pool))(pool).max() < len(near)

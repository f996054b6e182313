"""One protocol and one default: what `Auto` can be told, and who gets which search."""

import chex
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmoea
from jmoea import algorithms, problems
from jmoea.algorithms.auto.pending import Pending

KEY = jax.random.key(0)
TNK = problems.get("tnk")


@pytest.fixture(scope="module")
def asked():
    algo = algorithms.Auto(TNK, 12, gradients=False)
    first = algo.init(KEY)
    return algo, first, *jax.jit(type(algo).ask)(algo, first, KEY)


def tell(algo, state, x):
    return algo.tell(state, x, TNK.evaluate(x), TNK.constraint_values(x))


def test_a_batch_in_any_order_gives_the_state_that_a_step_gives(asked):
    algo, first, x, state = asked
    expected = jax.jit(type(algo).step)(algo, first, KEY)
    told = tell(algo, state, x[jnp.array([2, 0, 3, 1])])
    assert not told.pending.waiting.any()
    chex.assert_trees_all_close(told.replace(pending=expected.pending), expected, atol=1e-5)


def test_the_arm_learns_once_the_last_of_its_points_is_told(asked):
    algo, _, x, state = asked
    whole, steps = tell(algo, state, x), []
    for row in (3, 0, 2, 1):
        state = tell(algo, state, x[row])
        steps.append(int(state.restoration.steps))
    assert steps == [0, 0, 0, 1] and state.evaluations == 16 and state.spent.sum() == 4
    chex.assert_trees_all_close(state.restoration.seen, whole.restoration.seen)


def test_points_that_were_not_asked_for_count_and_compete_but_earn_no_arm_credit(asked):
    algo, _, x, state = asked
    front = TNK.pareto_front(30).astype(np.float32) * 1.01  # TNK's objectives are its variables
    front = front[np.abs(front[:, None] - np.asarray(x)[None]).max(axis=2).min(axis=1) > 0.1][:20]
    told = tell(algo, state, front)
    assert told.evaluations == 32 and told.pending.waiting.sum() == 4 and not told.spent.any()
    members = np.asarray(told.population.x)
    assert (members[:, None] == front[None]).all(axis=2).any(axis=1).sum() >= 10
    assert algo.tell(told, [], []).evaluations == 32


def test_a_whole_batch_that_was_rounded_still_answers_the_request(asked):
    algo, _, x, state = asked
    told = tell(algo, state, x.round())
    assert told.spent.sum() == 4 and told.restoration.steps == 1


def test_late_and_rounded_results_are_credited_to_the_arm_that_asked(asked):
    algo, _, x, state = asked
    first = int(state.arm)
    later, state = jax.jit(type(algo).ask)(
        algo, state.replace(owed=jnp.eye(len(state.owed))[2]), KEY
    )
    for row in range(4):
        state = tell(algo, state, x[row].round(3))
    assert state.spent[first] == state.spent.sum() == 4 and state.arm == 2 != first
    assert tell(algo, state, later).spent[2] == 4


def test_every_arm_gets_its_turn_although_nothing_is_told(asked):
    algo, _, _, state = asked
    arms = set()
    for _ in range(40):
        _, state = jax.jit(type(algo).ask)(algo, state, KEY)
        arms.add(int(state.arm))
    assert len(arms) == len(algo.arms)


@jax.jit
def places(pending, x):
    return pending.places(jmoea.Problem(lambda x: jnp.stack([x[0], -x[0]]), [0], 4), x)


@given(st.lists(st.integers(0, 3), min_size=4, max_size=4), st.data())
def test_each_told_point_answers_the_first_equal_one_that_is_waiting(asked_values, data):
    waiting = data.draw(st.lists(st.booleans(), min_size=4, max_size=4))
    told = data.draw(st.lists(st.integers(0, 4), min_size=6, max_size=6))
    free, expected = [i for i in range(4) if waiting[i]], []
    for value in told:
        expected.append(next((i for i in free if asked_values[i] == value), 4))
        free = [i for i in free if i != expected[-1]]
    x = jnp.array(asked_values, float)[:, None]
    blanks = jmoea.Population(x, x, x[:, 0])
    pending = Pending(x, jnp.zeros(4, int), jnp.array(waiting), blanks)
    assert places(pending, jnp.array(told, float)[:, None]).tolist() == expected


def test_the_default_is_auto_by_name_or_class_and_compare_scores_its_front():
    line = jmoea.Problem.from_numpy(lambda x: np.hstack([x, 1 - x]), [0], 1, 2, name="line")
    default = jmoea.minimize(line, evaluations=40)
    assert default.population.size == 8
    for algorithm in ("auto", algorithms.Auto):
        named = jmoea.minimize(line, evaluations=40, algorithm=algorithm)
        chex.assert_trees_all_equal(named.state, default.state)
    data = jmoea.compare(["auto"], [line], evaluations=40, seeds=1, refs={"line": [1, 1]})
    found = data.f.squeeze().dropna("individual").values
    assert min(len(found), len(default.front()[1])) > 30
    assert data.hv[0, 0, 0, -1] == pytest.approx(moocore.hypervolume(found, ref=[1, 1]))


class Screening(algorithms.GDE3):
    """It calls the problem in `propose`, and declares nothing."""

    def propose(self, state, random):
        x, state = super().propose(state, random)
        x = self.problem.repair(x)
        is_worse = self.problem.evaluate(x).sum(axis=1) > state.population.f.sum(axis=1)
        return jnp.where(is_worse[:, None], (x + state.population.x) / 2, x), state


def test_an_algorithm_that_calls_the_problem_without_saying_so_still_runs():
    calls = []

    def simulate(x):
        calls.extend(map(tuple, x))
        return np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]])

    host = jmoea.Problem.from_numpy(simulate, [0, 0], 1, 2)
    result = jmoea.minimize(host, evaluations=50, algorithm=lambda p: Screening(p, 6))
    assert result.evaluations == len(calls) == len(set(calls)) == 50
    algo = Screening(problems.get("zdt1", n_var=2), 6)
    stepped = jmoea.minimize(algo.problem, evaluations=48, algorithm=algo)
    chex.assert_trees_all_close(stepped.state, jmoea.run(algo, KEY, evaluations=48).state)


def test_an_algorithm_with_its_own_init_is_started_by_it():
    class Cornered(algorithms.GDE3):
        def init(self, key, x=None, **known):
            return super().init(key, jnp.zeros((1, 2)) if x is None else x, **known)

    problem, call = problems.get("zdt1", n_var=2), {"algorithm": lambda p: Cornered(p, 6)}
    assert not jmoea.minimize(problem, evaluations=6, **call).population.x.min(axis=0).any()
    started = jmoea.minimize(problem, evaluations=6, start=[[1, 1]], **call)
    assert started.evaluations == 6 and started.population.x.min() > 0


def test_what_an_algorithm_evaluates_as_it_starts_counts_beside_a_start():
    class Opposed(algorithms.GDE3):
        def start(self, state, key):
            opposite = self.problem.assess(1 - state.population.x)
            return super().start(state.charge(opposite), key)

    call = {"evaluations": 24, "algorithm": lambda p: Opposed(p, 6), "start": [[1, 1]]}
    result = jmoea.minimize(problems.get("zdt1", n_var=2), **call)
    assert (result.evaluations, result.state.generation) == (24, 2)


def test_a_wrappers_own_methods_apply_to_a_simulator_whose_trials_are_kept():
    class Relaxed(problems.Shifted):
        def constraint_values(self, x):
            return super().constraint_values(x) - 10

    host = jmoea.Problem.from_numpy(lambda x: x, [0, 0], 1, 2, constraints=lambda x: x[:, :1])
    call = {"evaluations": 12, "algorithm": lambda p: algorithms.GDE3(p, 6)}
    result = jmoea.minimize(Relaxed(host, 1.0), **call)
    assert len(result.trials) == 12 and result.population.constraints.max() < -8


def test_a_simulators_subclass_sees_its_args_in_repair():
    class Capped(jmoea.Problem):
        def repair(self, x):
            return jnp.minimum(super().repair(x), self.args)

    host = jmoea.Problem.from_numpy(lambda x, cap: x * [1, -1], [0, 0], 1, 2, args=0.5)
    capped = Capped(host.objectives, [0, 0], 1, args=0.5)
    result = jmoea.minimize(capped, evaluations=18, algorithm=lambda p: algorithms.GDE3(p, 6))
    first = result.trials[["x1", "x2"]][:6].to_numpy()
    assert first.min() > 0 and first.max() == 0.5

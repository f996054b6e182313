import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoea
from jmoea import Population, algorithms, operators, problems
from jmoea.operators import control

USED = {"used": jmoea.on_state(lambda state: jnp.stack([state.F, state.CR]))}


def run(mechanism, seed, metrics=USED, records=4):
    algo = algorithms.DEMO(
        problems.get("bisphere", n_var=4), 20, control=mechanism, pruning="crowding_once"
    )
    return jmoea.run(algo, jax.random.key(seed), evaluations=3000, metrics=metrics, records=records)


@pytest.mark.parametrize("name", control.CONTROLS)
def test_each_converges_and_moves_its_values(name, seed):
    result = run(name, seed)
    used = np.asarray(result.history["used"])
    assert np.median(result.population.f.sum(axis=1)) < 1
    assert (used[:, 1] >= 0).all() and (used[:, 1] <= 1).all() and (used[0] != used[-1]).any()
    if name == "mdde":
        assert used[-1, 0, 0] == pytest.approx(np.exp(-1.5), 0.02)


def test_values_travel_with_the_trials_of_a_users_control(seed):
    class Counting(control.Control):
        def draw(self, random, now):
            return 0.5, now.CR * 0 + now.progress

    result = run(Counting(), seed, {"x": jmoea.on_state(lambda state: state.population.x)}, 150)
    (F, CR), held = result.state.carried, np.asarray(result.history["x"])
    # Each member carries the progress at its birth, which is a generation before its first record.
    is_held = (held[:, :, None] == held[-1]).all(axis=3).any(axis=1)
    births = result.history["evaluations"][is_held.argmax(axis=0)] - 20
    assert (F == 0.5).all() and len(set(CR.tolist())) > 1
    np.testing.assert_allclose(CR, births / 3000, atol=1e-3)


def outcome(F, CR, x=1.0, generation=0):
    def points(f, spread):
        return Population(
            spread * jnp.array([[-1.0], [1], [1], [-1]]), jnp.array(f)[:, None], jnp.zeros(4)
        )

    old, new = points([1.0] * 4, 1), points([0.0, 0, 2, 2], x)
    return control.Outcome(jnp.array(F), jnp.array(CR), old, new, new, generation)


def test_jade2_learns_from_successes():
    means = control.JADE2().learn(
        jnp.array([0.5, 0.5]), outcome([0.2, 0.6, 1, 1], [0.1, 0.3, 1, 1])
    )
    np.testing.assert_allclose(means, [0.45 + 0.1 * 0.4 / 0.8, 0.45 + 0.02], 1e-6)


@pytest.mark.parametrize("generation", [0, 1])
def test_pdcade_inverts_zaharies_equation(generation):
    memory = jnp.array([[0.8]]), jnp.array([[0.5]])
    F, CR = control.PDCaDE().learn(memory, outcome([1.0], [1.0], 0.9, generation))
    assert operators.variance_factor(F, CR, 4).item() == pytest.approx(1.25 / 0.81, 1e-5)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'jade2'"):
        algorithms.DEMO(problems.get("zdt1"), control="jade")

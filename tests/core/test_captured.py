"""A function sees what its globals hold now, although JAX knows it only by its identity."""

import types
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jmoea
from jmoea import algorithms, problems

KEY = jax.random.key(0)
K, TABLE, SETTINGS = 0.0, np.zeros(1000, np.float32), types.SimpleNamespace(k=0.0)


@pytest.fixture
def change(monkeypatch):
    def change(value):
        monkeypatch.setitem(globals(), "K", value)
        TABLE[:], SETTINGS.k = value, value

    return change


def body(total, _):
    return total + K / 2, None


@jax.jit
def compiled(x):
    return x + K


class Subclass(jmoea.Problem):
    def evaluate(self, x):
        return compiled(super().evaluate(x))


def number(x):
    return x + K


def posing(fn):
    return partial(jmoea.Problem, fn, [0, 0], 1)


FORMS = {
    "number": posing(number),
    "array changed in place": posing(lambda x: x + jnp.mean(x[0] * 0 + TABLE)),
    "attribute": posing(lambda x: x + SETTINGS.k),
    "loop body": posing(lambda x: lax.scan(body, x, length=2)[0]),
    "jit": posing(compiled),
    "callback": posing(
        lambda x: jax.pure_callback(partial(np.add, K), x, x, vmap_method="expand_dims")
    ),
    "object in args": partial(jmoea.Problem, lambda x, own: x + own.k, [0, 0], 1, args=SETTINGS),
    "subclass": partial(Subclass, jnp.abs, [0, 0], 1),
}


def offset(x, f):
    return round(float(np.mean(f - x)), 3)


def small(problem):
    return algorithms.GDE3(problem, 4)


def swept(problem):
    data = jmoea.sweep(small(problem), seeds=1, evaluations=8)
    return offset(data.x, data.f.values)


def minimized(problem):
    return offset(*jmoea.minimize(problem, evaluations=8, algorithm=small).front())


def ran(problem):
    return offset(*jmoea.run(small(problem), KEY, evaluations=8).front())


def begun(problem):
    first = small(problem).init(KEY).population
    return offset(first.x, first.f)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("driver", [minimized, begun])
def test_old_and_new_problems_see_a_changed_value(form, driver, change):
    change(1.0)
    old = FORMS[form]()
    assert driver(old) == 1
    change(2.0)
    assert driver(FORMS[form]()) == driver(old) == 2
    change(1.0)
    assert driver(old) == 1


@pytest.mark.parametrize("driver", [swept, ran])
def test_so_they_do_in_one_compiled_loop(driver, change):
    old = FORMS["number"]()
    for value in (1.0, 2.0):
        change(value)
        assert driver(FORMS["number"]()) == driver(old) == value


def test_so_they_do_inside_a_wrapper_and_under_the_users_own_jit(change):
    shifted = problems.Shifted(FORMS["number"](), 0.0)
    value_at_zero = jax.jit(lambda problem: problem.evaluate(jnp.zeros(2))[0])
    for value in (1.0, 2.0):
        change(value)
        assert begun(shifted) == value_at_zero(FORMS["loop body"]()) == value


def test_a_result_for_another_value_gives_only_its_points(change):
    change(1.0)
    problem = FORMS["number"]()
    first = jmoea.minimize(problem, evaluations=8, algorithm=small)
    change(2.0)
    assert (
        offset(*jmoea.minimize(problem, evaluations=8, algorithm=small, start=first).front()) == 2
    )


def test_a_metric_sees_a_changed_value(change):
    algo, metrics = small(problems.get("zdt1", n_var=2)), {"k": lambda f: compiled(jnp.float32(0))}
    for value in (1.0, 2.0):
        change(value)
        assert jmoea.run(algo, KEY, evaluations=4, metrics=metrics).history["k"] == value
        assert jmoea.sweep(algo, seeds=1, evaluations=4, metrics=metrics).k == value


def test_an_unchanged_function_is_not_traced_or_compiled_again():
    def objectives(x):
        traces.append(1)
        return x

    traces, metrics = [], {"least": lambda f: traces.append(1) or f.min()}
    algo = small(posing(objectives)())
    jmoea.run(algo, KEY, evaluations=8, metrics=metrics)
    count = len(traces)
    jmoea.run(algo, KEY, evaluations=12, metrics=metrics)
    assert len(traces) == count
    assert jax.tree.structure(posing(objectives)()) == jax.tree.structure(algo.problem)


def test_problems_whose_args_differ_only_in_type_can_be_stacked():
    def objectives(x, shift):
        return x + shift

    several = [jmoea.Problem(objectives, [0, 0], 1, args=a) for a in (1, 2.5, np.float64(3))]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *several)
    assert jax.vmap(lambda own: own.evaluate(jnp.zeros(2))[0])(stacked).tolist() == [1, 2.5, 3]


def test_a_function_that_draws_when_traced_keeps_its_draw():
    with pytest.warns(RuntimeWarning, match="np.random"):
        problem = posing(lambda x: x + np.random.random())()
    assert minimized(problem) == minimized(problem)

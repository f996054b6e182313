"""What is refused, and what is warned of, when a problem is built."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jmoea import Problem, algorithms
from jmoea.core import jaxprs
from jmoea.problem.tracing import indexing

pytestmark = pytest.mark.filterwarnings("error")


def build(fn, **options):
    return Problem(lambda x: [x[0], jnp.sum(fn(x))], [0, 0], 1, **options)


@pytest.mark.parametrize(
    ("fn", "index"),
    [
        (lambda x: x[2], 2),
        (lambda x: x[-3], -3),
        (lambda x: jnp.arange(10.0)[(10 * x[0]).astype(int)] + x[7], 7),
        (lambda x: (2 * x)[np.int64(5)], 5),
        (jax.jit(lambda x: x[2]), 2),
        (lambda x: x[jnp.array([0, 2])], 2),
        (lambda x: x[np.arange(4, dtype=np.uint8)], 2),
        (lambda x: x[jnp.linspace(1, 2, 2).astype(int)], 2),
        (lambda x: jnp.outer(x, x)[:, 3], 3),
        (lambda x: jax.vmap(lambda i: x[i + 1])(jnp.arange(2)), 2),
    ],
)
def test_an_index_out_of_range_is_refused(fn, index):
    with pytest.raises(ValueError, match=f"objectives uses index {index} .* 2 variables"):
        build(fn)


def test_so_is_one_in_a_constraint_or_after_scalar_bounds():
    with pytest.raises(ValueError, match=r"index 1 .* 1 variable\..*lower=\[0\] \* 2"):
        Problem(lambda x: [x[0], 1 - x[0] + x[1]], 0, 1)
    with pytest.raises(ValueError, match="constraints uses index 3 on an axis of size 3"):
        Problem(lambda x, a: x, [0, 0], 1, constraints=lambda x, a: x[0] - a[3], args=np.ones(3))
    with pytest.raises(ValueError, match="index 2"):
        Problem(lambda x: [x[0], x[2]], [0, 0, 0], 1).replace(lower=[0, 0], upper=1)


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda x: lax.fori_loop(0, 2, lambda i, total: total + x[i + 1], 0.0), "index 2"),
        (lambda x: x.at[2].set(1), "drops the write"),
        (lambda x: jnp.where(x[0] > 2, x[2], 0), "index 2"),
        (lambda x: x + np.random.normal(), "once, at tracing"),
        (lambda x: jax.jit(lambda y: y * np.random.default_rng().random(2))(x), "at tracing"),
        (lambda x: x + np.random.default_rng().random(2), "once, at tracing"),
        (lambda x: x + jax.random.normal(jax.random.key(random.getrandbits(30))), "at tracing"),
    ],
)
def test_what_may_be_meant_gets_a_warning_once(fn, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        problem = build(fn)
    assert [warning.filename for warning in caught] == [__file__]
    problem.replace(upper=2)


def test_an_empty_slice_after_scalar_bounds():
    with pytest.warns(RuntimeWarning, match="two scalar bounds give 1 variable"):
        Problem(lambda x: [x[0], 1 - x[0] + x[1:].sum()], 0, 1)


def test_noise_shows_through_jit_and_seeded_data_is_none():
    build(
        lambda x: np.random.seed(0) or x + np.random.normal() + jax.random.normal(jax.random.key(0))
    )
    assert np.random.normal() == np.random.RandomState(0).normal(size=2)[1]
    with pytest.warns(RuntimeWarning, match="np.random"):
        Problem(jax.jit(lambda x: x + np.random.normal()), [0, 0], 1)


@pytest.mark.parametrize(
    ("fn", "expected"),
    [
        (lambda x: x[-1] + x[1:9].sum() + jnp.roll(x, 1)[0], 1.5),
        (lambda x: [x[0], x[1], x[2]][1], 0.5),
        (lambda x: x.at[jnp.array([0, 5])].get(mode="clip"), 1.5),
        (lambda x: jnp.take(x, jnp.array([1, 5]), fill_value=2), 2.5),
        (lambda x: jnp.arange(3.0)[(3 * x[0]).astype(int)], 2),
        (lambda x: jnp.interp(x[1], jnp.array([0, 1.0]), jnp.array([0, 4.0])), 2),
        (lambda x: jnp.where(jnp.arange(2) < 1, x[jnp.arange(2) + 1], 0), 0.5),
        (lambda x: x[np.array([1, 2])] * np.array([1, 0]), 0.5),
        (lambda x: lax.fori_loop(0, 2, lambda i, s: s + jnp.where(i < 1, x[i + 1], 0), 0.0), 0.5),
        (lambda x: jnp.zeros(2).at[jnp.array([0, 2])].add(x, mode="drop"), 1),
        (lambda x: 0 * np.random.default_rng(0).random() + x[1], 0.5),
    ],
)
def test_sound_code_passes_in_silence(fn, expected):
    assert build(fn).evaluate([1, 0.5])[1] == expected


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"constraints": lambda x: x[0] >= 0.5}, r"0.5 - x\[0\]"),
        ({"constraints": lambda x: [x[1] - 1, x[0] >= 0.5]}, r"0.5 - x\[0\]"),
        ({"equalities": lambda x: x[0] == 0.5}, r"x\[0\] - 0.5"),
        ({"constraints": lambda x: None}, "return statement"),
        (
            {"objectives": lambda x: {"cost": x[0], "mass": x[1]}},
            r"\[out\['cost'\], out\['mass'\]\]",
        ),
        ({"objectives": {"cost": jnp.sum, "mass": jnp.max}}, r"for g in functions.values\(\)"),
        ({"objectives": lambda x: x[:, :2]}, "for one point"),
        ({"lower": [(0, 1), (0, 2)]}, r"Problem\(f, \[\(low0, high0\)"),
        ({"lower": (-5, 5), "upper": (0, 3)}, "all lower ends"),
    ],
)
def test_an_error_shows_what_to_type(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        Problem(**{"objectives": lambda x: x, "lower": [0, 0], "upper": 1} | options)


def test_comparisons_from_elsewhere():
    for join in (jnp.array, jnp.stack, lambda parts: jnp.append(*parts)):
        with pytest.warns(RuntimeWarning, match="True counts as infeasible"):
            build(jnp.sum, constraints=lambda x, join=join: join([x[0] >= 0.5, x[1] - 1]))
    build(jnp.sum, constraints=lambda x: jnp.where(x[0] > 0.5, 1.0, 0.0))
    algo, x = algorithms.GDE3(build(jnp.sum, constraints=jnp.sum), 4), np.zeros((4, 2))
    with pytest.raises(ValueError, match=r"0.5 - x\[0\]"):
        algo.init(jax.random.key(0), x, f=x, constraints=x[:, 0] >= 0.5)


def test_ranges_as_bounds():
    with pytest.warns(RuntimeWarning, match="every variable is fixed.*all lower ends"):
        Problem(lambda x: x, (-5, 5), (-5, 5))
    with pytest.warns(RuntimeWarning, match=r"x\[0\] is fixed"):
        Problem(lambda x: x, (0, 1), (0, 5))
    Problem(lambda x: x, [0, 2, 0], [1, 2, 1])
    problem = Problem(lambda x: x, [(-5, 5), (0, 3)])
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-5, 0], [5, 3])


def test_a_check_that_fails_never_stops_a_problem(monkeypatch):
    def fails(*_):
        raise KeyError("num_consts")

    monkeypatch.setattr(indexing, "_rewritten", fails)
    with pytest.warns(RuntimeWarning, match="uses index 7"):
        build(lambda x: x[7])
    monkeypatch.setattr(indexing, "_reported", fails)
    assert build(lambda x: x[jnp.array([1])]).evaluate([1, 0.5])[1] == 0.5


def test_indices_are_checked_without_calling_the_host_or_printing(capfd):
    def simulated(x):
        jax.debug.print("at {}", x)
        return jax.pure_callback(lambda x: calls.append(x) or x, x, x, vmap_method="sequential")

    calls = []
    with pytest.warns(RuntimeWarning, match="uses index 2"):
        build(lambda x: simulated(x)[2])
    with pytest.raises(ValueError, match="uses index 2"):
        build(lambda x: lax.while_loop(lambda y: y.sum() > 1, lambda y: y / 2, x)[2])
    assert not calls and capfd.readouterr().out == ""


def test_an_index_that_moves_with_the_point_may_rely_on_clamping():
    assert build(lambda x: jnp.arange(3.0)[(9 * x[0]).astype(int)]).evaluate([1, 0])[1] == 2


def test_indices_are_checked_under_jit_too():
    def built(a):
        return Problem(lambda x: [x[0], a * x[2]], [0, 0], 1).lower

    with pytest.warns(RuntimeWarning, match="uses index 2"):
        jax.eval_shape(built, 1.0)


def test_a_callback_is_known_by_what_it_is_and_not_by_its_name():
    @jax.jit
    def callback(x):
        return x

    def nested(x):
        return lax.cond(x[0] > 0, lambda: jax.pure_callback(abs, x, x), lambda: x)

    assert not jaxprs.calls_host(callback, jnp.ones(2)) and jaxprs.calls_host(nested, jnp.ones(2))

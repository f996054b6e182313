import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoea
from jmoea import Problem


def two(x):
    return jnp.stack([x @ x, (x - 1) @ (x - 1)])


def two_numpy(x):
    return np.column_stack([(x**2).sum(axis=1), ((x - 1) ** 2).sum(axis=1)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 3]}, r"lower\[1\] = 3.0 exceeds upper\[1\]"),
        ({"lower": [0, np.nan]}, "lower must be finite"),
        ({"upper": np.inf}, "upper must be finite"),
        ({"upper": [1, 1, 1]}, "lower and upper must be vectors of one length"),
        ({"upper": "high"}, "upper must be a regular array"),
        ({"objectives": lambda x: jnp.outer(x, x)}, "objectives must return a vector"),
        ({"objectives": lambda x: x[:0]}, "objectives must return one or more"),
        ({"objectives": lambda x: np.sin(x)}, "Problem.from_numpy"),
        ({"objectives": lambda x: [float(x[0]), 1]}, "Problem.from_numpy"),
        ({"constraints": 3}, "constraints must be a function"),
        ({"maximize": [True]}, "maximize must be one bool or 2"),
        ({"args": "text"}, "args must be a pytree"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Problem(**{"objectives": two, "lower": [0, 0], "upper": 1} | arguments)


def test_evaluate_takes_any_batch_shape_and_args():
    problem = Problem(lambda x, a: two(x - a["shift"]), [0, 0], 1, args={"shift": 1.0})
    assert problem.evaluate(np.ones((4, 3, 2))).shape == (4, 3, 2)
    assert problem.evaluate([1, 1]).tolist() == [0, 2]
    with pytest.raises(ValueError, match=r"shape \(..., 2\)"):
        problem.evaluate([1, 1, 1])


def test_constructors_accept_tracers():
    values = jax.vmap(lambda top: Problem(two, jnp.zeros(2), top).repair(jnp.full(2, 9.0)))
    assert values(jnp.array([1.0, 2.0])).tolist() == [[1, 1], [2, 2]]


def test_a_host_function_keeps_float64_and_works_under_vmap(x64):
    x = np.random.default_rng(0).random((3, 5, 2))
    problem = Problem.from_numpy(two_numpy, [0, 0], 1, 2, constraints=lambda x: x[:, 0])
    population = jax.jit(jax.vmap(problem.assess))(x)
    np.testing.assert_array_equal(population.f.reshape(-1, 2), two_numpy(x.reshape(-1, 2)))
    np.testing.assert_array_equal(population.violation, x[..., 0])


def test_a_host_functions_own_exception_comes_through():
    def failing(x):
        raise KeyError("the mesh is missing")

    problem = Problem.from_numpy(failing, [0, 0], 1, 2)
    with pytest.raises(KeyError, match="the mesh is missing"):
        jmoea.run(jmoea.algorithms.GDE3(problem, 8), jax.random.key(0), evaluations=16)


def test_a_host_function_of_the_wrong_shape_is_named():
    problem = Problem.from_numpy(lambda x: x.T, [0, 0], 1, 2)
    with pytest.raises(Exception, match=r"to \(5, 2\), but returned \(2, 5\)"):
        np.asarray(problem.evaluate(np.zeros((5, 2))))

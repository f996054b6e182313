import equinox as eqx
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoea
from jmoea import Problem, algorithms

T = jnp.linspace(-1, 1, 16)[:, None]


def two_errors(y):
    return {"line": ((y - T) ** 2).mean(), "level": ((y - 1) ** 2).mean()}


def share_of_the_true_volume(f):
    """The best outputs lie between the two targets, so the front is √f₁ + √f₂ = √d."""
    d = float(((T - 1) ** 2).mean())
    return moocore.hypervolume(f, ref=[d, d]) / (5 / 6 * d**2)


def test_an_equinox_model_reaches_the_closed_form(seed):
    model = eqx.nn.MLP(1, 1, 16, 2, jax.nn.tanh, key=jax.random.key(0))
    problem = Problem.from_pytree(lambda own: two_errors(jax.vmap(own)(T)), model)
    result = jmoea.minimize(problem, evaluations=4_000, seed=seed)
    x, f = result.front()
    assert share_of_the_true_volume(f) > 0.98
    found = problem.decode(x[3])
    assert found.activation is jax.nn.tanh
    assert two_errors(jax.vmap(found)(T))["line"] == pytest.approx(f[3, 0], rel=1e-3, abs=1e-6)
    assert {"line", "level", "layers[1].weight[2, 0]"} < set(result.to_pandas())


def test_flax_models_round_trip():
    from flax import linen, nnx

    layer, module = linen.Dense(1), nnx.Linear(1, 1, rngs=nnx.Rngs(0))
    variables = layer.init(jax.random.key(0), T)
    for params, apply in [(variables, lambda own: layer.apply(own, T)), (module, lambda m: m(T))]:
        problem = Problem.from_pytree(lambda own, apply=apply: two_errors(apply(own)), params)
        np.testing.assert_allclose(apply(problem.decode([2, 3])), 2 + 3 * T, atol=1e-6)
        np.testing.assert_array_equal(problem.encode(problem.decode([[2, 3]])), [[2, 3]])
        expected = list(two_errors(apply(params)).values())
        np.testing.assert_allclose(problem.evaluate(problem.encode(params)), expected, rtol=1e-5)


def test_other_leaves_are_kept_and_bounds_may_name_a_branch():
    params = {"a": [jnp.ones(2), jnp.ones((), jnp.float16)], "b": np.zeros(1), "n": jnp.arange(2)}
    problem = Problem.from_pytree(
        lambda own, args: own["a"][0] * own["n"] * args,
        params,
        lower={"a": 0, "b": None, "n": None},
        upper=5,
        args=2.0,
        constraints=lambda own, _: own["b"],
    )
    assert problem.lower.tolist() == [0, 0, 0, -np.inf] and problem.upper.tolist() == [5] * 4
    assert problem.variable_names == ["a[0][0]", "a[0][1]", "a[1]", "b[0]"]
    assert problem.evaluate([1, 2, 3, 4]).tolist() == [0, 4]
    assert problem.constraint_values([1, 2, 3, 4]).tolist() == [4]
    assert problem.decode([1, 2, 3, 4])["a"][1].dtype == jnp.float16


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem.from_pytree(jnp.abs, {"a": 1.0}), "no floating-point array"),
        (lambda: Problem.from_pytree(jnp.abs, jnp.ones(2), lower=2), "within the bounds"),
        (lambda: Problem.from_pytree(jnp.abs, jnp.ones(2), {"b": 0}), "a pytree like params"),
        (lambda: Problem(jnp.abs, [-np.inf, 0], 1), r"needs Problem\(..., start=x\)"),
        (lambda: Problem(jnp.abs, [0, 0], np.inf, start=[0, 0, 0]), "as long as the bounds"),
        (lambda: algorithms.LogEHVI(Problem.from_pytree(jnp.abs, T[:2, 0])), "finite bounds"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def far_bowls(x):
    return jnp.stack([((x - 40) ** 2).sum(), ((x - jnp.array([41, 40, 40])) ** 2).sum()])


@pytest.mark.parametrize(
    "options",
    [{}, {"constraints": lambda x: x[1] - 40}, {"algorithm": "nsga2"}],
    ids=["default", "constrained", "nsga2"],
)
def test_a_search_goes_far_from_its_start(options, seed):
    problem = Problem(
        far_bowls,
        [0, -np.inf, -np.inf],
        np.inf,
        start=[0, 0, 0],
        constraints=options.get("constraints"),
    )
    result = jmoea.minimize(
        problem, evaluations=15_000, seed=seed, algorithm=options.get("algorithm")
    )
    assert moocore.hypervolume(result.front()[1], ref=[1, 1]) > 0.95 * 5 / 6


def test_a_run_resumes_only_from_the_same_start():
    def run(start, evaluations):
        problem = Problem.from_pytree(far_bowls, start * jnp.ones(3))
        return jmoea.minimize(problem, evaluations=evaluations, algorithm="nsga2", checkpoint="run")

    run(1, 200)
    assert run(1, 400).evaluations == 400
    with pytest.raises(ValueError, match=r"problem\.start: stored"):
        run(2, 600)

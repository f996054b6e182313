"""Where the default's descents go."""

import jax
import jax.numpy as jnp
import numpy as np

import jmoea
from experiments.benchmarks import default_suite as suite
from jmoea.algorithms import Auto
from jmoea.operators import das_dennis
from jmoea.pareto.geometry import corner_frame


def test_descents_leave_the_stationary_ends_of_a_concave_front(seeds):
    problem, front = suite.curved_set(30)
    runs = (jmoea.run(Auto(problem), jax.random.key(s), evaluations=3_000) for s in seeds(7))
    # The two ends alone hold 50%.
    assert np.median([suite.share(run.front()[1], front) for run in runs]) > 85


def test_a_frame_drops_an_outlier_but_not_an_objective_whose_corner_is_missing():
    def upper_ends(f):
        f = jnp.asarray(f, float)
        return corner_frame(f, jnp.ones(len(f), bool), (f.min(axis=0), f.max(axis=0)))[1]

    sphere = das_dennis(66, 3) / np.linalg.norm(das_dennis(66, 3), axis=1, keepdims=True)
    np.testing.assert_allclose(upper_ends([*sphere, [-1e-6, 0, 40]]), 1)
    part = sphere[(sphere[:, 0] == 0) | (sphere[:, 1:].sum(axis=1) > 1.1)]
    part[:, 0] += 1e-9 * part[:, 1]
    assert upper_ends(part)[0] == np.float32(part[:, 0].max())

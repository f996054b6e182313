"""The engines along constraints, on problems whose Pareto sets have closed forms."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import minimize

import jmoea
from jmoea import local_search as ls


def _constraints(x, args):
    """The unit ball and a flat floor under x₃, the second in units a million times larger."""
    return jnp.stack([jnp.where(args["ball"], x @ x - 1, -1), 1e6 * (0.6 - x[2])])


def _equalities(x, args):
    return jnp.where(args["ball"], 0, x @ x - 1)


def distances(x, args):
    return ((x[None] - 2 * jnp.eye(2, 5)) ** 2).sum(axis=1)


def rim(ball):
    """In the ball or on it, the Pareto set is a quarter circle of radius 0.8 at x₃ = 0.6."""
    limits = {"constraints": _constraints, "equalities": _equalities}
    return jmoea.Problem(distances, np.full(5, -2), 2, args={"ball": ball}, **limits)


def from_rim(x):
    angle = np.clip(np.arctan2(x[:, 1], x[:, 0]), 0, np.pi / 2)
    nearest = np.c_[0.8 * np.cos(angle), 0.8 * np.sin(angle), np.tile([0.6, 0, 0], (len(x), 1))]
    return np.linalg.norm(x - nearest, axis=1)


START = np.random.default_rng(0).uniform(-1, 1, (8, 5)) + np.array([1, 1, 0, 0, 0])

VOLUME = {"hv": lambda f: jmoea.indicators.hypervolume(f, 6)}


@pytest.mark.parametrize(
    ("engine", "distance"),
    [
        (ls.HypervolumeGradient(ref=[6, 6]), 0.01),
        (ls.MGDA(), 0.02),
        (ls.DirectedSearch(), 0.05),
        (ls.DirectedSearch(mode="hypervolume", ref=[6, 6]), 0.02),
        (ls.HillClimber(), 0.02),
        (ls.HillClimber(gradients=False), 0.2),
    ],
    ids=["gradient", "mgda", "directed", "hvds", "climber", "blind climber"],
)
def test_engines_reach_and_follow_curved_constraints_from_infeasible_starts(engine, distance, seed):
    for ball in (True, False):
        assert not jax.jit(jmoea.Problem.assess)(rim(ball), START).feasible.any()
        result = ls.refine(engine, rim(ball), START, evaluations=12_000, seed=seed)
        x = np.asarray(result.population.x)
        # A climber's steps along the rim are random, and bring up to four points together.
        fewest = 3 if isinstance(engine, ls.HillClimber) else 6
        assert result.population.feasible.all() and len(np.unique(x.round(2), axis=0)) >= fewest
        assert np.median(from_rim(x)) < distance


def test_continuation_traces_a_constrained_front():
    engine, where = (
        ls.DirectedSearch(mode="continuation"),
        jmoea.on_state(lambda s: s.population.x[0]),
    )
    start = [[0.8, 0.01, 0.601, 0, 0]]
    trace = ls.refine(engine, rim(False), start, evaluations=6000, records=60, metrics={"x": where})
    x = np.asarray(trace.history["x"])
    assert from_rim(x).max() < 0.03 and x[-1, 1] > 0.79


@pytest.mark.parametrize("ball", [True, False])
def test_newton_converges_quadratically_on_constraints(ball, x64):
    def loss(angles):
        return -moocore.hypervolume(5 - 3.2 * np.c_[np.cos(angles), np.sin(angles)], ref=6)

    best = -minimize(loss, np.linspace(0.2, 1.4, 4), method="Nelder-Mead", tol=1e-14).fun
    angles, newton = np.array([0.2, 0.5, 0.9, 1.3]), ls.HypervolumeNewton(ref=[6, 6])
    x = np.c_[0.8 * np.cos(angles), 0.8 * np.sin(angles), np.tile([0.6, 0.05, -0.05], (4, 1))]
    budget = 4 + 10 * newton.cost(rim(ball), 4)
    run = ls.refine(newton, rim(ball), x, evaluations=budget, records=10, metrics=VOLUME)
    gaps = np.abs(best - run.history["hv"])
    last = np.flatnonzero(gaps > 1e-9)[-1]
    assert last < 8 and gaps[last] < gaps[last - 1] ** 1.5


def test_constraints_that_are_far_cost_one_measurement():
    free = jmoea.Problem(distances, np.full(5, -2), 2, args=0.0)
    slack = free.replace(constraints=lambda x, _: x - 50)
    # The first iteration takes five more reverse passes at each of eight points.
    plain, limited = (
        ls.refine(ls.MGDA(), problem, START, evaluations=1000).state for problem in (free, slack)
    )
    assert limited.reverse_passes == 8 * (2 * limited.generation + 5)
    assert limited.generation >= plain.generation - 4


def test_many_constraints_neither_stop_a_search_nor_leave_the_budget_unspent(seed):
    def caps(x, _):
        return jnp.tile(x - 0.5, 20)

    problem = jmoea.Problem(distances, np.full(5, -2), 2, constraints=caps, args=0.0)
    optimiser = jmoea.algorithms.NSGA2(problem, 20)
    hybrid = jmoea.algorithms.Memetic(optimiser, ls.HypervolumeGradient(), every=1)
    result = jmoea.run(hybrid, jax.random.key(seed), evaluations=2000)
    assert result.state.reverse_passes > 500 and 2000 - 20 < result.evaluations <= 2000

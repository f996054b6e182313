"""The fixed suite on which the default is measured: a few problems of each kind that it meets."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jmoea
from experiments.benchmarks import black_boxes
from jmoea import problems

_FRONT_POINTS = 5000


def _rotation(random, n_var):
    return np.linalg.qr(random.normal(size=(n_var, n_var)))[0]


def _directions(n_obj):
    """Evenly spread weights that sum to 1."""
    if n_obj == 2:
        return np.linspace([0, 1], [1, 0], _FRONT_POINTS)
    grid = np.indices((150, 150)).reshape(2, -1).T
    grid = grid[grid.sum(axis=1) < 150]
    return np.column_stack([grid, 149 - grid.sum(axis=1)]) / 149


def _unit_sphere(n_obj):
    return _directions(n_obj) / np.linalg.norm(_directions(n_obj), axis=1, keepdims=True)


def bowls(n_var, seed=0, condition=100):
    """Two quadratic forms with axes of their own. Weighted sums give the front."""
    random = np.random.default_rng(seed)
    turns = np.stack([_rotation(random, n_var) for _ in range(2)])
    forms = turns * np.geomspace(1, condition, n_var) @ turns.transpose(0, 2, 1)
    centres = random.uniform(-2, 2, (2, n_var))

    def objectives(x):
        return jnp.einsum("ka,kab,kb->k", x[None] - centres, forms, x[None] - centres)

    weights = _directions(2)
    pulls = weights @ np.einsum("kab,kb->ka", forms, centres)
    x = np.linalg.solve(np.tensordot(weights, forms, 1), pulls[..., None])[:, None, :, 0] - centres
    front = np.einsum("pka,kab,pkb->pk", x, forms, x)
    return jmoea.Problem(objectives, np.full(n_var, -5), 5), front


def curved_set(n_var, seed=0, condition=10):
    """A quarter of a circle, reached along a curve through rotated variables."""
    random = np.random.default_rng(seed)
    turn, centre = _rotation(random, n_var), random.uniform(-0.5, 0.5, n_var)
    phases, curvatures = (
        random.uniform(0, 6, n_var - 1),
        np.geomspace(0.3, 0.3 * condition, n_var - 1),
    )

    def objectives(x):
        y = turn @ (x - centre)
        radius = 1 + curvatures @ (y[1:] - 0.3 * jnp.sin(1.5 * y[0] + phases)) ** 2
        angle = np.pi / 4 * (1 + jnp.sin(y[0]))
        return radius * jnp.stack([jnp.cos(angle), jnp.sin(angle)])

    return jmoea.Problem(objectives, np.full(n_var, -2), 2), _unit_sphere(2)


def mixture(n_var=5, seed=0):
    """Shares that sum to 1 and are near two recipes."""
    random = np.random.default_rng(seed)
    recipes, scales = random.dirichlet(np.ones(n_var), 2), random.uniform(0.5, 3, n_var)

    def objectives(x):
        return jnp.log1p(10 * (scales[None] * (x[None] - recipes) ** 2).sum(axis=1))

    x = _directions(2) @ recipes
    front = np.log1p(10 * (scales * (x[:, None] - recipes) ** 2).sum(axis=2))
    return jmoea.Problem(objectives, np.zeros(n_var), 1, equalities=lambda x: x.sum() - 1), front


def octant(n_var, n_obj=3, seed=0, multiplied=False):
    """Rotated variables, a curved equality, and a ball that the objectives must stay outside of.

    The distance from the Pareto set is added to the objectives, or `multiplied` in as in DTLZ2.
    """
    random = np.random.default_rng(seed)
    turn, centre = _rotation(random, n_var), random.uniform(-0.3, 0.3, n_var)
    curvatures = np.geomspace(0.3, 3, n_var - n_obj - 1)

    def objectives(x):
        y = turn @ (x - centre)
        place, distance = y[:n_obj] ** 2, curvatures @ y[n_obj + 1 :] ** 2
        return place * (1 + distance) if multiplied else place + distance

    def equality(x):
        y = turn @ (x - centre)
        return y[n_obj] - 0.3 * jnp.sin(y[:n_obj].sum())

    def outside(x):
        place = (turn @ (x - centre))[:n_obj] ** 2 if multiplied else objectives(x)
        return 1 - (place**2).sum()

    box = np.full(n_var, -2), 2
    problem = jmoea.Problem(objectives, *box, constraints=outside, equalities=equality)
    return problem, _unit_sphere(n_obj)


def strips(n_var=30):
    """DAS-CMOP1 (Fan et al. 2020) at pymoo's difficulty 5, less the constraints that never bind."""

    def objectives(x):
        distance = ((x[1:] - jnp.sin(np.pi / 2 * x[0])) ** 2).sum()
        return jnp.stack([x[0], 1 - x[0] ** 2]) + distance

    def off_the_strips(x):
        return -jnp.sin(20 * np.pi * x[0])

    t = np.linspace(0, 1, _FRONT_POINTS)
    front = np.column_stack([t, 1 - t**2])[np.sin(20 * np.pi * t) > -1e-9]
    return jmoea.Problem(objectives, np.zeros(n_var), 1, constraints=off_the_strips), front


def _with_front(problem):
    return problem, np.asarray(problem.pareto_front(_FRONT_POINTS))


def engineering(name):
    return _with_front(black_boxes.benchmark(name))


def named(name, **settings):
    return _with_front(problems.get(name, **settings))


def unsolved(name, **settings):
    """A problem whose front is not known, with that of a long run in its place."""
    problem = problems.get(name, **settings)
    return problem, jmoea.minimize(problem, evaluations=100_000, seed=100).front()[1]


def assignment():
    from experiments.benchmarks import discrete

    return (problem := discrete.assignment(0)), discrete.supported_front(problem)


def as_simulator(problem):
    """The problem behind a function of one design, with the constraints among its outputs."""
    if not problem.n_equalities:
        return black_boxes.black_box(problem)
    return jmoea.Problem.from_numpy(
        jax.jit(problem.evaluate),
        problem.lower,
        problem.upper,
        n_obj=problem.n_obj,
        n_constraints=problem.n_inequalities,
        n_equalities=problem.n_equalities,
        constraints=jax.jit(problem.inequality_values) if problem.n_inequalities else None,
        equalities=jax.jit(problem.equality_values),
    )


class Case(NamedTuple):
    build: Callable[[], tuple[jmoea.Problem, np.ndarray]]
    on_host: bool
    evaluations: int = 10_000
    gradients: bool = True


OVER_BUDGETS = {
    "Welded beam": Case(partial(engineering, "Welded beam"), True),
    "Speed reducer": Case(partial(engineering, "Speed reducer"), True),
    "Rocket injector": Case(partial(engineering, "Rocket injector"), True),
    "Coil spring": Case(partial(engineering, "Coil spring"), True),
    "Bowls, 10": Case(partial(bowls, 10), True),
    "Bowls, 50": Case(partial(bowls, 50, condition=10), True),
    "Curved set, 20": Case(partial(curved_set, 20), True),
    "Mixture, 5": Case(mixture, True),
    "Disc brake in JAX": Case(partial(engineering, "Disc brake"), False),
    "Bowls in JAX, 10": Case(partial(bowls, 10), False),
    "Curved set in JAX, 30": Case(partial(curved_set, 30), False),
    "Octant in JAX, 30": Case(partial(octant, 30), False),
}


def _cheap(build, *args, evaluations=10_000, gradients=False, **settings):
    return Case(partial(build, *args, **settings), False, evaluations, gradients)


# Each is run at one budget, at which it is neither hopeless nor finished.
FOR_ABLATION = {
    "DTLZ1": _cheap(named, "dtlz1", n_var=10, n_obj=2, evaluations=25_000),
    "ZDT4": _cheap(named, "zdt4"),
    "WFG4": _cheap(named, "wfg4", n_var=10, n_obj=2),
    "LZ09 F2": _cheap(named, "lz09_f2", n_var=10),
    "Narrow valley": _cheap(curved_set, 10, condition=1e4, evaluations=50_000),
    "DTLZ2, 3 objectives": _cheap(named, "dtlz2", evaluations=5_000),
    "Curved set, gradients": _cheap(curved_set, 30, gradients=True, evaluations=5_000),
    "Octant, gradients": _cheap(octant, 30, multiplied=True, gradients=True),
    "MW7": _cheap(named, "mw7", evaluations=20_000),
    "MW11": _cheap(named, "mw11", evaluations=20_000),
    "LIR-CMOP7": _cheap(named, "lircmop7", evaluations=30_000),
    "Mixture": _cheap(mixture, 20),
    "Knapsack": _cheap(named, "knapsack"),
    "Assignment": _cheap(assignment),
    "Tour": _cheap(unsolved, "tour", n_var=30),
    "Flow shop": _cheap(unsolved, "flow_shop", n_var=20),
    "Coil spring, cheap": _cheap(engineering, "Coil spring"),
    "Welded beam, costly": _cheap(engineering, "Welded beam", evaluations=500),
    "Curved set, costly": _cheap(curved_set, 10, evaluations=800),
}
CASES = OVER_BUDGETS | FOR_ABLATION


@cache
def prepared(name):
    """The problem as the optimiser gets it, and its known front."""
    problem, front = CASES[name].build()
    return as_simulator(problem) if CASES[name].on_host else problem, front


def share(f, front):
    """Of the front's hypervolume, in percent, from a tenth of its range beyond its nadir point."""
    low, high = front.min(axis=0), front.max(axis=0)
    f = np.asarray(f, float)[np.isfinite(f).all(axis=1)]
    found, known = (moocore.hypervolume((y - low) / (high - low), ref=1.1) for y in (f, front))
    return 100 * found / known

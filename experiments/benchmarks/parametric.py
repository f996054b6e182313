"""Problems with a parameter `a`, whose Pareto sets are known for each value of it near 1."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jmoea


class Case(NamedTuple):
    """`pareto_set(t, a)` gives a point for each t in [0, 1], which covers the front."""

    posed: Callable
    pareto_set: Callable
    ref: tuple

    def points(self, count, a=1.0):
        return np.array([self.pareto_set(t, a) for t in np.linspace(0, 1, count)], float)


def _bowls(x, a):
    return jnp.stack([x @ x, (x[0] - a) ** 2 + (x[1] - 1) ** 2 + x[2] ** 2])


def _fixed_bowls(x, a=None):
    return _bowls(x, 1.0)


def _arc(x, a):
    radius = a + (x[1] - a * jnp.sin(2 * x[0])) ** 2 + 5 * (x[2] - x[1] * x[0]) ** 2
    return radius * jnp.stack([jnp.cos(x[0]), jnp.sin(x[0])])


def _on_arc(t, a):
    angle = 0.2 + t
    return [angle, a * np.sin(2 * angle), angle * a * np.sin(2 * angle)]


def _gains(x, a):
    return jnp.stack([1000 * x[0], x[1] / 1000])


def _ellipse(x, a):
    return (x[0] / a) ** 2 + x[1] ** 2 - 1


def _on_circle(t, a):
    return [a * np.cos(t * np.pi / 2), np.sin(t * np.pi / 2)]


def _plane(x, a):
    return x[2] - a * x[0] - 0.5


def _on_plane(t, a):
    first = (t - a / 2) / (1 + a**2)
    return [first, t, a * first + 0.5]


def _ceiling(x, a):
    return x[1] - a / 2


def _problem(objectives, n_var, **options):
    return lambda a: jmoea.Problem(objectives, np.full(n_var, -3), 3, args=a, **options)


CASES = {
    "Two bowls": Case(_problem(_bowls, 3), lambda t, a: [t * a, t, 0], (3, 3)),
    "Concave, with a curved Pareto set": Case(
        lambda a: jmoea.Problem(_arc, [0.2, -3, -3], [1.2, 3, 3], args=a), _on_arc, (1.2, 1.2)
    ),
    "A bound that moves": Case(
        lambda a: jmoea.Problem(_fixed_bowls, jnp.array([-3.0, -3, a / 2]), 3),
        lambda t, a: [t, t, a / 2],
        (3, 3),
    ),
    "Maximised, inside an ellipse": Case(
        _problem(_gains, 2, constraints=_ellipse, maximize=True), _on_circle, (100, 1e-4)
    ),
    "An equality": Case(_problem(_fixed_bowls, 3, equalities=_plane), _on_plane, (4, 4)),
    "A constraint that binds in part": Case(
        _problem(_fixed_bowls, 3, constraints=_ceiling), lambda t, a: [t, min(t, a / 2), 0], (3, 3)
    ),
}


def volume(case, problem, f):
    return jmoea.indicators.hypervolume(problem.flip(f), problem.flip(jnp.array(case.ref, float)))


def true_slope(case):
    """The hypervolume's derivative, by central differences of dense true fronts in float64."""
    import jax
    import moocore

    def at(a):
        problem = case.posed(a)
        f = problem.flip(np.asarray(problem.evaluate(case.points(5000, a))))
        return moocore.hypervolume(f, ref=problem.flip(np.array(case.ref, float)))

    with jax.enable_x64(True):
        return (at(1.001) - at(0.999)) / 0.002

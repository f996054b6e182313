"""The calls that made the files of formats 4 and 5. A changed function would not resume them."""

import os

import jax.numpy as jnp
import numpy as np
from jax import lax

import jmoea
from jmoea import algorithms
from jmoea.variables import Choice, Real

SPACE = {"t": Real(0, 1), "u": Real(0, 1), "k": Choice([0.5, 1, 8])}
calls = []


def simulate(design):
    calls.append(design)
    t, u = design["t"], design["u"]
    more = {"wave": np.arange(3) * t, "gain": 2j, "note": {"$": "text", "parts": [1, None]}}
    return {"a": t + u, "b": 1 - t + u * design["k"], "u": u} | more


def simulator(**options):
    roles = {"minimize": ["a", "b"], "limits": {"u": (0.1, None)}}
    return jmoea.Problem.from_simulator(simulate, SPACE, **roles, **options)


def shifted(x, args):
    return np.column_stack([x[:, 0] + args["shift"], x[:, 1] * args["weights"][1] - x[:, 0]])


def host():
    args = {"shift": 0.1, "weights": np.array([0.3, 0.7])}
    return jmoea.Problem.from_numpy(shifted, [0, 0], 1, 2, args=args)


def bowls(x, centre):
    return jnp.stack([x @ x, (x - centre) @ (x - centre)])


def traced():
    return jmoea.Problem(bowls, [-2] * 3, 2, args=0.7)


def small(problem):
    return algorithms.GDE3(problem, 10)


def swept(path):
    return jmoea.sweep(small(host()), seeds=2, evaluations=30, path=path)


def die_after(count):
    return lambda result: os._exit(0) if result.evaluations >= count else None


def looped(x):
    """Two bowls, through a loop that JAX cannot reverse."""
    y = lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] + x / 3), (0, 0 * x))[1]
    return jnp.stack([y @ y, (y - 0.5) @ (y - 0.5)])

"""One problem that can pose as many, so that an algorithm compiles once for all of them."""

import contextlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jmoea import Problem
from jmoea.variables import Binary, Choice, Integer, Permutation, Real

N_VAR = 6
CENTRES = np.array([[0.3, -0.4, 0.5, 0.1, -0.2, 0.6], [0.9, 0.4, 0.5, 0.1, -0.2, 0.6]], np.float32)
# The centres are 1 apart, so the front is (t², (1 - t)²).
BEST_VOLUME = 1.1**2 - 1 / 6
PLAIN = {"scale": [1, 1], "offset": 0, "fail_above": 9, "failure": np.nan, "tnk": 0, "demand": -1}
PLAIN |= {"level": 0, "watched": 0}

seen = []


def _note(x):
    seen.append(np.array(x).reshape(-1, N_VAR))
    return np.zeros(x.shape[:-1], x.dtype)


def _noted(x):
    return jax.pure_callback(_note, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="expand_dims")


def _objectives(x, args):
    # A callback takes a millisecond, which is most of a steady-state algorithm's step.
    zero = jax.lax.cond(args["watched"] > 0, _noted, lambda x: 0 * x[0], jax.lax.stop_gradient(x))
    spheres = ((x[None] - CENTRES) ** 2).sum(axis=1) * args["scale"] + args["offset"]
    f = jnp.where(args["tnk"] > 0, x[:2], spheres) + zero
    return jnp.where(x[0] > args["fail_above"], args["failure"], f)


def tnk_constraints(x):
    wave = 1 + 0.1 * jnp.cos(16 * jnp.arctan2(x[0], x[1] + 1e-9)) - x[0] ** 2 - x[1] ** 2
    return jnp.stack([wave, (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 - 0.5])


def _constraints(x, args):
    demand = args["demand"] + (args["demand"] > 0) * (x[0] - 1) ** 2
    return jnp.where(args["tnk"] > 0, tnk_constraints(x), jnp.stack([demand, -1.0]))


def _equalities(x, args):
    return (args["level"] != 0) * (x[2] - args["level"])


def probe(lower=-2.0, upper=2.0, **args):
    """Two spheres, unless `args` say otherwise. If `watched`, the points it gets land in `seen`."""
    args = {key: np.float32(value) for key, value in (PLAIN | args).items()}
    lower = np.broadcast_to(lower, N_VAR)
    limits = {"constraints": _constraints, "equalities": _equalities, "tolerance": 0.05}
    return Problem(_objectives, lower, upper, args=args, **limits)


MIXED = {
    "rate": Real(1e-3, 10, log=True),
    "teeth": Integer(-3, 20),
    "alloy": Choice(["steel", "brass", "titanium", "tin"]),
    "fitted": Binary(shape=8),
    "order": Permutation(6),
}


def mixed_values(design):
    """The front is (t², (1 - t)²), and each discrete variable that is amiss adds at least 0.1."""
    amiss = abs(design["teeth"] - 7) + (design["alloy"] != 2) + (~design["fitted"]).sum()
    amiss += (design["order"] != jnp.array([3, 0, 5, 1, 4, 2])).sum()
    return jnp.stack([design["rate"] ** 2, (design["rate"] - 1) ** 2]) + amiss / 10


class Watched(Problem):
    """The points that it gets land in `seen` as they are, before `decode` could round them."""

    def evaluate(self, x):
        jax.debug.callback(
            lambda x: seen.append(np.array(x).reshape(-1, self.n_var)), jax.lax.stop_gradient(x)
        )
        return super().evaluate(x)


@contextlib.contextmanager
def events(*kinds):
    """The names of the functions that JAX traces or compiles meanwhile."""
    names = []

    def listen(event, seconds, fun_name=None, **_):
        if event.endswith(tuple(f"{kind}_duration" for kind in kinds)):
            names.append(fun_name.removeprefix("jit(").removesuffix(")"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def free_programs():
    """Clear JAX's caches, but only once they are large, as later tests reuse much of them.

    Each compiled kernel holds memory maps, of which Linux allows a process 65,530.
    """
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_bytes().count(b"\n") > 15_000:
        jax.clear_caches()

"""Smooth unimodal problems with interior optima, on which to measure gradient search."""

import itertools

import jax.numpy as jnp
import numpy as np

import jmoea
from jmoea.problems.shapes import spherical

N_VAR = 30


def _bowls(x, args):
    """Convex: one quadratic form per objective, each with axes of its own."""
    y = jnp.einsum("kab,kb->ka", args["axes"], x[None] - args["centres"])
    return (y**2 * args["curvatures"][None]).sum(axis=1) / args["sizes"]


def _shell(x, args):
    """Concave: DTLZ2's sphere, reached through rotated and unevenly scaled variables."""
    y, first = args["axes"][0] @ (x - args["centres"][0]), len(args["centres"]) - 1
    radius = 1 + (y[first:] ** 2 * args["curvatures"][:-first]).sum()
    return radius * spherical(0.5 + 0.5 * jnp.sin(y[:first]))


def _either(x, args):
    return jnp.where(args["convex"], _bowls(x, args), _shell(x, args))


def smooth_problems(seed: int = 0) -> dict:
    """Every mix of shape, objectives and kind. Each front lies within the unit box."""
    random, found = np.random.default_rng(seed), {}
    kinds = {"shifted": (1, False), "rotated": (100, True), "ill-conditioned": (10_000, True)}
    for n_obj, shape, kind in itertools.product((2, 3), ("convex", "concave"), kinds):
        condition, rotated = kinds[kind]
        turns = np.linalg.qr(random.normal(size=(n_obj, N_VAR, N_VAR)))[0]
        axes = turns if rotated else np.tile(np.eye(N_VAR), (n_obj, 1, 1))
        centres = random.uniform(-1, 1, N_VAR) + random.uniform(-1, 1, (n_obj, N_VAR))
        curvatures = np.geomspace(1, condition, N_VAR)
        args = {"axes": axes, "centres": centres, "curvatures": curvatures, "sizes": np.ones(n_obj)}
        args["sizes"] = np.max([_bowls(centre, args) for centre in centres], axis=0)
        args["convex"] = shape == "convex"
        found[f"{shape}, {n_obj} objectives, {kind}"] = jmoea.Problem(
            _either, np.full(N_VAR, -5), 5, args=args
        )
    return found

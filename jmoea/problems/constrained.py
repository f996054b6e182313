"""Constrained two-objective problems."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoea.problems.benchmark import Benchmark
from jmoea.problems.fronts import curve_front


def _tnk_objectives(x: Array) -> Array:
    return x


def _tnk_constraints(x: Array) -> Array:
    angle = jnp.arctan2(x[0], jnp.where((x == 0).all(), 1, x[1]))
    return jnp.stack([1 + 0.1 * jnp.cos(16 * angle) - jnp.sum(x**2), jnp.sum((x - 0.5) ** 2) - 0.5])


def _tnk_front(count: int) -> np.ndarray:
    def boundary(t: np.ndarray) -> np.ndarray:
        angle = t * np.pi / 2
        points = (
            np.sqrt(1 + 0.1 * np.cos(16 * angle))[:, None] * np.c_[np.sin(angle), np.cos(angle)]
        )
        return points[((points - 0.5) ** 2).sum(axis=1) <= 0.5]

    return curve_front(boundary, count)


def tnk() -> Benchmark:
    """Tanaka et al. 1995."""
    return Benchmark(
        _tnk_objectives, [0, 0], np.pi, constraints=_tnk_constraints, name="tnk", front=_tnk_front
    )

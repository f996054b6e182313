"""WFG1-9 (Huband, Hingston, Barone and While 2006)."""

import math
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.precision import ENABLE_FLOAT64
from jmoea.problems.benchmark import Benchmark, fixed
from jmoea.problems.fronts import sphere_front, surface_front
from jmoea.problems.shapes import V, linear, products, root, spherical

_OPTIMUM = 0.35


def _shift_linear(y: Float[Array, " k"]) -> Float[Array, " k"]:
    return (y - _OPTIMUM) / jnp.where(y > _OPTIMUM, 1 - _OPTIMUM, -_OPTIMUM)


def _shift_multimodal(y: Float[Array, " k"], minima: int, hills: float) -> Float[Array, " k"]:
    half = _shift_linear(y) / 2
    return (2 * jnp.sin((2 * minima + 1) * jnp.pi * half) ** 2 + 4 * hills * half**2) / (hills + 2)


def _shift_deceptive(y: Float[Array, " k"]) -> Float[Array, " k"]:
    aperture, lure, offset = 0.001, 0.05, jnp.abs(y - _OPTIMUM)
    slope = (1 - lure) / (jnp.where(y > _OPTIMUM, 1 - _OPTIMUM, _OPTIMUM) - aperture)
    return jnp.where(offset < aperture, offset / aperture, 1 - (offset - aperture) * slope)


def _bias_flat(y: Float[Array, " k"]) -> Float[Array, " k"]:
    return jnp.where(y < 0.75, 0.8 * y / 0.75, 0.8 + 0.2 * jnp.maximum(y - 0.85, 0) / 0.15)


def _bias_by(y: Float[Array, " k"], u: Float[Array, " k"]) -> Float[Array, " k"]:
    return root(y, jnp.where(u <= 0.5, 0.02 + 1.96 * u, 1 + 98 * (u - 0.5)))


def _running_mean(y: Float[Array, " n"]) -> Float[Array, " n"]:
    return jnp.cumsum(y) / jnp.arange(1, len(y) + 1, dtype=y.dtype)


def _non_separable(y: Float[Array, "..."]) -> Float[Array, "..."]:
    size = y.shape[-1]
    half = math.ceil(size / 2)
    gaps = jnp.abs(y[..., None] - y[..., None, :]).sum(axis=(-2, -1))
    return (y.sum(axis=-1) + gaps) / (half * (1 + 2 * size - 2 * half))


def _transform(
    y: Float[Array, " n"], number: int, k: int
) -> tuple[Float[Array, " position"], Float[Array, " distance"]]:
    """The position and distance variables, before they are reduced."""
    if number in (7, 9):
        count = k if number == 7 else len(y) - 1
        later = _running_mean(y[::-1])[::-1]
        y = jnp.concatenate([_bias_by(y[:count], later[1 : count + 1]), y[count:]])
    position, distance = y[:k], y[k:]
    if number == 4:
        return _shift_multimodal(position, 30, 10), _shift_multimodal(distance, 30, 10)
    if number == 5:
        return _shift_deceptive(position), _shift_deceptive(distance)
    if number == 9:
        return _shift_deceptive(position), _shift_multimodal(distance, 30, 95)
    if number == 8:
        distance = _bias_by(distance, _running_mean(y)[k - 1 : -1])
    distance = _shift_linear(distance)
    if number == 1:
        return root(position, 0.02), root(_bias_flat(distance), 0.02)
    return position, _non_separable(distance.reshape(-1, 2)) if number in (2, 3) else distance


def _shape(x: V, number: int) -> V:
    if number >= 3:
        return linear(x) if number == 3 else spherical(cast(V, 1 - x))
    xp, first = x.__array_namespace__(), x[..., :1]
    convex = products(1 - xp.cos(np.pi / 2 * x), 1 - xp.sin(np.pi / 2 * x))
    wave = xp.sin(10 * np.pi * first) / (10 * np.pi)
    last = 1 - first + wave if number == 1 else 1 - first * xp.cos(5 * np.pi * first) ** 2
    return xp.concat([convex[..., :-1], last], axis=-1)


def _objectives(z: Float[Array, " n"], number: int, n_obj: int, k: int) -> Float[Array, " m"]:
    scale = 2 * jnp.arange(1, len(z) + 1, dtype=z.dtype)
    position, distance = _transform(z / scale, number, k)
    groups = position.reshape(n_obj - 1, -1)
    if number in (6, 9):
        x, gap = _non_separable(groups), _non_separable(distance)
    elif number == 1:
        x = jnp.average(groups, axis=1, weights=scale[:k].reshape(groups.shape))
        gap = jnp.average(distance, weights=scale[k:])
    else:
        x, gap = groups.mean(axis=1), distance.mean()
    if number == 3:
        x = jnp.concatenate([x[:1], gap * (x[1:] - 0.5) + 0.5])
    return gap + scale[:n_obj] * _shape(x, number)


def _front(count: int, number: int, n_obj: int) -> np.ndarray:
    if number == 3:
        unit = linear(np.c_[np.linspace(0, 1, count), np.full((count, n_obj - 2), 0.5)])
    elif number < 3:
        unit = surface_front(lambda x: _shape(x, number), count, n_obj)
    else:
        unit = sphere_front(count, n_obj)
    return unit * 2 * np.arange(1, n_obj + 1)


def wfg(number: int, n_var: int | None = None, n_obj: int = 3, k: int | None = None) -> Benchmark:
    n_obj = checks.integer("n_obj", n_obj, 2)
    k = checks.integer("k", n_obj - 1 if k is None else k)
    if k % (n_obj - 1):
        raise ValueError(f"k must be a multiple of n_obj - 1 = {n_obj - 1}, got {k}")
    n_var = checks.integer(f"n_var for k={k}", k + 10 if n_var is None else n_var, k + 1)
    if number in (2, 3) and (n_var - k) % 2:
        raise ValueError(f"wfg{number} needs an even n_var - k, got n_var={n_var} and k={k}")
    if number == 1 and jnp.result_type(float) == np.float32:
        checks.warn(
            "wfg1's results in float32 do not compare with published ones: rounding lands on its "
            f"optimum, where a 50th root drops to 0. To reproduce them, {ENABLE_FLOAT64}"
        )
    objectives, front = fixed(_objectives, number, n_obj, k), fixed(_front, number, n_obj)
    upper = 2.0 * np.arange(1, n_var + 1)
    return Benchmark(objectives, 0.0, upper, name=f"wfg{number}", front=front)

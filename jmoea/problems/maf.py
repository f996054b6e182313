"""MaF1-5 (Cheng et al. 2017), in PlatEMO's form."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.operators.weights import spread_weights
from jmoea.problems.benchmark import Benchmark, fixed
from jmoea.problems.dtlz import bowl, rastrigin, sizes
from jmoea.problems.fronts import sphere_front, surface_front
from jmoea.problems.shapes import linear, spherical


def _objectives(x: Float[Array, " n"], number: int, n_obj: int) -> Float[Array, " m"]:
    position, y = x[: n_obj - 1], x[n_obj - 1 :]
    doubling = jnp.asarray(2.0 ** np.arange(1, n_obj + 1), x.dtype)
    if number == 1:
        return (1 + bowl(y)) * (1 - linear(position))
    if number == 2:
        blocks = jnp.split(y, [len(y) // n_obj * j for j in range(1, n_obj)])
        g = jnp.stack([bowl(block) / 4 for block in blocks])
        return (1 + g) * spherical(position / 2 + 0.25)
    if number == 3:
        squares = ((1 + rastrigin(y)) * spherical(position)) ** 2
        return jnp.concatenate([squares[:-1] ** 2, squares[-1:]])
    if number == 4:
        return doubling * (1 + rastrigin(y)) * (1 - spherical(position))
    return doubling[::-1] * (1 + bowl(y)) * spherical(position**100)


def _front(count: int, number: int, n_obj: int) -> np.ndarray:
    if number == 1:
        return 1 - spread_weights(count, n_obj)
    if number == 2:
        return surface_front(lambda x: spherical(x / 2 + 0.25), count, n_obj)
    if number == 3:
        # Where each ray meets sqrt(f₁) + ... + sqrt(f_(m-1)) + f_m = 1.
        rays = spread_weights(count, n_obj)
        roots = np.sqrt(rays[:, :-1]).sum(axis=1, keepdims=True)
        return rays * (2 / (roots + np.sqrt(roots**2 + 4 * rays[:, -1:]))) ** 2
    doubling, sphere = 2.0 ** np.arange(1, n_obj + 1), sphere_front(count, n_obj)
    return doubling * (1 - sphere) if number == 4 else doubling[::-1] * sphere


def maf(number: int, n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    n_var, n_obj = sizes(n_var, n_obj, 10)
    objectives, front = fixed(_objectives, number, n_obj), fixed(_front, number, n_obj)
    return Benchmark(objectives, np.zeros(n_var), 1.0, name=f"maf{number}", front=front)

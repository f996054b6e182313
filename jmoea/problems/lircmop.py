"""LIR-CMOP1-14, with large infeasible regions (Fan et al. 2019)."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.problems.benchmark import Benchmark, fixed
from jmoea.problems.fronts import curve_front, first_feasible_front, sphere_front
from jmoea.problems.shapes import Values, root, spherical, stack

_CONCAVE = (1, 3, 6, 8, 9, 12)
_OFFSET, _RADIUS = 0.7057, 1.7057
# The forbidden ellipses: centre (p, q) and axes a, b.
_THREE_ELLIPSES = [(1.2, 1.2, 2, 6), (2.25, 2.25, 2.5, 12), (3.5, 3.5, 2.5, 10)]
_ELLIPSES: dict[int, Sequence[tuple[float, float, float, float]]] = {
    5: [(1.6, 1.6, 2, 4), (2.5, 2.5, 2, 8)],
    6: [(1.8, 1.8, 2, 8), (2.8, 2.8, 2, 8)],
    7: _THREE_ELLIPSES,
    8: _THREE_ELLIPSES,
    9: [(1.4, 1.4, 1.5, 6)],
    10: [(1.1, 1.2, 2, 4)],
    11: [(1.2, 1.2, 1.5, 5)],
    12: [(1.6, 1.6, 1.5, 6)],
}
_WAVE_HEIGHT = {9: 2, 10: 1, 11: 2.1, 12: 2.5}
# The forbidden shells of problems 13 and 14, by their radii.
_SHELLS = [(2, 3), (1.8, 1.9), (1.6, 1.75)]


def _curve(t: Values, number: int) -> Values:
    return stack(t, 1 - (t**2 if number in _CONCAVE else root(t, 0.5)))


def _distances(x: Float[Array, " n"], number: int, platemo: bool) -> Float[Array, "2"]:
    """g₁ over the odd variables from the third on, and g₂ over the even ones."""
    turn = np.pi / 2 * x[0] * jnp.ones_like(x)
    if number > 4:
        turn *= jnp.arange(1, len(x) + 1, dtype=x.dtype) / len(x)
    odd, even = (x[0], x[0]) if platemo else (jnp.sin(turn[2::2]), jnp.cos(turn[1::2]))
    return jnp.stack([((x[2::2] - odd) ** 2).sum(), ((x[1::2] - even) ** 2).sum()])


def _objectives(x: Float[Array, " n"], number: int, platemo: bool) -> Values:
    if number >= 13:
        return (_RADIUS + 10 * ((x[2:] - 0.5) ** 2).sum()) * spherical(x[:2])
    curve, g = _curve(x[0], number), _distances(x, number, platemo)
    if number <= 4:
        return curve + g
    return curve + 10 * g + _OFFSET if number <= 8 else _RADIUS * curve * (1 + 10 * g)


def _limits(f: Values, number: int) -> Values:
    """The constraints of problems 5 to 12, in axes turned by 45°."""
    total, difference = (f[..., 0] + f[..., 1]) / 2**0.5, (f[..., 0] - f[..., 1]) / 2**0.5
    values = [
        0.1 - ((total - (p + q) / 2**0.5) / a) ** 2 - ((difference - (p - q) / 2**0.5) / b) ** 2
        for p, q, a, b in _ELLIPSES[number]
    ]
    if number in _WAVE_HEIGHT:
        wave = f.__array_namespace__().sin(4 * np.pi * difference)
        values.append(_WAVE_HEIGHT[number] - total + wave)
    return stack(*values)


def _gaps(t: Values) -> Values:
    return 0.5 - t.__array_namespace__().sin(20 * np.pi * t)


def _constraints(x: Float[Array, " n"], number: int, platemo: bool) -> Values:
    if number <= 4:
        g = _distances(x, number, platemo)
        bands = (g - 0.5) * (g - 0.51)
        return bands if number <= 2 else jnp.append(bands, _gaps(x[0]))
    f = _objectives(x, number, platemo)
    if number <= 12:
        return _limits(f, number)
    square = (f**2).sum()
    return stack(*[(square - low**2) * (high**2 - square) for low, high in _SHELLS[: number - 11]])


def _front(count: int, number: int) -> np.ndarray:
    if number >= 13:
        return (_RADIUS if number == 13 else _SHELLS[-1][1]) * sphere_front(count, 3)
    if number <= 4:
        return curve_front(
            lambda t: _curve(t if number <= 2 else t[_gaps(t) <= 0], number) + 0.5, count
        )

    def image(t: np.ndarray, depth: np.ndarray) -> Values:
        ray = _curve(t**2, number) * (1 + depth[:, None])
        return ray + _OFFSET if number <= 8 else _RADIUS * ray

    return first_feasible_front(image, lambda f: _limits(f, number), count)


def lircmop(number: int, n_var: int = 30, variant: str = "standard") -> Benchmark:
    """In the variant "platemo", problems 2 to 4 have the same fronts, but other Pareto sets."""
    platemo = checks.choice("variant", variant, ["standard", "platemo"]) == "platemo"
    options = number, platemo and number in (2, 3, 4)
    return Benchmark(
        fixed(_objectives, *options),
        np.zeros(checks.integer("n_var", n_var, 3)),
        1.0,
        constraints=fixed(_constraints, *options),
        name=f"lircmop{number}",
        front=fixed(_front, number),
    )

"""MW1-14 (Ma and Wang 2019). The constraints are functions of the objectives."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.problems.benchmark import Benchmark, fixed
from jmoea.problems.dtlz import sizes
from jmoea.problems.fronts import SLACK, first_feasible_front, surface_front
from jmoea.problems.shapes import Values, linear, root, spherical, stack

SCALABLE = (4, 8, 14)
_UPPER = {6: 1.1, 11: 2**0.5, 13: 1.5, 14: 1.5}
_BIASED, _MULTIMODAL = (1, 4, 5, 9, 12), (2, 6, 8, 10, 13)
_DEFAULT_N_VAR = 15


def _distance(x: Float[Array, " n"], number: int, n_obj: int) -> Float[Array, ""]:
    """The paper's g₁, g₂ or g₃, which is 1 at best."""
    n_var, rest = len(x), x[n_obj - 1 :]
    place = jnp.arange(n_obj - 1, n_var, dtype=x.dtype) / n_var
    if number in _BIASED:
        return 1 - jnp.expm1(-10 * (rest ** (n_var - n_obj) - 0.5 - place / 2) ** 2).sum()
    if number in _MULTIMODAL:
        z = -jnp.expm1(-10 * (rest - place) ** 2)
        return 1 + (0.1 / n_var * z**2 + 3 * jnp.sin(np.pi * z) ** 2).sum()
    return 1 + 2 * ((rest + (x[n_obj - 2 : -1] - 0.5) ** 2 - 1) ** 2).sum()


def _ripple(f: Values) -> Values:
    return 1.5 * f.__array_namespace__().sin(1.1 * np.pi * f**2)


def _image(position: Values, g: Values, number: int) -> Values:
    """The objectives at positions (..., m - 1) and distances (...)."""
    xp, t = position.__array_namespace__(), position[..., 0]
    if number in (4, 8):
        return g[..., None] * (linear(1 - position) if number == 4 else spherical(position))
    if number == 14:
        last = g * (6 - xp.exp(position) - _ripple(position)).mean(axis=-1)
        return xp.concat([position, last[..., None]], axis=-1)
    if number <= 3:
        return stack(t, g - (0.85 if number == 1 else 1) * t)
    if number == 9:
        height = 1 - root(t, 0.6)
    elif number == 10:
        height = 1 - t**2
    elif number == 12:
        height = 0.85 - 0.8 * t - 0.08 * xp.abs(xp.sin(3.2 * np.pi * t))
    elif number == 13:
        height = 5 - xp.exp(t) - 0.5 * xp.abs(xp.sin(3 * np.pi * t))
    else:
        radius = _UPPER.get(number, 1)
        height = root((radius - t) * (radius + t), 0.5)
    return stack(g * t, g * height)


def _scalable_limits(f: Values, number: int) -> list[Values]:
    xp, first, last = f.__array_namespace__(), f[..., :-1], f[..., -1]
    if number == 4:
        wave = 0.4 * xp.sin(2.5 * np.pi * (last - first.sum(axis=-1))) ** 8
        return [f.sum(axis=-1) - 1 - wave]
    if number == 8:
        latitude = xp.atan2(last, root((first**2).sum(axis=-1), 0.5))
        return [(f**2).sum(axis=-1) - (1.25 - 0.5 * xp.sin(6 * latitude) ** 2) ** 2]
    return [last - (5.1 - first - first**2 / 2 - _ripple(first)).mean(axis=-1)]


def _limits_around_line(a: Values, b: Values, number: int) -> list[Values]:
    sin, along = a.__array_namespace__().sin, 2**0.5 * np.pi * (b - a)
    if number == 3:
        wave = sin(0.75 * along)
        return [a + b - 1.05 - 0.45 * wave**6, 0.85 - a - b + 0.3 * wave**2]
    return [a + b - 1 - 0.5 * sin((number + 1) * along) ** 8]


def _limits_around_circle(a: Values, b: Values, number: int) -> list[Values]:
    xp = a.__array_namespace__()
    angle, square = xp.atan2(b, a), a**2 + b**2
    if number == 5:
        wave = xp.sin(6 * (np.pi / 2 - 2 * xp.abs(angle - np.pi / 4)) ** 3)
        outer = square - (1.7 - 0.2 * xp.sin(2 * angle)) ** 2
        return [outer, (1 + 0.5 * wave) ** 2 - square, (1 - 0.45 * wave) ** 2 - square]
    if number == 6:
        wave = xp.cos(6 * angle**4) ** 10
        return [(a / (1 + 0.15 * wave)) ** 2 + (b / (1 + 0.75 * wave)) ** 2 - 1]
    wave = xp.sin(4 * angle) ** 8
    return [square - (1.2 + 0.4 * wave**2) ** 2, (1.15 - 0.2 * wave) ** 2 - square]


def _limits_of_bands(a: Values, b: Values, number: int) -> list[Values]:
    """Each is a product that changes its sign between two curves."""
    xp = a.__array_namespace__()

    def under(height: float, bend: float) -> Values:
        return height - bend * a**2 - b

    def under_wave(height: float, slope: float, period: float) -> Values:
        return height - slope * a - b + 0.08 * xp.sin(2 * np.pi * (b / height - a / period))

    if number == 9:
        outer = (1.35**2 - (a + 0.35) ** 2 - b) * (1.15**2 - (a + 0.15) ** 2 - b)
        return [xp.minimum(under(1, 0.64) * under(1, 0.36), outer)]
    if number == 10:
        return [
            -under(2, 4) * under(2, 8),
            under(2, 2) * under(2, 16),
            under(1, 1) * under(1.2, 1.2),
        ]
    if number == 11:
        return [
            -under(3, 1) * under(3, 2),
            under(3, 0.625) * under(3, 7),
            -under(1.62, 0.18) * under(1.125, 0.125),
            under(2.07, 0.23) * under(0.63, 0.07),
        ]
    if number == 12:
        return [
            -under_wave(1, 0.625, 1.6) * under_wave(1.4, 0.875, 1.6),
            under_wave(1, 0.8, 1.5) * under_wave(1.8, 1.125, 1.6),
        ]
    room = 4 - 0.5 * xp.sin(3 * np.pi * a) - b
    return [-(room - a - a**2 / 2) * (room - 0.7 * a), (room + 1 - xp.exp(a)) * (room - 0.4 * a)]


def _limits(f: Values, number: int) -> Values:
    if number in SCALABLE:
        return stack(*_scalable_limits(f, number))
    kind = _limits_around_circle if number <= 7 else _limits_of_bands
    return stack(*(_limits_around_line if number <= 3 else kind)(f[..., 0], f[..., 1], number))


def _objectives(x: Float[Array, " n"], number: int, n_obj: int) -> Values:
    position = x[: n_obj - 1] ** (len(x) if number == 10 else 1)
    return _image(position, _distance(x, number, n_obj), number)


def _constraints(x: Float[Array, " n"], number: int, n_obj: int) -> Values:
    return _limits(_objectives(x, number, n_obj), number)


def _front(count: int, number: int, n_obj: int) -> np.ndarray:
    upper = _UPPER.get(number, 1)

    def feasible_surface(u: np.ndarray) -> Values:
        f = _image(upper * u, np.ones(len(u)), number)
        return f[_limits(f, number)[:, 0] <= SLACK]

    if number in SCALABLE:
        return surface_front(feasible_surface, count, n_obj)
    return first_feasible_front(
        lambda t, depth: _image(upper * t[:, None], 1 + depth, number),
        lambda f: _limits(f, number),
        count,
        isolated=[1 / upper] if number == 11 else [],  # the point (1, 1), where two bands cross
    )


def _benchmark(number: int, n_var: int, n_obj: int) -> Benchmark:
    return Benchmark(
        fixed(_objectives, number, n_obj),
        np.zeros(n_var),
        _UPPER.get(number, 1),
        constraints=fixed(_constraints, number, n_obj),
        name=f"mw{number}",
        front=fixed(_front, number, n_obj),
    )


def mw(number: int, n_var: int = _DEFAULT_N_VAR) -> Benchmark:
    return _benchmark(number, checks.integer("n_var", n_var, 3), 2)


def scalable_mw(number: int, n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    return _benchmark(number, *sizes(n_var, n_obj, _DEFAULT_N_VAR - 2))

"""Simulated binary crossover and polynomial mutation, in Deb's bounded forms."""

import math
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jmoea.core.arrays import Number
from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.core.random import Draws, accepts_key, unit


def _power(base: Float[Array, " N"], exponent: Number) -> Float[Array, " N"]:
    # XLA vectorises exp and log on a CPU, but not pow.
    return jnp.exp(exponent * jnp.log(base))


@accepts_key
def sbx(
    random: Draws,
    a: Float[Array, "N n"],
    b: Float[Array, "N n"],
    lower: Float[Array, " n"],
    upper: Float[Array, " n"],
    eta: Number = 20.0,
    prob: Number = 1.0,
) -> Float[Array, "2 N n"]:
    """Simulated binary crossover: two children for each pair of rows (Deb and Agrawal 1995).

    A pair crosses with probability `prob`, and then each variable with probability 1/2. The
    spread's distribution is cut at the bounds, and a larger `eta` keeps children near the parents.
    """
    shape, bits = a.shape, random.words(a.size)
    # Flat arrays: XLA vectorises the last axis only, and n is often short.
    operands = a, b, lower[None], upper[None], random.uniform(len(a), 1) < prob
    a, b, lower, upper, paired = unfused([jnp.broadcast_to(v, shape).ravel() for v in operands])
    u, crosses, swap = unit(bits), paired & (bits & 1 == 1), bits & 2 == 2
    low, high = jnp.minimum(a, b), jnp.maximum(a, b)
    gap = high - low

    def child(parent: Array, downward: Array) -> Array:
        room = jnp.maximum(jnp.where(downward, low - lower, upper - high), 0)
        mass = u * (2 - _power(1 + 2 * room / jnp.where(gap > 0, gap, 1), -(eta + 1)))
        spread = _power(jnp.where(mass <= 1, mass, 1 / (2 - mass)), 1 / (eta + 1))
        value = low + 0.5 * gap * (1 + jnp.where(downward, -spread, spread))
        return jnp.where(crosses, jnp.clip(value, lower, upper), parent)

    return jnp.stack(unfused([child(a, swap), child(b, ~swap)])).reshape(2, *shape)


def _perturb(
    x: Float[Array, "..."],
    u: Float[Array, "..."],
    lower: Float[Array, "..."],
    upper: Float[Array, "..."],
    eta: Number,
) -> Float[Array, "..."]:
    width = upper - lower
    downward = u < 0.5
    room = jnp.where(downward, x - lower, upper - x) / jnp.where(width > 0, width, 1)
    # log1p and expm1 keep the step's precision next to a bound, where float32 would stall.
    available = -jnp.expm1((eta + 1) * jnp.log1p(-jnp.clip(room, 0, 1)))
    step = -jnp.expm1(jnp.log1p(-jnp.abs(2 * u - 1) * available) / (eta + 1))
    return jnp.clip(x + jnp.where(downward, -step, step) * width, lower, upper)


def perturb_unbounded(
    x: Float[Array, "..."],
    u: Float[Array, "..."],
    lower: Float[Array, "..."],
    upper: Float[Array, "..."],
    width: Float[Array, "..."],
    start: Float[Array, "..."],
    eta: Number,
) -> Float[Array, "..."]:
    """Polynomial mutation of one entry. A missing bound is put half a `width` away, or as far
    away as `start` is, so that a search that has gone far takes long steps.
    """
    reach = jnp.maximum(width / 2, jnp.abs(x - start))
    low = jnp.where(jnp.isfinite(lower), lower, x - reach)
    return _perturb(x, u, low, jnp.where(jnp.isfinite(upper), upper, x + reach), eta)


def mutate_each(
    random: Draws,
    x: Float[Array, "k n"],
    prob: Number | None,
    change: Callable[..., Array],
    *by_column: Array,
) -> Float[Array, "k n"]:
    """Each entry becomes `change(entry, u, *by_column)` with probability `prob`, for a uniform u.

    The default, 1/n, costs O(k) rather than O(k n): it draws the gaps between mutated entries.
    """
    size, n_var = x.shape
    # Enough gaps to pass the last variable, but for a chance of about one in a billion.
    slots = size + 6 * math.isqrt(size) + 12
    if prob is not None or x.size <= 2 * slots:
        prob = 1 / n_var if prob is None else prob
        mutated = change(x, random.uniform(*x.shape), *(row[None] for row in by_column))
        return jnp.where(random.uniform(*x.shape) < prob, mutated, x)
    u = random.uniform(2, slots)
    gaps = 1 + (jnp.log(u[0]) / math.log1p(-1 / n_var)).astype(jnp.int32)
    spots = jnp.cumsum(gaps, dtype=jnp.int32) - 1
    inside = jnp.minimum(spots, x.size - 1)
    values, own = take(x.ravel(), inside), take(by_column, lax.rem(inside, jnp.int32(n_var)))
    values, own = unfused((values, own))
    values = change(values, u[1], *own)
    return x.ravel().at[spots].set(values, mode="drop", unique_indices=True).reshape(x.shape)


@accepts_key
def polynomial_mutation(
    random: Draws,
    x: Float[Array, "N n"],
    lower: Float[Array, " n"],
    upper: Float[Array, " n"],
    eta: Number = 20.0,
    prob: Number | None = None,
) -> Float[Array, "N n"]:
    """Mutate each variable of `x` (N, n) with probability `prob` (Deb and Goyal 1996).

    A larger `eta` gives smaller steps. The default `prob`, 1/n, costs O(N) rather than O(N n).
    """
    return mutate_each(random, x, prob, partial(_perturb, eta=eta), lower, upper)

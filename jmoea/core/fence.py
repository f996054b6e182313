"""A boundary that XLA's CPU compiler does not fuse across."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")


def fence(values: T) -> T:
    """The same values, computed once and stored.

    XLA inlines cheap-looking producers (a gather, a random hash) into each consumer. Inside an
    N x N comparison, that repeats them N times and stops vectorisation: ten times slower. It
    drops `optimization_barrier` before it fuses, but it cannot see through a conditional.
    Accelerators pay for conditionals, so they get none.
    """
    if jax.default_backend() != "cpu":
        return values
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, lambda same: same, lax.optimization_barrier, values)

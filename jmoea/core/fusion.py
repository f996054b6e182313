"""A boundary that XLA's CPU compiler does not fuse across."""

from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")


def _stored(values: T) -> T:
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, lambda same: same, lax.optimization_barrier, values)


@partial(jax.jit, inline=True)
def unfused(values: T) -> T:
    """The same values, computed once and stored.

    XLA inlines cheap-looking producers (a gather, a random hash) into each consumer. Inside an
    N x N comparison, that repeats them N times and stops vectorisation: ten times slower. It
    drops `optimization_barrier` before it fuses, but it cannot see through a conditional.
    Accelerators pay for conditionals, so a program that is lowered for one gets none.
    """
    return lax.platform_dependent(values, cpu=_stored, default=lambda same: same)

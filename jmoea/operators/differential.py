"""Differential evolution's operators (Storn and Price 1997)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Real

from jmoea.core import checks
from jmoea.core.population import take
from jmoea.core.random import Draws, accepts_key
from jmoea.operators.mating import distinct

# F or CR: one number, one per individual, or one per variable as a row.
Rates = float | Real[Array | np.ndarray, "..."]
Donors = (
    Float[Array, "3 N n"] | tuple[Float[Array, "N n"], Float[Array, "N n"], Float[Array, "N n"]]
)


def rates(value: Rates, like: Float[Array, "N n"]) -> Float[Array, "#N #n"]:
    """A scalar, one value per individual, or one per individual and variable, as 2-D."""
    value = jnp.asarray(value, like.dtype)
    return value.reshape(value.shape + (1,) * (2 - value.ndim))


@accepts_key
def unforced_crossover(
    random: Draws, target: Float[Array, "N n"], mutant: Float[Array, "N n"], CR: Rates
) -> Float[Array, "N n"]:
    """Take each variable from the mutant with probability CR. A trial may equal its target."""
    return jnp.where(random.uniform(*target.shape) < rates(CR, target), mutant, target)


@accepts_key
def binomial_crossover(
    random: Draws, target: Float[Array, "N n"], mutant: Float[Array, "N n"], CR: Rates
) -> Float[Array, "N n"]:
    """Take each variable from the mutant with probability CR, and always at least one."""
    size, n_var = target.shape
    forced = random.integers(n_var, size, 1) == jnp.arange(n_var, dtype=jnp.int32)[None]
    return jnp.where(forced, mutant, unforced_crossover(random, target, mutant, CR))


@accepts_key
def exponential_crossover(
    random: Draws, target: Float[Array, "N n"], mutant: Float[Array, "N n"], CR: Rates
) -> Float[Array, "N n"]:
    """Take a cyclic run of variables from the mutant, which grows by one with probability CR."""
    size, n_var = target.shape
    offset = (jnp.arange(n_var, dtype=jnp.int32)[None] - random.integers(n_var, size, 1)) % n_var
    log_chance = offset.astype(target.dtype) * jnp.log(rates(CR, target))
    reached = jnp.log(random.uniform(size, 1)) < log_chance
    return jnp.where((offset == 0) | reached, mutant, target)


CROSSOVERS = {
    "binomial": binomial_crossover,
    "exponential": exponential_crossover,
    "unforced": unforced_crossover,
}


def de_mutant(donors: Donors, F: Rates) -> Float[Array, "N n"]:
    return donors[0] + rates(F, donors[0]) * (donors[1] - donors[2])


@accepts_key
def de_rand_1(
    random: Draws, x: Float[Array, "N n"], F: Rates, CR: Rates, crossover: str = "binomial"
) -> Float[Array, "N n"]:
    """Make a DE/rand/1 trial for each row of `x` from three others. It may leave the bounds."""
    donors = distinct(random, len(x), 3, jnp.arange(len(x), dtype=jnp.int32))
    cross = CROSSOVERS[checks.choice("crossover", crossover, CROSSOVERS)]
    return cross(random, x, de_mutant(take(x, donors), F), CR)


def variance_factor(F: Rates, CR: Rates, pop_size: int) -> Rates:
    """Zaharie's ratio of the trials' expected variance to the parents' (Drozdík 2015, eq. 6)."""
    return 2 * F**2 * CR + (CR**2 - 2 * CR) / pop_size + 1

"""Parameter control for differential evolution's F and CR, as compared in Drozdík 2015, ch. 5.

Pass a name or an instance as `DEMO(problem, control=...)`. For a new one, subclass `Control`.
"""

import math
from typing import Generic, NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float, Int

from jmoea.core import checks
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, integer, real, stored_by_position
from jmoea.operators.differential import Rates

__all__ = [
    "JADE2",
    "JDE",
    "MDDE",
    "SAMDE",
    "SPDE",
    "Control",
    "DEMOwSA",
    "OWMOSaDE",
    "Outcome",
    "PDCaDE",
    "Situation",
]

Memory = TypeVar("Memory")
Nothing = tuple[()]
PerIndividual = Float[Array, " N"]

# The values of F that the thesis tunes over.
_F_RANGE = 0.05, 1.5
# At CR = 0, PDCaDE would divide by it, and DEMOwSA could never leave it.
_LEAST_CR = 0.01
# The scale of JADE's and SaDE's distributions around their means.
_SPREAD = 0.1
# A median CR is thus known to 0.01.
_BINS = 50


@stored_by_position
class Parameters(NamedTuple):
    """F and CR: for each individual, or as one row with a column for each variable."""

    F: Float[Array, "*rows"]
    CR: Float[Array, "*rows"]


class Situation(Struct, Generic[Memory]):
    """The information that `Control.draw` may use to choose F and CR.

    Attributes:
        F, CR: The values with which each individual was made.
        donors: The rows from which each mutant will be made.
        x: The population's variables.
        progress: The share of the budget that is used.
        memory: What `start` and `learn` returned.
    """

    F: Float[Array, " N"]
    CR: Float[Array, " N"]
    donors: Int[Array, "3 N"]
    x: Float[Array, "N n"]
    progress: Float[Array, ""]
    memory: Memory


class Outcome(Struct):
    """The result of a generation, for `Control.learn`. `F` and `CR` are each trial's values."""

    F: Float[Array, " N"]
    CR: Float[Array, " N"]
    targets: Population
    trials: Population
    survivors: Population
    generation: Int[Array, ""]


class Control(Struct, Generic[Memory]):
    """The base class of methods that set F and CR during a run.

    Each individual keeps the values that made it, so a self-adaptive method needs only `draw`.
    """

    def first_values(self, random: Draws, size: int) -> tuple[PerIndividual, PerIndividual]:
        """Return the F and CR of each individual in the first population."""
        return _jde_uniform(random.uniform(size)), random.uniform(size)

    def start(self, random: Draws, population: Population) -> Memory:
        """Return the initial memory, which is empty by default."""
        return cast(Memory, ())

    def draw(self, random: Draws, now: Situation[Memory]) -> tuple[Rates, Rates]:
        """Return F and CR for the trials: each a scalar, (N,), or (1, n) for one per variable."""
        raise NotImplementedError

    def learn(self, memory: Memory, outcome: Outcome) -> Memory:
        """Return the memory, updated with the outcome of a generation."""
        return memory


def _jde_uniform(u: Float[Array, " N"]) -> Float[Array, " N"]:
    """From (0, 1) to (0.1, 1), jDE's range in the thesis's Table 3."""
    return 0.1 + 0.9 * u


class MDDE(Control[Nothing]):
    """F and CR decay exponentially over the run. The defaults are this library's own."""

    F0: float = real(default=1.0)
    CR0: float = real(default=0.9, high=1)
    F_decay: float = real(default=1.5)
    CR_decay: float = real(default=1.5)

    def draw(self, random: Draws, now: Situation[Nothing]) -> tuple[Rates, Rates]:
        F = self.F0 * jnp.exp(-self.F_decay * now.progress)
        return F, self.CR0 * jnp.exp(-self.CR_decay * now.progress)


Means = Float[Array, "2"]


class JADE2(Control[Means]):
    """Draws F (Cauchy) and CR (normal) around the means of trials that dominated their targets.

        μ_F  ← μ_F  + c (Σ F² / Σ F - μ_F)        over those trials
        μ_CR ← μ_CR + c (mean CR - μ_CR)

    As in JADE, F is drawn from above 0 and capped at 1, and CR is clipped.
    """

    c: float = real(default=0.1, high=1)

    def start(self, random: Draws, population: Population) -> Means:
        return jnp.full(2, 0.5, population.f.dtype)

    def draw(self, random: Draws, now: Situation[Means]) -> tuple[Rates, Rates]:
        size, (mu_F, mu_CR) = len(now.F), now.memory
        # The angles at which the Cauchy distribution gives 0, and nearly infinity.
        low, high = jnp.arctan(-mu_F / _SPREAD), 0.4999 * jnp.pi
        F = mu_F + _SPREAD * jnp.tan(low + (high - low) * random.uniform(size))
        return jnp.minimum(F, 1), jnp.clip(mu_CR + _SPREAD * random.normal(size), 0, 1)

    def learn(self, memory: Means, outcome: Outcome) -> Means:
        won, F = outcome.trials.dominates(outcome.targets), outcome.F
        means = jnp.stack([(F**2).sum(where=won) / F.sum(where=won), outcome.CR.mean(where=won)])
        return jnp.where(won.any(), memory + self.c * (means - memory), memory)


@stored_by_position
class Successes(NamedTuple):
    """Each mean CR, and per recent step, a histogram of the values that succeeded for it."""

    means: Float[Array, " means"]
    histograms: Int[Array, "period means bins"]


class OWMOSaDE(Control[Successes]):
    """Draws CR around the median of the values that succeeded in the last `period` generations.

    There is one median per objective, and one for trials that improved all objectives. Departures:
    medians come from histograms of 50 bins, and one with no successes stays as it was. The thesis
    does not identify F's distributions; this is SaDE's Normal(0.5, 0.3).
    """

    period: int = integer(default=50)

    def start(self, random: Draws, population: Population) -> Successes:
        count, dtype = population.f.shape[1] + 1, population.f.dtype
        histograms = jnp.zeros((self.period, count, _BINS), jnp.int32)
        return Successes(jnp.full(count, 0.2, dtype), histograms)

    def draw(self, random: Draws, now: Situation[Successes]) -> tuple[Rates, Rates]:
        size, (means, _) = len(now.F), now.memory
        mean = means[random.integers(len(means))]
        low, high = ndtr(-mean / _SPREAD), ndtr((1 - mean) / _SPREAD)
        CR = mean + _SPREAD * ndtri(low + (high - low) * random.uniform(size))
        return 0.5 + 0.3 * random.normal(size), jnp.clip(CR, 0, 1)

    def learn(self, memory: Successes, outcome: Outcome) -> Successes:
        (means, histograms), better = memory, outcome.trials.f < outcome.targets.f
        won = jnp.column_stack([better, better.all(axis=1)]).astype(jnp.int32)
        bins = jnp.minimum((outcome.CR * _BINS).astype(jnp.int32), _BINS - 1)
        counts = jnp.zeros_like(histograms[0]).at[:, bins].add(won.T)
        histograms = histograms.at[outcome.generation % self.period].set(counts)
        below = histograms.sum(axis=0).cumsum(axis=1)
        medians = ((2 * below < below[:, -1:]).sum(axis=1).astype(means.dtype) + 0.5) / _BINS
        is_known = (outcome.generation + 1 >= self.period) & (below[:, -1] > 0)
        return Successes(jnp.where(is_known, medians, means), histograms)


class PDCaDE(Control[Parameters]):
    """Sets F and CR in turn, per variable, so that trials have c times the population's variance.

        c = gamma Var(before selection) / Var(after it)

    It inverts Zaharie's equation, which is `variance_factor`, for F in [1/√N, 2].
    """

    gamma: float = real(default=1.25)

    def start(self, random: Draws, population: Population) -> Parameters:
        least, (u, v) = population.size**-0.5, random.uniform(2, 1, population.x.shape[1])
        return Parameters(F=least + (2 - least) * u, CR=_LEAST_CR + (1 - _LEAST_CR) * v)

    def draw(self, random: Draws, now: Situation[Parameters]) -> tuple[Rates, Rates]:
        return now.memory

    def learn(self, memory: Parameters, outcome: Outcome) -> Parameters:
        (F, CR), size = memory, outcome.targets.size
        before = outcome.targets.x.var(axis=0, keepdims=True)
        after = outcome.survivors.x.var(axis=0, keepdims=True)
        # Capped, as a variable may have collapsed to one value.
        growth = size * (jnp.minimum(self.gamma * before / jnp.maximum(after, 1e-30), 1e6) - 1)
        new_F = jnp.sqrt(jnp.maximum(growth + CR * (2 - CR), 0) / (2 * size * CR))
        b = size * F**2 - 1
        new_CR = jnp.sqrt(b**2 + jnp.maximum(growth, 0)) - b
        return where(
            outcome.generation % 2 == 0,
            Parameters(jnp.clip(new_F, size**-0.5, 2), CR),
            Parameters(F, jnp.clip(new_CR, _LEAST_CR, 1)),
        )


def _mutant(
    values: Float[Array, " N"], donors: Int[Array, "3 N"], scale: Float[Array, " N"]
) -> Float[Array, " N"]:
    a, b, c = take(values, donors)
    return a + scale * (b - c)


class SPDE(Control[Nothing]):
    """F is standard normal, and CR evolves by DE. Outside [0, 1], CR keeps its fractional part."""

    def first_values(self, random: Draws, size: int) -> tuple[PerIndividual, PerIndividual]:
        return random.normal(size), jnp.clip(0.5 + 0.15 * random.normal(size), 0, 1)

    def draw(self, random: Draws, now: Situation[Nothing]) -> tuple[Rates, Rates]:
        F, scale = random.normal(2, len(now.F))
        return F, jnp.abs(_mutant(now.CR, now.donors, scale)) % 1


class JDE(Control[Nothing]):
    """A trial inherits its target's F and CR, or redraws each from [0.1, 1] with chance `tau`."""

    tau_F: float = real(default=0.1, high=1)
    tau_CR: float = real(default=0.1, high=1)

    def draw(self, random: Draws, now: Situation[Nothing]) -> tuple[Rates, Rates]:
        def renewed(values: Array, tau: float) -> Array:
            coin, fresh = random.uniform(2, len(values))
            return jnp.where(coin < tau, _jde_uniform(fresh), values)

        return renewed(now.F, self.tau_F), renewed(now.CR, self.tau_CR)


class DEMOwSA(Control[Nothing]):
    """F and CR are the means over the target and its donors, times log-normal noise.

    Departure: F is clipped to [0.05, 1.5], the range that the thesis tunes over.
    """

    def draw(self, random: Draws, now: Situation[Nothing]) -> tuple[Rates, Rates]:
        def blended(values: Array) -> Array:
            noise = jnp.exp(random.normal(len(values)) / math.sqrt(2 * now.x.shape[1]))
            return (values + take(values, now.donors).sum(axis=0)) / 4 * noise

        return jnp.clip(blended(now.F), *_F_RANGE), jnp.clip(blended(now.CR), _LEAST_CR, 1)


class SAMDE(Control[Nothing]):
    """F and CR evolve by DE's own mutation, scaled by 0.7 to 1. F is clipped as in `DEMOwSA`."""

    def draw(self, random: Draws, now: Situation[Nothing]) -> tuple[Rates, Rates]:
        scale = 0.7 + 0.3 * random.uniform(len(now.F))
        F, CR = (_mutant(values, now.donors, scale) for values in (now.F, now.CR))
        return jnp.clip(F, *_F_RANGE), jnp.clip(CR, 0, 1)


CONTROLS: dict[str, type[Control]] = {
    "mdde": MDDE,
    "jade2": JADE2,
    "ow_mosade": OWMOSaDE,
    "pdcade": PDCaDE,
    "demowsa": DEMOwSA,
    "jde": JDE,
    "samde": SAMDE,
    "spde": SPDE,
}


def as_control(name: str, value: object) -> Control | None:
    if value is None or isinstance(value, Control):
        return value
    return CONTROLS[checks.registered(name, value, CONTROLS)]()

"""Control of DE's F and CR, as compared in Drozdík 2015, ch. 5.

Pass a name or an instance as `DEMO(problem, control=...)`. For a new one, subclass `Control`.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jmoea.core import checks
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, integer, real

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

_F_RANGE = 0.05, 1.5
_BINS = 50


class Situation(Struct):
    """What a control can draw on.

    Attributes:
        F, CR: (N,), the values by which each individual was made.
        donors: (3, N), the rows from which each mutant will be made.
        x: (N, n), the population.
        progress: The share of the budget that is used.
        memory: What `start` and `learn` returned.
    """

    F: Array
    CR: Array
    donors: Array
    x: Array
    progress: Array
    memory: Any


class Outcome(Struct):
    """A finished generation: each trial's `F` and `CR`, and the populations."""

    F: Array
    CR: Array
    targets: Population
    trials: Population
    survivors: Population
    generation: Array


class Control(Struct):
    """A mechanism. Trials carry their values, so a self-adaptive one needs only `draw`."""

    def first_values(self, random: Draws, size: int) -> tuple[Array, Array]:
        """The F and CR that the first population carries."""
        return 0.1 + 0.9 * random.uniform(size), random.uniform(size)

    def start(self, random: Draws, population: Population) -> Any:
        """The first memory."""
        return ()

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        """F and CR for the trials: each a scalar, (N,), or (1, n) for one value per variable."""
        raise NotImplementedError

    def learn(self, memory: Any, outcome: Outcome) -> Any:
        return memory


class MDDE(Control):
    """Both values decay exponentially over the run. The defaults are this library's own."""

    F0: float = real(default=1.0)
    CR0: float = real(default=0.9, high=1)
    F_decay: float = real(default=1.5)
    CR_decay: float = real(default=1.5)

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        return self.F0 * jnp.exp(-self.F_decay * now.progress), self.CR0 * jnp.exp(
            -self.CR_decay * now.progress
        )


class JADE2(Control):
    """Cauchy F and normal CR around means that follow the trials which dominated their targets.

    As in JADE, F is drawn from above 0 and capped at 1, and CR is clipped.
    """

    c: float = real(default=0.1, high=1)

    def start(self, random: Draws, population: Population) -> Any:
        return jnp.full(2, 0.5, population.f.dtype)

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        size, (F, CR) = len(now.F), now.memory
        at_zero = jnp.arctan(-F / 0.1)
        F += 0.1 * jnp.tan(at_zero + (0.4999 * jnp.pi - at_zero) * random.uniform(size))
        return jnp.minimum(F, 1), jnp.clip(CR + 0.1 * random.normal(size), 0, 1)

    def learn(self, memory: Any, outcome: Outcome) -> Any:
        won, F = outcome.trials.dominates(outcome.targets), outcome.F
        means = jnp.stack([(F**2).sum(where=won) / F.sum(where=won), outcome.CR.mean(where=won)])
        return jnp.where(won.any(), memory + self.c * (means - memory), memory)


class OWMOSaDE(Control):
    """One mean CR per objective and one for all: the median of its successes in `period` steps.

    Departures: medians come from histograms of 50 bins, and a mean with no successes stays. The
    thesis does not identify F's distributions; this is SaDE's Normal(0.5, 0.3).
    """

    period: int = integer(default=50)

    def start(self, random: Draws, population: Population) -> Any:
        count, dtype = population.f.shape[1] + 1, population.f.dtype
        return jnp.full(count, 0.2, dtype), jnp.zeros((self.period, count, _BINS), jnp.int32)

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        size, means = len(now.F), now.memory[0]
        mean = means[random.integers(len(means))]
        low, high = ndtr(-mean / 0.1), ndtr((1 - mean) / 0.1)
        CR = mean + 0.1 * ndtri(low + (high - low) * random.uniform(size))
        return 0.5 + 0.3 * random.normal(size), jnp.clip(CR, 0, 1)

    def learn(self, memory: Any, outcome: Outcome) -> Any:
        (means, history), better = memory, outcome.trials.f < outcome.targets.f
        won = jnp.column_stack([better, better.all(axis=1)]).astype(jnp.int32)
        bins = jnp.minimum((outcome.CR * _BINS).astype(jnp.int32), _BINS - 1)
        counts = jnp.zeros_like(history[0]).at[:, bins].add(won.T)
        history = history.at[outcome.generation % self.period].set(counts)
        below = history.sum(axis=0).cumsum(axis=1)
        medians = ((2 * below < below[:, -1:]).sum(axis=1).astype(means.dtype) + 0.5) / _BINS
        return jnp.where(
            (outcome.generation + 1 >= self.period) & (below[:, -1] > 0), medians, means
        ), history


class PDCaDE(Control):
    """Per variable, F and CR in turn are set to restore `gamma` times the variance just lost.

    It inverts Zaharie's equation, which is `variance_factor`.
    """

    gamma: float = real(default=1.25)

    def start(self, random: Draws, population: Population) -> Any:
        least, (u, v) = population.size**-0.5, random.uniform(2, 1, population.x.shape[1])
        return least + (2 - least) * u, 0.01 + 0.99 * v

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        return now.memory

    def learn(self, memory: Any, outcome: Outcome) -> Any:
        (F, CR), size = memory, outcome.targets.size
        before, after = (
            p.x.var(axis=0, keepdims=True) for p in (outcome.targets, outcome.survivors)
        )
        growth = size * (jnp.minimum(self.gamma * before / jnp.maximum(after, 1e-30), 1e6) - 1)
        new_F = jnp.sqrt(jnp.maximum(growth + CR * (2 - CR), 0) / (2 * size * CR))
        b = size * F**2 - 1
        new_CR = jnp.sqrt(b**2 + jnp.maximum(growth, 0)) - b
        updates = (jnp.clip(new_F, size**-0.5, 2), CR), (F, jnp.clip(new_CR, 0.01, 1))
        return where(outcome.generation % 2 == 0, *updates)


def _mutant(values: Array, donors: Array, scale: Array) -> Array:
    a, b, c = take(values, donors)
    return a + scale * (b - c)


class SPDE(Control):
    """F is standard normal, and CR evolves by DE. Outside [0, 1], CR keeps its fractional part."""

    def first_values(self, random: Draws, size: int) -> tuple[Array, Array]:
        return random.normal(size), jnp.clip(0.5 + 0.15 * random.normal(size), 0, 1)

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        F, scale = random.normal(2, len(now.F))
        return F, jnp.abs(_mutant(now.CR, now.donors, scale)) % 1


class JDE(Control):
    """A trial inherits its target's values, or with chance `tau` draws them from [0.1, 1]."""

    tau_F: float = real(default=0.1, high=1)
    tau_CR: float = real(default=0.1, high=1)

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        def renewed(values: Array, tau: float) -> Array:
            coin, fresh = random.uniform(2, len(values))
            return jnp.where(coin < tau, 0.1 + 0.9 * fresh, values)

        return renewed(now.F, self.tau_F), renewed(now.CR, self.tau_CR)


class DEMOwSA(Control):
    """The mean of target and donors, times log-normal noise. We clip F to the range tuned."""

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        def blended(values: Array) -> Array:
            noise = jnp.exp(random.normal(len(values)) / math.sqrt(2 * now.x.shape[1]))
            return (values + take(values, now.donors).sum(axis=0)) / 4 * noise

        return jnp.clip(blended(now.F), *_F_RANGE), jnp.clip(blended(now.CR), 0.01, 1)


class SAMDE(Control):
    """Both values evolve by DE, with a scale from [0.7, 1]. We clip F to the range tuned."""

    def draw(self, random: Draws, now: Situation) -> tuple[Any, Any]:
        scale = 0.7 + 0.3 * random.uniform(len(now.F))
        F, CR = (_mutant(values, now.donors, scale) for values in (now.F, now.CR))
        return jnp.clip(F, *_F_RANGE), jnp.clip(CR, 0, 1)


CONTROLS = {
    "mdde": MDDE,
    "jade2": JADE2,
    "ow_mosade": OWMOSaDE,
    "pdcade": PDCaDE,
    "demowsa": DEMOwSA,
    "jde": JDE,
    "samde": SAMDE,
    "spde": SPDE,
}


def as_control(name: str, value: Any) -> Control | None:
    if value is None or isinstance(value, Control):
        return value
    return CONTROLS[checks.registered(name, value, CONTROLS)]()

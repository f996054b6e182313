"""A process for each output, whose hyperparameters follow the data a few steps at a time."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jmoea.core.struct import Struct, zeros_like_result
from jmoea.numerics.gaussian_process.process import (
    Hyperparameters,
    Output,
    Posterior,
    Sites,
    condition,
    prior,
)

# In logarithms. Steps never vanish, as the optimum moves with each new point.
_FIRST_STEP, _LEAST_STEP, _LONGEST_STEP = 0.2, 0.03, 0.7
_GROWTH, _SHRINKAGE = 1.3, 0.5
# Hyperparameters stay within so many of their prior's deviations.
_REACH = 4.0


class Fit(Struct):
    """Rprop (Riedmiller and Braun 1993), which needs no scale. `moves` are its last steps."""

    theta: Hyperparameters
    moves: Hyperparameters

    @classmethod
    def at_prior(cls, outputs: int, d: int) -> "Fit":
        theta = jax.tree.map(lambda a: jnp.broadcast_to(a, (outputs, *a.shape)), prior(d)[0])
        return cls(theta, jax.tree.map(lambda a: jnp.full_like(a, _FIRST_STEP), theta))

    def _stepped(self, gradient: Hyperparameters) -> "Fit":
        def move(last: Array, slope: Array) -> Array:
            length = jnp.abs(last) * jnp.where(last * slope < 0, _GROWTH, _SHRINKAGE)
            return -jnp.sign(slope) * jnp.clip(length, _LEAST_STEP, _LONGEST_STEP)

        def moved(value: Array, move: Array, mean: Array, deviation: Array) -> Array:
            return jnp.clip(value + move, mean - _REACH * deviation, mean + _REACH * deviation)

        moves = jax.tree.map(move, self.moves, gradient)
        return Fit(jax.tree.map(moved, self.theta, moves, *prior(len(gradient.lengths))), moves)

    def improved(
        self, sites: Sites, outputs: Output, steps: Int[Array, ""]
    ) -> tuple["Fit", Posterior]:
        """After so many steps for each output; and the posteriors from before the last."""

        def improve(task: tuple[Fit, Output]) -> tuple[Fit, Posterior]:
            fit, output = task

            def step(_: Array, carry: tuple[Fit, Posterior]) -> tuple[Fit, Posterior]:
                posterior, gradient = conditioned(carry[0].theta, sites, output)
                return carry[0]._stepped(gradient), posterior

            blank, _ = zeros_like_result(lambda: conditioned(fit.theta, sites, output))
            return lax.fori_loop(0, steps, step, (fit, blank))

        conditioned = jax.jit(condition)  # so that it is traced once
        return lax.map(improve, (self, outputs))

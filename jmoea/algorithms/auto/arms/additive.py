"""A guess at what a discrete move does: each feature of a design adds its own part."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.core.population import take, where
from jmoea.core.struct import Struct
from jmoea.numerics.linear import exact

Features = Int[Array, "k p"]

_LEARNING_RATE = 0.1
# A greater error is a failure or a penalty, and its square would overflow.
_HUGE = 1e18


class AdditiveModel(Struct):
    """value(child) - value(parent) ≈ Σ effects[child's features] - Σ effects[parent's features].

    Attributes:
        effects: For each feature, on each objective and constraint.
        error: The recent mean size of its mistakes.
    """

    effects: Float[Array, "features w"]
    error: Float[Array, " w"]

    @classmethod
    def empty(cls, count: int, values: Float[Array, " w"]) -> "AdditiveModel":
        return cls(jnp.zeros((count, len(values)), values.dtype), jnp.zeros_like(values))

    def totals(self, features: Features) -> Float[Array, "k w"]:
        return jnp.stack([take(column, features).sum(axis=1) for column in self.effects.T], axis=1)

    def taught(
        self, children: Features, parents: Features, changes: Float[Array, "k w"]
    ) -> "AdditiveModel":
        """One step of SART (Andersen and Kak 1984): a mistake is shared by the changed features."""
        rows = jnp.arange(len(children), dtype=jnp.int32)[:, None]
        none = jnp.zeros((len(children), len(self.effects)), self.effects.dtype)
        changed = none.at[rows, children].add(1).at[rows, parents].add(-1)
        mistakes = changes - (self.totals(children) - self.totals(parents))
        usable = (jnp.abs(mistakes) < _HUGE).all(axis=1)
        changed, mistakes = where(usable, changed, 0), where(usable, mistakes, 0)
        per_child, per_feature = (jnp.maximum(jnp.abs(changed).sum(axis), 1) for axis in (1, 0))
        steps = exact("kd,kw->dw", changed, mistakes / per_child[:, None]) / per_feature[:, None]
        error = self.error + _LEARNING_RATE * (jnp.abs(mistakes).mean(axis=0) - self.error)
        return AdditiveModel(self.effects + steps, error)

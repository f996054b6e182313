"""Driving any optax optimiser, line searches included, at one evaluation per iteration."""

import functools
from enum import Enum
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.core.arrays import Count
from jmoea.core.population import where
from jmoea.core.struct import Struct

if TYPE_CHECKING:
    from optax import GradientTransformation, OptState

Parameters = Float[Array, "k n"]

# A line search ends after this many trials. optax's own limit is lower, unless the user raised it.
_MOST_TRIALS = 24


class Needs(Enum):
    """The keyword arguments that an optimiser's `update` requires."""

    GRADIENT = ()
    VALUE = ("value",)
    LINE_SEARCH = ("value", "grad", "value_fn")


def update(
    optimiser: "GradientTransformation",
    needs: Needs,
    state: "OptState",
    params: Parameters,
    gradient: Parameters,
    value: Float[Array, ""],
    value_fn: object = None,
) -> tuple[Parameters, "OptState"]:
    """The step and the next state, whose types are those of `state`."""

    def bowl(trial: Array) -> Array:
        return value + (gradient * (trial - params) + (trial - params) ** 2).sum()

    known = {"value": value, "grad": gradient, "value_fn": value_fn or bowl}
    step, new = optimiser.update(gradient, state, params, **{k: known[k] for k in needs.value})
    return step, jax.tree.map(lambda a, old: jnp.asarray(a, jnp.result_type(old)), new, state)


@functools.lru_cache(maxsize=64)
def needs_of(optimiser: "GradientTransformation") -> Needs:
    """What the optimiser must be given. One that cannot work here is refused by name."""
    params, names = np.zeros((8, 8), jnp.result_type(float)), "the optimiser"

    def first_step(needs: Needs) -> Array:
        at, slope = jnp.asarray(params), jnp.ones_like(params)
        return update(optimiser, needs, optimiser.init(at), at, slope, slope[0, 0])[0]

    cause = ""
    for needs in Needs:
        try:
            with jax.core.eval_context():
                names = ", ".join(dict.fromkeys(_parts(jax.eval_shape(optimiser.init, params))))
                uphill = (np.asarray(jax.jit(first_step, static_argnums=0)(needs)) > 0).all()
        except (TypeError, ValueError, AttributeError, KeyError) as error:
            if not cause or "unexpected keyword" not in str(error):
                cause = f"it needs more than values and gradients ({str(error).splitlines()[0]})"
            continue
        if not uphill:
            return needs
        cause = "alone, it steps uphill. Chain it to one, as in optax.chain(optax.adam(0.01), ...)"
        break
    raise ValueError(f"optimiser ({names or 'stateless'}) cannot be used: {cause}")


def _parts(state: "OptState") -> list[str]:
    if not isinstance(state, tuple | list):
        return []
    own = [type(state).__name__.removesuffix("State")] if hasattr(state, "_fields") else []
    return [name for name in own if name != "Empty"] + [n for part in state for n in _parts(part)]


class LineSearch(Struct):
    """An ask-and-tell form of an optimiser whose `update` would call the objectives.

    Its line search is replayed on the trials made so far. At a point that is not among them it
    is told of a perfect value, so it stops there, and its step shows which point it wants next.
    Each trial is thus evaluated, corrected, archived and charged like any other.

    Row 0 of the arrays is where the line starts, and `request` is what is being evaluated.
    """

    state: "OptState"
    params: Float[Array, "t k n"]
    values: Float[Array, " t"]
    gradients: Float[Array, "t k n"]
    count: Int[Array, ""]
    request: Parameters

    @classmethod
    def start(cls, optimiser: "GradientTransformation", params: Parameters) -> "LineSearch":
        rows = jnp.zeros((_MOST_TRIALS + 1, *params.shape), params.dtype)
        state, values = optimiser.init(params), rows[:, 0, 0]
        return cls(state, rows, values, gradients=rows, count=jnp.int32(0), request=params)

    def _with(
        self, row: Count, params: Parameters, value: Float[Array, ""], gradient: Parameters
    ) -> Self:
        return self.replace(
            params=self.params.at[row].set(params),
            values=self.values.at[row].set(value),
            gradients=self.gradients.at[row].set(gradient),
            count=jnp.asarray(row + 1, jnp.int32),
        )

    def _matches(self, params: Parameters) -> Bool[Array, " t"]:
        rounding = 4 * jnp.finfo(params.dtype).eps * (jnp.abs(params) + jnp.abs(self.params[0]))
        same = (jnp.abs(self.params - params[None]) <= rounding[None]).all(axis=(1, 2))
        rows = jnp.arange(len(same))
        return same & (rows > 0) & (rows < self.count)

    def _replayed(self, optimiser: "GradientTransformation") -> tuple[Parameters, "OptState"]:
        start, value, gradient = self.params[0], self.values[0], self.gradients[0]

        def value_fn(trial: Parameters) -> Float[Array, ""]:
            plain = lax.stop_gradient(trial)
            matches = self._matches(plain)
            row = matches.argmax()
            seen = self.values[row] + (self.gradients[row] * (trial - plain)).sum()
            perfect = value - 1 - jnp.abs((gradient * (plain - start)).sum())
            return jnp.where(matches.any(), seen, perfect)

        return update(optimiser, Needs.LINE_SEARCH, self.state, start, gradient, value, value_fn)

    def advance(
        self,
        optimiser: "GradientTransformation",
        params: Parameters,
        value: Float[Array, ""],
        gradient: Float[Array, "k n"],
    ) -> tuple[Self, Bool[Array, ""], Parameters]:
        """Learn the request's result, found at `params`. Also gives whether a new line starts
        there, and the next step from the line's start.
        """

        def replay(search: Self, _: None) -> tuple[Self, tuple[Array, Array]]:
            step, state = search._replayed(optimiser)
            wanted = search.params[0] + step
            ends = search._matches(wanted)[search.count - 1] | (search.count > _MOST_TRIALS)
            restarted = search.replace(state=state)._with(0, params, value, gradient)
            return where(ends, restarted, search.replace(request=wanted)), (ends, step)

        # Twice, as the end of one line is followed at once by the first trial of the next.
        told = self._with(self.count, self.request, value, gradient)
        search, (ends, steps) = lax.scan(replay, told, length=2)
        return search, ends[0] | (self.count == 0), steps[1]

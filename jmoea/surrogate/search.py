"""Finding where the acquisition is greatest: sample near the front, then climb."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jmoea.core.population import join, take, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws, with_draws
from jmoea.local_search.linear import finite
from jmoea.operators.variation import mutated_discrete
from jmoea.surrogate.acquisition import Acquisition, Prospects
from jmoea.surrogate.features import from_unit_box, in_unit_box, ordered_columns
from jmoea.surrogate.history import Survey
from jmoea.surrogate.process import K

_CANDIDATES, _CLIMBERS, _STEPS = K.get("cand", 128), K.get("climbers", 4), K.get("steps", 25)
# Of the candidates, these shares start between two members, and anywhere.
_BETWEEN, _ANYWHERE = 0.5, 0.25
# About so many variables of a candidate move (Regis and Shoemaker 2013).
_MOVED = 20


def _valid(problem: ProblemBase, u: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """The nearest designs. Gradients pass through the rounding."""
    if not problem.is_discrete:
        return u
    rounded = in_unit_box(problem, problem.repair(from_unit_box(problem, u)))
    return u + lax.stop_gradient(rounded - u)


def _candidates(
    problem: ProblemBase, survey: Survey, radius: Float[Array, ""], count: int, random: Draws
) -> tuple[Float[Array, "k n"], Float[Array, "k n"]]:
    """Points in the unit box, and the centres of their trust regions."""
    ordered, n = ordered_columns(problem)[None], problem.n_var
    rows = survey.order[random.integers(survey.leaders, 2, count)]
    parents, mates = take(survey.history.points.x, rows)
    if problem.is_discrete:
        prob = 1 / (~problem.is_kind("real")).sum().item()
        parents = jnp.where(ordered, parents, mutated_discrete(random, problem, parents, prob))
    parents, mates = in_unit_box(problem, parents), in_unit_box(problem, mates)
    kind, share, scale, chance = random.uniform(4, count, 1)
    centres = parents + jnp.where(ordered & (kind < _BETWEEN), share**2 * (mates - parents), 0)
    moves = random.uniform(count, n) < jnp.maximum(chance * min(_MOVED / n, 1), 1 / n)
    steps = jnp.where(moves, 30**-scale, 0)
    steps = radius * jnp.where(kind > 1 - _ANYWHERE, 1, steps) * (2 * random.uniform(count, n) - 1)
    return jnp.clip(centres + jnp.where(ordered, steps, 0), 0, 1), centres


def _climbed(
    acquisition: Acquisition, starts: Prospects, centres: Float[Array, "k n"], radius: Float[Array, ""]
) -> Prospects:
    """The best that each start meets within its trust region."""
    problem = acquisition.problem
    free = ordered_columns(problem)[None]
    lower, upper = jnp.maximum(centres - radius, 0), jnp.minimum(centres + radius, 1)
    lower, upper = jnp.minimum(lower, starts.u), jnp.maximum(upper, starts.u)

    def total(u: Array) -> tuple[Array, tuple[Prospects, Array]]:
        prospects = acquisition.prospects(_valid(problem, u))
        values = acquisition.value(prospects, acquisition.front)
        return values.sum(), (prospects, values)

    def step(carry, rate):
        u, first, second, best, highest = carry
        gradient, (prospects, values) = jax.grad(total, has_aux=True)(u)
        best, highest = where(values > highest, (prospects, values), (best, highest))
        gradient = jnp.where(free, finite(gradient), 0)
        gradient = jnp.where(jnp.where(gradient < 0, u <= lower, u >= upper), 0, gradient)
        gradient /= jnp.abs(gradient).max(axis=1, keepdims=True) + 1e-20
        b1, b2 = K.get("b1", 0.7), 0.9
        first, second = b1 * first + (1 - b1) * gradient, b2 * second + (1 - b2) * gradient**2
        u = jnp.clip(u + rate * first / (jnp.sqrt(second) + K.get("eps", 0.03)), lower, upper)
        return (u, first, second, best, highest), None

    rates = jnp.minimum(radius, K.get("rmax", 0.5)) * jnp.asarray(np.geomspace(*K.get("rates", (0.3, 0.01)), _STEPS), radius.dtype)
    zeros = jnp.zeros_like(starts.u)
    first = starts.u, zeros, zeros, starts, jnp.full_like(starts.log_chance, -jnp.inf)
    return lax.scan(step, first, rates)[0][3]


def best_batch(
    acquisition: Acquisition, radius: Float[Array, ""], asked: Float[Array, "k n"], key: Array
) -> Float[Array, "k n"]:
    """As many points as were `asked` for last, which may still be under way."""
    problem, size = acquisition.problem, len(asked)
    climbers = _CLIMBERS + 2 * (size - 1)
    count = max(_CANDIDATES, 4 * climbers)
    u, centres = with_draws(key, partial(_candidates, problem, acquisition.survey, radius, count))
    both = acquisition.prospects(jnp.vstack([_valid(problem, u), in_unit_box(problem, asked)]))
    sampled, acquisition = take(both, slice(count)), acquisition.expecting(take(both, slice(count, None)))
    starts, centres = take((sampled, centres), acquisition.best(sampled, climbers))
    found = _climbed(acquisition, starts, centres, radius)
    found = found if size == 1 else join(found, starts)
    return from_unit_box(problem, found.u[acquisition.best(found, size)])

"""The arm that learns a covariance, and restarts."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.arms.arm import Arm, Request, View
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws
from jmoea.core.struct import Struct
from jmoea.local_search.derivatives import Gradients
from jmoea.local_search.scouts import SoftChebyshev
from jmoea.operators.adaptation import Gaussian
from jmoea.operators.mating import tournament
from jmoea.surrogate.features import from_unit_box, in_unit_box
from jmoea.surrogate.process import K

_MOST_VARIABLES = 100
_EVALUATIONS_PER_VARIABLE = 300
_LARGEST_GENERATION = K.get("lmax", 400)
_WIDE, _NARROWEST = K.get("wide", 0.2), K.get("narrow", 0.01)
_SHARES = K.get("shares", (0.15, 0.5))


class Descent(Struct):
    gaussian: Gaussian
    x: Float[Array, " n"]
    goal: SoftChebyshev
    size: Int[Array, ""]
    record: Float[Array, ""]
    best: Float[Array, ""]
    idle: Int[Array, ""]


class Restarts(Struct):
    descent: Descent
    ended: Bool[Array, ""]
    launches: Int[Array, ""]
    usefulness: Float[Array, ""]
    z: Float[Array, "samples d"]
    values: Float[Array, " samples"]
    asked: Int[Array, ""]
    told: Int[Array, ""]
    stale: Int[Array, ""]


def _folded(u: Float[Array, "k d"]) -> Float[Array, "k d"]:
    return jnp.abs(u - 2 * jnp.round(u / 2))


class Covariance(Arm[Restarts]):
    name = "covariance"

    @property
    def _reals(self) -> Int[np.ndarray, " d"]:
        return np.flatnonzero(self.problem.is_kind("real"))

    def applies(self, budget: float | Array) -> bool | Array:
        d = len(self._reals)
        suits = 2 <= d <= _MOST_VARIABLES and not self.problem.n_constraints
        return suits and budget >= _EVALUATIONS_PER_VARIABLE * d

    def _batches(self, samples: int) -> int:
        return -(-samples // self.size)

    def _launch(self, view: View, row: Array, aside: Array, sigma: Array, size: Array) -> Descent:
        start = view.population.take(row)
        mean = in_unit_box(self.problem, start.x)[0, self._reals]
        target = jnp.where(start.feasible[:, None], start.f, 0) + aside * view.span[None]
        goal = SoftChebyshev(target=target, scale=view.span[None] * K.get("soft", 1))
        infinity = jnp.full_like(sigma, jnp.inf)
        return Descent(Gaussian.around(mean, sigma), start.x[0], goal, size, self._values(goal, view.population).min(), infinity, jnp.int32(0))

    def _values(self, goal: SoftChebyshev, points: Population) -> Float[Array, " k"]:
        values = goal.value(points.f)
        return jnp.where(jnp.isfinite(values), values, jnp.inf)

    def start(self, view: View) -> Restarts:
        zero, one = jnp.int32(0), jnp.ones((), self.problem.dtype)
        rows = (self._batches(_LARGEST_GENERATION) + 1) * self.size
        return Restarts(
            descent=self._launch(view, zero[None], 0 * one, one, zero),
            ended=jnp.array(True),
            launches=zero,
            usefulness=one,
            z=jnp.zeros((rows, len(self._reals)), one.dtype),
            values=jnp.zeros(rows, one.dtype),
            asked=zero,
            told=zero,
            stale=zero,
        )

    def propose(self, memory: Restarts, view: View, random: Draws) -> tuple[Request, Restarts]:
        d = len(self._reals)
        is_wide = memory.launches % K.get("every", 2) == 0
        u = random.uniform(2)
        sigma = jnp.where(is_wide, _WIDE, _WIDE * (_NARROWEST / _WIDE) ** u[0])
        least = self._batches(K.get("l0", 3) * (4 + int(3 * math.log(d))))
        doublings = jnp.minimum(memory.launches // K.get("dbl", 2), 10)
        batches = jnp.where(is_wide, jnp.minimum(least << doublings, self._batches(_LARGEST_GENERATION)), least)
        row = tournament(random, view.standing, 1, 4)
        aside = K.get("aside", 0.2) * random.normal(1, self.problem.n_obj)
        if K.get("knee", 1):
            knee = view.unit.max(axis=1).argmin().astype(jnp.int32)[None]
            row, aside = where(memory.launches == 0, (knee, 0 * aside), (row, aside))
        fresh = self._launch(view, row, aside, sigma, batches * self.size)
        descent = where(memory.ended, fresh, memory.descent)
        z = random.normal(self.size, d)
        u = jnp.zeros((self.size, self.problem.n_var), z.dtype).at[:, self._reals].set(_folded(descent.gaussian.points(z)))
        x = jnp.where(self.problem.is_kind("real")[None], from_unit_box(self.problem, u), descent.x[None])
        return Request(x), memory.replace(
            descent=descent,
            ended=jnp.array(False),
            launches=memory.launches + memory.ended.astype(jnp.int32),
            z=lax.dynamic_update_slice_in_dim(memory.z, z, memory.asked, 0),
            asked=memory.asked + self.size,
        )

    def _next_generation(self, memory: Restarts, view: View) -> Restarts:
        descent, d = memory.descent, len(self._reals)
        gaussian = descent.gaussian.adapted(memory.z, memory.values, memory.told)
        is_sample = (jnp.arange(len(memory.z), dtype=jnp.int32) < memory.told) & jnp.isfinite(memory.values)
        best = jnp.where(is_sample, memory.values, jnp.inf).min()
        spread = jnp.where(is_sample, memory.values - best, 0).sum() / memory.told.astype(best.dtype)
        idle = jnp.where(best < descent.best, 0, descent.idle + 1)
        behind = best - self._values(descent.goal, view.population).min()
        ended = ~(spread > jnp.maximum(K.get("tol", 1e-4), K.get("hope", 0.2) * behind)) | (idle > K.get("pat", 20) + 30 * d // descent.size)
        ended |= ~(gaussian.deviations.max() < 2)
        best = jnp.minimum(best, descent.best)
        useful = (best < descent.record - K.get("lead", 1e-3)).astype(best.dtype)
        return memory.replace(
            descent=descent.replace(gaussian=gaussian, best=best, idle=idle),
            ended=ended,
            usefulness=memory.usefulness + jnp.where(ended, 0.3 * (useful - memory.usefulness), 0),
            asked=jnp.int32(0),
            told=jnp.int32(0),
            stale=memory.asked - memory.told,
        )

    def learn(self, memory: Restarts, view: View, points: Population, gradients: Gradients | None) -> Restarts:
        values = self._values(memory.descent.goal, points)
        told = memory.replace(
            values=lax.dynamic_update_slice_in_dim(memory.values, values, memory.told, 0),
            told=memory.told + jnp.where(memory.stale > 0, 0, self.size),
            stale=jnp.maximum(memory.stale - self.size, 0),
        )
        return lax.cond(told.told >= told.descent.size, lambda: self._next_generation(told, view), lambda: told)

    def claim(self, memory: Restarts, population: Population) -> Float[Array, ""]:
        return _SHARES[0] + (_SHARES[1] - _SHARES[0]) * memory.usefulness

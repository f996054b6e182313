"""Bayesian optimisation as a part: it observes any evaluations, and proposes a batch."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, static
from jmoea.operators.variation import ordered_only
from jmoea.surrogate.acquisition import Acquisition
from jmoea.surrogate.features import count_features, features, in_unit_box
from jmoea.surrogate.fitting import Fit
from jmoea.surrogate.history import History, Survey, count_limits
from jmoea.surrogate.process import K, Sites
from jmoea.surrogate.search import best_batch

CAPACITY = K.get("cap", 128)
_REMEMBERED = 4
# The very middle is often 0, where functions are singular.
_OFF_CENTRE = K.get('off', 0.1)
_STEPS_PER_POINT, _MOST_STEPS = K.get("fit", 2), 40


def with_centre(problem: ProblemBase, x: Float[Array, "N n"]) -> Float[Array, "N n"]:
    """Random points, with the last moved near the middle of the box, which a trend needs most."""
    middle = problem.lower[None] / 2 + problem.upper[None] / 2
    last = ordered_only(problem, middle + _OFF_CENTRE * (x[-1:] - middle), x[-1:])
    return x.at[-1:].set(problem.repair(last))


class Model(Struct):
    """Attributes:
    spare: The history's rows, in the order in which new points take them.
    unfitted: The points that have come since the last fit.
    radius: Half the side of a trust region, in the unit box.
    """

    history: History
    spare: Int[Array, " H"]
    fit: Fit
    unfitted: Int[Array, ""]
    radius: Float[Array, ""]
    success: Float[Array, ""]
    asked: Float[Array, "k n"]


class BayesianSearch(Struct):
    problem: ProblemBase
    size: int = static()
    capacity: int = static(default=CAPACITY)

    @property
    def memory(self) -> int:
        return _REMEMBERED * self.capacity

    def start(self, first: Population) -> Model:
        problem, rows = self.problem, _REMEMBERED * self.capacity
        first = first.with_constraints(problem.n_constraints)
        d = count_features(problem)
        empty = Model(
            history=History.empty(first, rows),
            spare=jnp.arange(rows, dtype=jnp.int32),
            fit=Fit.at_prior(problem.n_obj + count_limits(problem), d),
            unfitted=jnp.int32(0),
            success=jnp.ones((), problem.dtype),
            asked=jnp.broadcast_to(first.x[0], (self.size, problem.n_var)),
            radius=jnp.asarray(min(1, K.get("r0", 4) / d), problem.dtype),
        )
        return self.observe(empty, first, jnp.ones(first.size, bool))

    def observe(self, model: Model, points: Population, given: Bool[Array, " k"]) -> Model:
        count = given.sum(dtype=jnp.int32)
        return model.replace(
            history=model.history.adding(points, given, model.spare),
            spare=jnp.roll(model.spare, -count),
            unfitted=model.unfitted + count,
        )

    def judged(self, model: Model, points: Population) -> Model:
        """With its trust regions resized by how its own points fared, before they are observed."""
        held = model.history.points
        covered = (held.feasible_f[:, None] <= points.f[None]).all(axis=2).any(axis=0)
        success = jnp.where(points.feasible, ~covered, points.violation < held.violation.min())
        d = count_features(self.problem)
        rate = success.astype(model.radius.dtype).mean() - K.get("target", 0.5)
        radius = model.radius * jnp.exp(K.get("damp", 0.4) * min(points.size, 3) * rate)
        top = min(1, K.get("r1", 4) / d)
        average = model.success + min(0.05 * points.size, 0.5) * (rate + K.get('target', 0.5) - model.success)
        return model.replace(success=average, radius=jnp.where(radius < K.get("rmin", 0.005), top, jnp.minimum(radius, top)))

    def propose(self, model: Model, random: Draws) -> tuple[Float[Array, "k n"], Model]:
        lots = random.uniform(len(model.spare))
        return self._proposed(model, lots, random.key(), random.key())

    # Compiled apart, so that the dry run which counts a step's draws does not trace it again.
    @jax.jit
    def _proposed(
        self, model: Model, lots: Float[Array, " H"], rays_key: Array, search_key: Array
    ) -> tuple[Float[Array, "k n"], Model]:
        problem, history = self.problem, model.history
        survey = Survey.of(problem, history, lots)
        rows = survey.modelled(self.capacity)
        seen = features(problem, in_unit_box(problem, history.points.x))
        sites, outputs = Sites.at(seen[rows]), survey.outputs(rows, problem.n_obj)
        steps = jnp.minimum(_STEPS_PER_POINT * model.unfitted, _MOST_STEPS)
        fit, posteriors = model.fit.improved(sites, outputs, jnp.full(len(outputs.y), steps))
        acquisition = Acquisition.of(problem, survey, posteriors, seen, sites.features, outputs, rays_key)
        x = best_batch(acquisition, model.radius, model.asked, search_key)
        return x, model.replace(fit=fit, asked=x, unfitted=jnp.int32(0), spare=survey.order[::-1])

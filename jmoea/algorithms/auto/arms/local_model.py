"""The arm that takes trust-region steps on quadratic models."""

import os

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Origin, Proposal
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.arrays import Number
from jmoea.core.population import Population, take
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import Struct
from jmoea.numerics.box import in_widths, room, widths
from jmoea.numerics.projection import projected
from jmoea.numerics.quadratic import Quadratic, fitted
from jmoea.numerics.trust_region import best_move
from jmoea.pareto.geometry import squared_distances

P = dict(R0=0.4, R1=2.5, S0=.05, S1=1., BLUR=4., NN=1., NS=.3, NP=.3, LF=2000., LS=.6, LE=.4, G=1., KK=1., SP=1., TG=.4, RS=1., AUG=.02, EXT=.1, PICK=1., MIX=0., TOL=.1, X=0., Y=0.)
def T(name, default):
    return float(os.environ.get(name, default))

_REMEMBERED, _FEWEST_FITTED, _MOST_FITTED = 1024, 48, 256
_MOST_VARIABLES, _MOST_ENTRIES = 100, 10**6


class Evaluated(Struct):
    """The latest points of all arms, and the Hessians of the last fit.

    Attributes:
        y: The objectives, then the constraints. Empty rows are infinite.
        count: How many points have come. The next takes the row of the oldest.
    """

    x: Float[Array, "H n"]
    y: Float[Array, "H o"]
    count: Int[Array, ""]
    hessian: Float[Array, "o n n"]
    success: Float[Array, ""]
    p: dict
    radius: Float[Array, ""]
    slack: Float[Array, " c"]


def _outputs(points: Population) -> Float[Array, "k o"]:
    return jnp.hstack([points.f, points.signed])


def _log_uniform(random: Draws, ends: tuple[float, float], count: int) -> Float[Array, " count"]:
    return ends[0] * (ends[1] / ends[0]) ** random.uniform(count)


class LocalModel(Arm[Evaluated]):
    name = "local_model"

    @property
    def _n_outputs(self) -> int:
        return self.problem.n_obj + self.problem.n_constraints

    @property
    def _fitted_points(self) -> int:
        n = self.problem.n_var
        return int(min(max(n * (n + 3) * T("KF", 1), _FEWEST_FITTED), T("KM", _MOST_FITTED)))

    def applies(self, budget: Number) -> bool:
        n = self.problem.n_var
        is_small = n <= _MOST_VARIABLES and self._n_outputs * n**2 <= _MOST_ENTRIES
        return is_small and bool(self.problem.is_kind("real").any())

    def start(self, view: View) -> Evaluated:
        n, dtype = self.problem.n_var, self.problem.dtype
        empty = Evaluated(
            x=jnp.zeros((_REMEMBERED, n), dtype),
            y=jnp.full((_REMEMBERED, self._n_outputs), jnp.inf, dtype),
            count=jnp.int32(0),
            hessian=jnp.zeros((self._n_outputs, n, n), dtype),
            success=jnp.ones((), dtype),
            radius=jnp.asarray(0.1 * n**0.5, dtype),
            slack=jnp.zeros(self.problem.n_constraints, dtype),
            p={k: jnp.asarray(T(k, v), dtype) for k, v in P.items()},
        )
        return self.observe(empty, view.population, view.is_original)

    def observe(self, memory: Evaluated, points: Population, given: Bool[Array, " k"]) -> Evaluated:
        places = (memory.count + given.cumsum(dtype=jnp.int32) - 1) % _REMEMBERED
        places = jnp.where(given, places, _REMEMBERED)
        return memory.replace(
            x=memory.x.at[places].set(points.x, mode="drop"),
            y=memory.y.at[places].set(_outputs(points), mode="drop"),
            count=memory.count + given.sum(dtype=jnp.int32),
        )

    def _model(
        self, memory: Evaluated, centre: Population, random: Draws
    ) -> tuple[Quadratic, Float[Array, ""]]:
        """The model around `centre`, and the distance within which it has enough points."""
        value, n = _outputs(centre)[0], self.problem.n_var
        moves, changes = in_widths(self.problem, memory.x - centre.x), memory.y - value[None]
        lengths = jnp.linalg.norm(moves, axis=1)
        usable = jnp.isfinite(changes).all(axis=1) & (lengths > 1e-6)
        lengths = jnp.where(usable, lengths, jnp.inf)
        blurred = lengths * memory.p["BLUR"] ** random.uniform(len(lengths))
        rows = lax.top_k(-blurred, self._fitted_points)[1]
        usable = usable.at[rows].min(jnp.arange(len(rows)) < memory.p["KK"] * len(rows))
        near = jnp.sort(lengths[rows])
        distance = near[jnp.minimum((memory.p["NN"] * n).astype(int) + 2, usable.sum() // 2)]
        distance = jnp.where(jnp.isfinite(distance), distance, 1)
        model = fitted(value, *take((moves, changes, usable), rows), distance, memory.hessian)
        return model, distance

    def propose(self, memory: Evaluated, view: View, random: Draws) -> tuple[Proposal, Evaluated]:
        problem, m, count = self.problem, self.problem.n_obj, self.size
        q = memory.p
        is_best = view.fitness == view.fitness.min()
        targets = -q["EXT"] + (1 + 2 * q["EXT"]) * random.uniform(8, m)
        offsets = view.unit[None] - targets[:, None]
        gaps = jnp.where(is_best[None], offsets.std(axis=2), jnp.inf).min(axis=1)
        offsets = offsets[jnp.where(jnp.arange(8) < q["G"], gaps, -1).argmax()]
        row = jnp.where(is_best, offsets.max(axis=1) + q["AUG"] * offsets.sum(axis=1), jnp.inf).argmin()
        centre = view.population.take(row[None])
        model, distance = self._model(memory, centre, random)
        reach = distance * jnp.linalg.norm(model.gradient[:m], axis=1)
        units = jnp.ones_like(model.value).at[:m].set(jnp.maximum(view.span, memory.p["SP"] * reach))
        scaled = jax.tree.map(lambda a: (a.T / jnp.broadcast_to(units, a.T.shape)).T, model)
        low, high = (end[0] for end in room(problem, centre.x))

        def move(shift: Array, radius: Array) -> Array:
            goal = scaled.replace(value=scaled.value.at[:m].set(shift))
            return best_move(goal, jnp.asarray(problem.is_equality), radius, low, high)

        many = 2 * count
        shifts = offsets[row][None] + _log_uniform(random, (q["S0"], q["S1"]), many)[:, None] * random.normal(many, m)
        radius = memory.radius ** (1 - q["MIX"]) * distance ** q["MIX"]
        radii = radius * _log_uniform(random, (q["R0"], q["R1"]), many)
        moves = jax.vmap(move)(shifts, radii)
        hoped = jax.vmap(scaled.at)(moves)[0][:, :m]
        known = view.population.feasible_f / units[None, :m]
        leads = jnp.minimum((known[None] - hoped[:, None]).max(axis=2).min(axis=1), 1e6)
        def pick(leads, _):
            best = leads.argmax()
            return jnp.minimum(leads, (hoped[best][None] - hoped).max(axis=1)).at[best].set(-jnp.inf), best
        picked = lax.scan(pick, leads, length=count)[1]
        moves = moves[jnp.where(q["PICK"] > 0, picked, jnp.arange(count))]
        noise = random.normal(count, problem.n_var) / problem.n_var**0.5
        size = q["NS"] * jnp.maximum(jnp.linalg.norm(moves, axis=1), q["X"] * radius) * (random.uniform(count) < q["NP"])
        moves = jnp.clip(moves + size[:, None] * noise, low[None], high[None])
        memory = memory.replace(slack=q["TOL"] * radius * jnp.linalg.norm(model.gradient[m:], axis=1))
        x, memory = centre.x + widths(problem) * moves, memory.replace(hessian=model.hessian)
        if not problem.n_constraints:
            return Proposal(x), memory

        def restored(_: int, x: Array) -> Array:
            y, jacobian = jax.vmap(model.at)(in_widths(problem, x - centre.x))
            return projected(problem, x, y[:, m:], jacobian[:, m:], jnp.zeros_like(x))

        x = lax.fori_loop(0, 2, restored, x)
        x = jnp.where(jnp.isfinite(x), x, centre.x)
        expected = jax.vmap(model.at)(in_widths(problem, x - centre.x))[0]
        return Proposal(x, Origin(x, expected[:, m:])), memory

    def learn(self, memory: Evaluated, view: View, points: Population) -> Evaluated:
        held = view.population
        covered = (held.feasible_f[:, None] <= points.f[None]).all(axis=2).any(axis=0)
        advanced = jnp.where(points.feasible, ~covered, points.violation < held.violation.min())
        rate = advanced.astype(memory.success.dtype).mean()
        near = (self.problem.excess(points.signed) <= memory.slack[None]).all(axis=1)
        good = (advanced | (near & ~covered)).mean()
        radius = memory.radius * jnp.exp(memory.p["RS"] * (good - memory.p["TG"]))
        memory = memory.replace(radius=jnp.clip(radius, 1e-3, 0.5 * self.problem.n_var**0.5))
        return memory.replace(success=memory.success + 0.1 * (rate - memory.success))

    def reserved_share(self, memory: Evaluated, run: State) -> Float[Array, ""]:
        fading = jnp.minimum(memory.p["LF"] / run.evaluations.astype(self.problem.dtype), 1)
        return memory.p["LS"] * jnp.minimum(memory.success / memory.p["LE"], 1) * fading

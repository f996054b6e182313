"""The arm that takes trust-region steps on quadratic models."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Origin, Proposal
from jmoea.algorithms.auto.arms.view import View, first_ranges, scaled_violation
from jmoea.core.arrays import Number
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws, log_uniform
from jmoea.core.state import State
from jmoea.core.struct import Struct
from jmoea.numerics.box import in_widths, room, widths
from jmoea.numerics.linear import row_lengths
from jmoea.numerics.projection import projected
from jmoea.numerics.quadratic import Quadratic, fitted
from jmoea.numerics.trust_region import best_move
from jmoea.operators.survival import advances, uncovered
from jmoea.pareto.order import argsort, invert

# A fit takes twice as many points as a quadratic has terms, within these limits.
_REMEMBERED, _FEWEST_FITTED, _MOST_FITTED = 1024, 48, 256
_MOST_VARIABLES, _MOST_ENTRIES = 100, 10**6
# Points that are nearer than this, in box widths, differ mostly by rounding.
_SAME = 1e-6
# Distances are multiplied by up to this at random, so that a cluster cannot fill a whole fit.
_BLUR = 4
# A member is the centre with a chance in proportion to this power of its lead.
_GREED = 4
# How far a step aims aside of the centre, in the front's ranges; and its length, in radii.
_ASIDE, _LENGTHS = (0.05, 1.0), (0.4, 2.5)
# A batch's steps span few directions, so this share of them is perturbed by this part of their
# length. Otherwise the next fit would know nothing of the other directions.
_PERTURBED, _PERTURBATION = 0.75, 0.6
# The radius keeps its size while this share of the steps succeeds. It starts as a part of the box's
# diagonal, and starts again when it falls below the least.
_TARGET, _FIRST_RADIUS, _LEAST_RADIUS = 0.4, 0.1, 1e-3
# A step that misses the constraints by less than this part of the radius is not too long.
_NEAR_MISS = 0.03
# It reserves this share while this many of its points advance the front, and in proportion below.
_GREATEST_SHARE, _ENOUGH_SUCCESS, _LEARNING_RATE = 0.7, 0.25, 0.1
# An escape's reward for the other objectives, relative to its weight on one.
_REWARD = 0.3
# Beyond this many evaluations per variable, that share falls in inverse proportion.
_FADES_AFTER = 200


class Neighbourhood(Struct):
    """The latest points of all arms, and what one turn of the arm hands on to the next.

    Attributes:
        y: The objectives, then the constraints. Empty rows are infinite.
        count: How many points have come. The next takes the row of the oldest.
        hessian: That of the last model.
        slack: The violations that count as a near miss in the last batch.
        success: The recent share of its own points that advanced the front, or an escape.
        stalls: How often the radius has started again. It is odd while an escape is under way.
        best: That escape's best point, which is blank before its first turn.
        ranges: Those of the objectives over the first population.
    """

    x: Float[Array, "H n"]
    y: Float[Array, "H o"]
    count: Int[Array, ""]
    hessian: Float[Array, "o n n"]
    radius: Float[Array, ""]
    slack: Float[Array, " c"]
    success: Float[Array, ""]
    stalls: Int[Array, ""]
    best: Population
    ranges: Float[Array, " m"]

    @property
    def escapes(self) -> Bool[Array, ""]:
        return self.stalls % 2 == 1

    @property
    def weights(self) -> Float[Array, " m"]:
        """Those of the sum that an escape minimises. Each objective in turn is the positive."""
        m = len(self.ranges)
        return (
            jnp.where(jnp.arange(m) == self.stalls // 2 % m, 1, -_REWARD / max(m - 1, 1))
            / self.ranges
        )


def _outputs(points: Population) -> Float[Array, "k o"]:
    return jnp.hstack([points.f, points.signed])


def _leads(f: Float[Array, "k m"], others: Float[Array, "N m"]) -> Float[Array, "k N"]:
    """By how much each point beats each of the others, in the objective where it does so most."""
    return (others[None] - f[:, None]).max(axis=2)


def _most_novel(
    f: Float[Array, "k m"], known: Float[Array, "N m"], count: int
) -> Int[Array, " count"]:
    """The rows that in turn lead the known points, and the rows before them, by most."""

    def pick(leads: Array, _: None) -> tuple[Array, Array]:
        best = leads.argmax()
        return jnp.minimum(leads, _leads(f, f[best][None])[:, 0]).at[best].set(-jnp.inf), best

    return lax.scan(pick, _leads(f, known).min(axis=1), length=count)[1]


class LocalModel(Arm[Neighbourhood]):
    """Fits quadratic models of the objectives and constraints around a member, and steps on them.

    It has the place of BOBYQA (Powell 2009) in HMO-CMA-ES (Loshchilov and Glasmachers 2016). Unlike
    there, each output has its own model, so one fit serves a whole batch of trade-offs, and the
    points of all arms are fitted. The centre is mostly a member that leads the others by much, as
    in UP-MO-CMA-ES (Krause et al. 2016). Far from the front that is the same point for many turns,
    and on the front it is one beside a gap. Only real variables move.

    A concave front can shrink to one end, from which no small step gains anything. So when the
    radius runs out, the arm tries to escape: it minimises one objective and is rewarded for raising
    the others. It returns to the front when it advances it, or when the radius runs out again.
    """

    name = "local_model"

    @property
    def _n_outputs(self) -> int:
        return self.problem.n_obj + self.problem.n_constraints

    def applies(self, budget: Number) -> bool:
        n = self.problem.n_var
        is_small = n <= _MOST_VARIABLES and self._n_outputs * n**2 <= _MOST_ENTRIES
        return is_small and bool(self.problem.is_kind("real").any())

    def start(self, view: View) -> Neighbourhood:
        n, dtype = self.problem.n_var, self.problem.dtype
        empty = Neighbourhood(
            x=jnp.zeros((_REMEMBERED, n), dtype),
            y=jnp.full((_REMEMBERED, self._n_outputs), jnp.inf, dtype),
            count=jnp.int32(0),
            hessian=jnp.zeros((self._n_outputs, n, n), dtype),
            radius=jnp.asarray(_FIRST_RADIUS * n**0.5, dtype),
            slack=jnp.zeros(self.problem.n_constraints, dtype),
            success=jnp.ones((), dtype),
            stalls=jnp.int32(0),
            ranges=first_ranges(view),
            best=view.population.blanks(1),
        )
        return self.observe(empty, view.population, view.is_original)

    def observe(
        self, memory: Neighbourhood, points: Population, given: Bool[Array, " k"]
    ) -> Neighbourhood:
        places = (memory.count + given.cumsum(dtype=jnp.int32) - 1) % _REMEMBERED
        places = jnp.where(given, places, _REMEMBERED)
        return memory.replace(
            x=memory.x.at[places].set(points.x, mode="drop"),
            y=memory.y.at[places].set(_outputs(points), mode="drop"),
            count=memory.count + given.sum(dtype=jnp.int32),
        )

    def _model(
        self, memory: Neighbourhood, centre: Population, random: Draws
    ) -> tuple[Quadratic, Float[Array, ""]]:
        """The model around `centre`, and the distance within which it has enough points."""
        value, n = _outputs(centre)[0], self.problem.n_var
        moves, changes = in_widths(self.problem, memory.x - centre.x), memory.y - value[None]
        lengths = jnp.linalg.norm(moves, axis=1)
        usable = jnp.isfinite(changes).all(axis=1) & (lengths > _SAME)
        lengths = jnp.where(usable, lengths, jnp.inf)
        count = min(max(n * (n + 3), _FEWEST_FITTED), _MOST_FITTED)
        rows = lax.top_k(-lengths * _BLUR ** random.uniform(len(lengths)), count)[1]
        distance = jnp.sort(lengths[rows])[jnp.minimum(n + 2, usable.sum() // 2)]
        distance = jnp.where(jnp.isfinite(distance), distance, 1)
        model = fitted(value, *take((moves, changes, usable), rows), distance, memory.hessian)
        return model, distance

    def _centre(self, view: View, random: Draws) -> Population:
        is_best = view.is_original & (view.fitness == view.fitness.min())
        is_rival = is_best[None] & ~jnp.eye(len(is_best), dtype=bool)
        leads = jnp.where(is_rival, _leads(view.unit, view.unit), 1).min(axis=1)
        # The largest of these is a draw in proportion to the power of the leads.
        bids = leads / (-jnp.log(random.uniform(len(leads)))) ** (1 / _GREED)
        return view.population.take(jnp.where(is_best, bids, -jnp.inf).argmax()[None])

    def _on_constraints(
        self, model: Quadratic, centre: Population, x: Float[Array, "k n"]
    ) -> Proposal:
        """The points moved onto the modelled constraints, with the values expected there."""
        problem, m = self.problem, self.problem.n_obj

        def restored(_: int, x: Array) -> Array:
            y, jacobian = jax.vmap(model.at)(in_widths(problem, x - centre.x))
            moved = projected(problem, x, y[:, m:], jacobian[:, m:], jnp.zeros_like(x))
            return jnp.where(jnp.isfinite(moved) & problem.is_kind("real")[None], moved, x)

        x = lax.fori_loop(0, 2, restored, x)
        return Proposal(
            x, Origin(x, jax.vmap(model.at)(in_widths(problem, x - centre.x))[0][:, m:])
        )

    def propose(
        self, memory: Neighbourhood, view: View, random: Draws
    ) -> tuple[Proposal, Neighbourhood]:
        problem, m, count = self.problem, self.problem.n_obj, self.size
        has_begun = memory.escapes & jnp.isfinite(memory.best.violation[0])
        centre = where(has_begun, memory.best, self._centre(view, random))
        model, distance = self._model(memory, centre, random)
        radius, slopes = jnp.sqrt(memory.radius * distance), row_lengths(model.gradient)
        # A front that has shrunk to a point must not hide the trade-offs within a step's reach.
        units = jnp.maximum(view.span, distance * slopes[:m])
        mixing = jnp.where(memory.escapes, memory.weights[None], jnp.diag(1 / units))
        scaled = model.mixed(mixing)
        low, high = (jnp.where(problem.is_kind("real"), e[0], 0) for e in room(problem, centre.x))

        def move(aside: Array, length: Array, start: Array) -> Array:
            goal = scaled.replace(value=scaled.value.at[:m].set(aside))
            return best_move(goal, jnp.asarray(problem.is_equality), length, low, high, start)

        asides = log_uniform(random, _ASIDE, 2 * count)[:, None] * random.normal(2 * count, m)
        lengths = radius * log_uniform(random, _LENGTHS, 2 * count)
        noise = (
            random.normal(3 * count, problem.n_var) / problem.is_kind("real").sum().item() ** 0.5
        )
        # The end of a concave front is a saddle, which a search from the centre would not leave.
        moves = jax.vmap(move)(asides, lengths, noise[count:] / 2)
        hoped = jax.vmap(scaled.at)(moves)[0][:, :m]
        known = jnp.minimum(view.population.feasible_f / units[None], hoped.max() + 1)
        moves = where(memory.escapes, moves[:count], moves[_most_novel(hoped, known, count)])
        is_perturbed = jnp.arange(count) + random.uniform() >= (1 - _PERTURBED) * count
        sizes = jnp.where(
            is_perturbed, _PERTURBATION * jnp.maximum(row_lengths(moves), radius / 2), 0
        )
        moves = jnp.clip(moves + sizes[:, None] * noise[:count], low[None], high[None])
        x = centre.x + widths(problem) * jnp.where(jnp.isfinite(moves), moves, 0)
        memory = memory.replace(hessian=model.hessian, slack=_NEAR_MISS * radius * slopes[m:])
        return self._on_constraints(model, centre, x) if len(slopes) > m else Proposal(x), memory

    def learn(self, memory: Neighbourhood, view: View, points: Population) -> Neighbourhood:
        held, pool, dtype = view.population, memory.best.join(points), self.problem.dtype
        is_new, advanced = uncovered(points, held), advances(points, held)
        is_near = (self.problem.excess(pool.signed) <= memory.slack[None]).all(axis=1)
        is_near &= jnp.isfinite(pool.violation)
        violation = jnp.where(is_near, 0, scaled_violation(self.problem, pool, view.scales))
        ranking = argsort(violation, (pool.f * memory.weights[None]).sum(axis=1))
        descended = (places := invert(ranking))[1:] < places[0]
        useful = jnp.where(memory.escapes, descended, advanced).astype(dtype)
        short_enough = jnp.where(memory.escapes, descended, advanced | (is_near[1:] & is_new))
        radius = memory.radius * jnp.exp(short_enough.astype(dtype).mean() - _TARGET)
        diagonal = self.problem.n_var**0.5
        ends = (radius < _LEAST_RADIUS * diagonal) | (memory.escapes & advanced.any())
        return memory.replace(
            radius=jnp.where(ends, _FIRST_RADIUS * diagonal, jnp.minimum(radius, diagonal / 2)),
            success=memory.success + _LEARNING_RATE * (useful.mean() - memory.success),
            stalls=memory.stalls + ends,
            best=where(ends, pool.blanks(1), pool.take(ranking[:1])),
        )

    def reserved_share(self, memory: Neighbourhood, run: State) -> Float[Array, ""]:
        age = run.evaluations.astype(self.problem.dtype) / self.problem.n_var
        fading = jnp.minimum(_FADES_AFTER / age, 1)
        return _GREATEST_SHARE * jnp.minimum(memory.success / _ENOUGH_SUCCESS, 1) * fading

"""The default optimiser: a scheduler that shares the budget among arms."""

import copy
import math
from collections.abc import Iterable
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jmoea.algorithms.arms import ARMS, surrogate
from jmoea.algorithms.arms.arm import Arm, View
from jmoea.algorithms.arms.covariance import Covariance
from jmoea.algorithms.arms.novelty import Tried
from jmoea.algorithms.arms.restoration import Restoration
from jmoea.algorithms.arms.surrogate import Surrogate
from jmoea.algorithms.arms.turn import AutoState, Ticket, Turn
from jmoea.algorithms.arms.units import scaled_violation, typical_sizes
from jmoea.algorithms.genetic import Breeding
from jmoea.algorithms.indicator.smsemoa import contribution_rule
from jmoea.core import checks
from jmoea.core.arrays import Number
from jmoea.core.population import Population, like, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.query import Answer, Query
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import choice, integer, leaf, real, static
from jmoea.indicators.estimate import device_volume
from jmoea.local_search.derivatives import with_passes
from jmoea.operators.rounds import admitted_in_rounds
from jmoea.operators.scalarising import merit
from jmoea.operators.steady import admitted_rows, below_reference
from jmoea.operators.survival import contenders, relaxed
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import extent, front_frame, rescale
from jmoea.surrogate.optimiser import with_centre

# A yield thus reflects an arm's last few turns.
_LEARNING_RATE = 0.25
# Gains are measured from so many ranges beyond the feasible members.
_REFERENCE_MARGIN = 0.1
# A step breeds one part in so many of the population, or of a host function's; and a few at least.
_BATCH_PARTS, _HOST_BATCH_PARTS, _LEAST_BATCH = 10, 2, 4
# Limits that keep sums and squares finite and non-zero in float32.
_FARTHEST, _HUGE, _TINY = 1e6, 1e30, 1e-30


def _names(name: str, names: str | Iterable[str]) -> tuple[str, ...]:
    if not isinstance(names, Iterable):
        raise ValueError(f"{name} must be the names of arms, got {names!r}")
    return (names,) if isinstance(names, str) else tuple(names)


def _warn_of_lost_gradients(problem: ProblemBase) -> None:
    if obstacle := problem._obstacle_to_gradients():
        checks.warn(
            f"{problem.name!r} is searched without gradients, which takes many more evaluations: "
            f"{obstacle}. If that is meant, pass algorithm=Auto(problem, gradients=False)"
        )


class Auto(Breeding[AutoState]):
    """Hypervolume selection, fed by whichever kind of search is buying the most hypervolume.

    It takes DECMO2's bonus (doi:10.1007/s00500-014-1308-7) to the whole budget, as a bandit would.
    Each step runs one arm: SBX, DE on a few variables, a jump, DE among neighbours on the front,
    interpolation between members, or gradient descent. Survival is SMS-EMOA's. If an arm spends c
    evaluations, and gains g in normalised hypervolume plus the relative fall of the least
    violation, then for each of K arms, with p = min(least_share, 1/K):

        yield ← yield + (g / c - yield) / 4          for that arm alone
        share = p + (1 - K p) yield / Σ yield
        share ← (1 - claim of a) share + [it is a] claim of a       for each arm a, last first
        owed  ← owed + share c - [it is that arm] c

    The most owed arm goes next. A claim is for work that pays only later, as a descent does.

    With constraints, descents are by SQP, other arms' children are brought onto the constraints,
    and violations are compared in each constraint's own scale. Two more arms close gaps in the
    front, and breed a helper population that crosses infeasible regions.

    Discrete variables add an arm for single ones, and three for permutations: by position, order
    and adjacency. Descents hold them, and no child is a copy of a member.

    Where JAX cannot differentiate the problem, descents are left out. If it has no constraints,
    restarts of CMA-ES take their place, and claim more once the others stall. A small `budget`
    adds the search of `LogEHVI` as an arm, which works alone if the budget is scarce.

    Nothing needs a scale, a step size or a reference point.

    Args:
        gradients: False leaves them out in any case.
        least_share: What even the worst arm gets, of the budget that the claims leave.
        batch: Children per step. The default is a tenth of the population; for a host function,
            which is often run in parallel, a half.
        budget: The evaluations to expect, so that arms which need more are not even compiled.
            They sit out a run that is too short for them in any case. Up to 1,500 for a host
            function, or 300 for any, it brings in the surrogate if that suits the problem, however
            long the run then is.
        without: The names of arms to leave out, such as "surrogate" or "covariance".
        survival: Whether children join one at a time or in a "batch"; see `SMSEMOA`.
    """

    gradients: bool = static(default=True)
    least_share: float = real(default=0.04, high=0.16)
    batch: int | None = integer(default=None)
    budget: int | None = integer(default=None)
    without: tuple[str, ...] = static(default=(), check=_names)
    survival: str = choice(default="sequential", options=["sequential", "batch"])
    horizon: Int[Array, ""] | None = leaf(init=False)
    kinds: tuple[type[Arm], ...] = static(init=False)

    min_pop_size: ClassVar[int] = 4
    pairwise: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.without:
            checks.choice("each of without", name, sorted({kind.name for kind in ARMS}))
        self._set(kinds=self._kinds())
        if not any(not arm.passes for arm in self.arms):
            raise ValueError(f"without={self.without} leaves no arm that can make children")

    def _kinds(self) -> tuple[type[Arm], ...]:
        problem, budget = self.problem, math.inf if self.budget is None else self.budget
        differentiable = bool(self.gradients and problem.differentiable)
        if self.gradients and not differentiable and "gradient" not in self.without:
            _warn_of_lost_gradients(problem)
        arms = [kind(self, children=self.children) for kind in ARMS]
        arms = [arm for arm in arms if arm.name not in self.without and arm.applies(budget)]
        # Descents learn the curvature for less than a covariance does.
        unwanted: set[type[Arm]] = {type(arm) for arm in arms if arm.passes}
        unwanted = {Covariance} if differentiable else unwanted
        if not surrogate.suits(problem, budget, has_gradients=differentiable):
            unwanted.add(Surrogate)
        kinds = tuple(type(arm) for arm in arms if type(arm) not in unwanted)
        return (Surrogate,) if Surrogate in kinds and budget <= surrogate.SCARCE else kinds

    @property
    def children(self) -> int:
        parts = _HOST_BATCH_PARTS if self.problem.on_host else _BATCH_PARTS
        return self.batch or max(self.pop_size // parts, _LEAST_BATCH)

    @property
    def arms(self) -> tuple[Arm, ...]:
        """Those that apply. Each has a `name`."""
        return tuple(kind(self, children=self.children) for kind in self.kinds)

    @property
    def scouts(self) -> int:
        return sum(arm.size for arm in self.arms if arm.passes)

    @property
    def descends(self) -> bool:
        return self.scouts > 0

    @property
    def step_cost(self) -> int:
        return max(arm.cost for arm in self.arms)

    @property
    def ask_size(self) -> int:
        return self.children

    def for_budget(self, evaluations: Number) -> Self:
        if self.horizon is not None:
            return self
        fitted = copy.copy(self)
        fitted._set(horizon=jnp.asarray(evaluations, jnp.int32))
        return fitted

    def _playing(self) -> Bool[Array, " arms"]:
        budget = math.inf if self.horizon is None else self.horizon
        return jnp.array([arm.applies(budget) for arm in self.arms])

    def next_cost(self, state: State) -> Int[Array, ""]:
        return jnp.where(
            self._playing(), jnp.array([arm.cost for arm in self.arms], jnp.int32), 0
        ).max()

    def _members(self, state: AutoState) -> Population:
        return state.population.with_constraints(self.problem.n_constraints)

    def _turn(self, state: AutoState) -> Turn:
        population = self._members(state)
        f, feasible = contenders(population)
        dominators = dominator_weight(f, feasible)
        # The front's range, or where it has none, that of the feasible points or of all.
        f, evaluated = contenders(relaxed(population))
        frame = front_frame(f, feasible & (dominators == 0), feasible, evaluated)
        violation = scaled_violation(self.problem, population, state.scales)
        view = View(
            population=population,
            unit=jnp.clip(rescale(f, *frame), -_FARTHEST, _FARTHEST),
            span=jnp.where(frame[1] > frame[0], frame[1] - frame[0], 1),
            standing=merit(dominators.astype(f.dtype), violation),
            least_violation=violation.min(),
            generation=state.generation,
            jacobians=None if state.restoration is None else state.restoration.jacobians,
            scales=violation[:0] if state.scales is None else state.scales,
            tried=state.tried,
        )
        return Turn(self.problem, self.arms, playing=self._playing(), view=view)

    def _first_points(self, key: PRNGKeyArray) -> tuple[Float[Array, "N n"], PRNGKeyArray]:
        x, key = super()._first_points(key)
        return with_centre(self.problem, x) if Surrogate in self.kinds else x, key

    def start(self, state: State, key: PRNGKeyArray) -> AutoState:
        problem, first, count = self.problem, state.population, len(self.kinds)
        zeros, constrained = jnp.zeros(count, problem.dtype), problem.n_constraints > 0
        auto = state.extend(
            AutoState,
            arms={},
            memory=contribution_rule(problem.n_obj).memory(first),
            restoration=Restoration.empty(problem, first, count, self.children)
            if constrained and problem.is_kind("real").any() and self.kinds != (Surrogate,)
            else None,
            tried=Tried.of(first.x) if problem.is_discrete else None,
            scales=typical_sizes(first) if constrained else None,
            arm=jnp.int32(0),
            yields=zeros,
            owed=zeros,
            spent=zeros,
        )
        view = self._turn(auto).view
        return auto.replace(arms={arm.name: arm.start(view) for arm in self.arms})

    def _survive(
        self, state: AutoState, newcomers: Population, count: Int[Array, ""] | None = None
    ) -> AutoState:
        pool, size = self._members(state).join(newcomers), state.population.size
        violation = scaled_violation(self.problem, pool, state.scales)
        rule = contribution_rule(self.problem.n_obj)
        if self.survival == "sequential":
            rows, memory = admitted_rows(rule, state.memory, pool.f, violation, size, count)
        else:
            rows = admitted_in_rounds(rule, pool.f, violation, size, count)
            memory = rule.memory(state.population)
        seen = pool.take(slice(size, None))
        given = jnp.arange(seen.size, dtype=jnp.int32) < (seen.size if count is None else count)
        return state.replace(
            population=like(state.population, pool.take(rows)),
            memory=memory,
            arms={arm.name: arm.observe(state.arms[arm.name], seen, given) for arm in self.arms},
        )

    def _gain(self, old: AutoState, new: AutoState) -> Float[Array, ""]:
        sets, frame = (
            [self._members(state) for state in (old, new)],
            extent(*contenders(new.population)),
        )
        y = [where(p.feasible, below_reference(p.f, _REFERENCE_MARGIN, frame), 0) for p in sets]
        before, after = jax.vmap(device_volume)(jnp.stack(y))
        was, least = (
            jnp.minimum(scaled_violation(self.problem, p, new.scales), _HUGE).min() for p in sets
        )
        return jnp.maximum(after - before, 0) + (was - least) / jnp.where(was > 0, was, 1)

    def _credit(
        self, state: AutoState, gain: Float[Array, ""], evaluations: Int[Array, ""]
    ) -> AutoState:
        count, cost, playing = len(self.kinds), evaluations.astype(gain.dtype), self._playing()
        played = jnp.arange(count, dtype=jnp.int32) == state.arm
        yields = state.yields + jnp.where(played, _LEARNING_RATE * (gain / cost - state.yields), 0)
        least = jnp.minimum(self.least_share, 1 / count)
        shares = least + (1 - count * least) * (yields + _TINY) / (yields + _TINY).sum()
        for i, arm in reversed(list(enumerate(self.arms))):
            claim = jnp.where(playing[i], arm.claim(state.arms[arm.name], state.population), 0)
            shares = ((1 - claim) * shares).at[i].add(claim)
        paid, by_others = jnp.where(played, cost, 0), jnp.where(played, 0, gain)
        arms = {
            a.name: a.witness(state.arms[a.name], by_others[i]) for i, a in enumerate(self.arms)
        }
        return state.replace(
            arms=arms,
            yields=yields,
            owed=state.owed + shares * cost - paid,
            spent=state.spent + paid,
        )

    def _settle(
        self, state: AutoState, newcomers: Population, count: Int[Array, ""], cost: Int[Array, ""]
    ) -> AutoState:
        selected = self._survive(state, newcomers, count)
        return self._credit(selected, self._gain(state, selected), cost)

    def propose(self, state: AutoState, random: Draws) -> tuple[Float[Array, "k n"], AutoState]:
        return self._turn(state).vary(state, random)

    def update(self, state: AutoState, offspring: Population) -> AutoState:
        offspring, count = (
            offspring.with_constraints(self.problem.n_constraints),
            jnp.int32(offspring.size),
        )
        return self._settle(self._turn(state).learn(state, offspring, {}), offspring, count, count)

    def absorb(self, state: AutoState, newcomers: Population) -> AutoState:
        return self._survive(state, newcomers)

    @property
    def _overlaps(self) -> bool:
        return not self.descends

    @property
    def _remembers(self) -> int:
        return sum(arm.search.remembered for arm in self.arms if isinstance(arm, Surrogate))

    def _query(self, state: AutoState, key: PRNGKeyArray) -> tuple[Query, Ticket | View, AutoState]:
        if not self.descends:
            query, _, state = super()._query(state, key)
            return query, Ticket.of(state), state
        turn = self._turn(state)
        query, state = turn.query(state, key)
        return query, turn.view, state

    def _answered(self, state: AutoState, ticket: object, answer: Answer) -> AutoState:
        if isinstance(ticket, Ticket):
            return super()._answered(ticket.redeemed(state), None, answer)
        turn = Turn(self.problem, self.arms, playing=self._playing(), view=cast(View, ticket))
        points, gradients, count = answer.points, answer.gradients or {}, turn.count(state)
        passes = sum(found.passes.sum(dtype=jnp.int32) for found in gradients.values())
        charged = with_passes(self.problem, state.charge(points, count), passes)
        taught = turn.learn(charged, points, gradients)
        settled = self._settle(taught, points, count, charged.evaluations - state.evaluations)
        return settled.replace(generation=state.generation + 1)

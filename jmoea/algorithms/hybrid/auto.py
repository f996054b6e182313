"""The default optimiser: kinds of variation and gradient descent compete for the budget."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jmoea.algorithms.genetic import Breeding
from jmoea.algorithms.indicator.smsemoa import contribution_rule
from jmoea.core.algorithm import State
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws, with_draws
from jmoea.core.struct import integer, real, static
from jmoea.indicators.estimate import device_volume
from jmoea.local_search.scouts import Scouts
from jmoea.operators.differential import de_trial
from jmoea.operators.mating import distinct, tournament
from jmoea.operators.scalarising import merit
from jmoea.operators.steady import admit, below_reference
from jmoea.operators.survival import contenders
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import extent, rescale, squared_distances

ARMS = ("sbx", "de", "jump", "neighbour_de", "interpolation", "gradient")
_GRADIENT = ARMS.index("gradient")
_NEIGHBOURS, _LEARNING_RATE, _LEADERS_SHARE = 20, 0.25, 0.5


class AutoState(State):
    """Per arm, in the order of `ARMS`: `yields` is the recent hypervolume gained per evaluation,
    `owed` the evaluations it is behind its share, and `spent` those it has used. `elders` are
    the variables of past members, sampled evenly over the run.
    """

    elders: Array
    memory: Any
    scouts: Any
    arm: Array
    yields: Array
    owed: Array
    spent: Array


class Auto(Breeding):
    """Hypervolume selection, fed by whichever kind of search is buying the most hypervolume.

    It takes DECMO2's bonus (Zăvoianu et al. 2015) to the whole budget. Each step runs one arm: SBX,
    DE on a few variables, a jump, DE among neighbours on the front, interpolation between them, or
    `Scouts` that descend by L-BFGS. Arms share the budget by recent gain, and scouts get up to half
    of it while they advance ahead of the front. Survival is SMS-EMOA's.

    A jump moves one variable by a difference between past members. They still differ after a scout
    at a local optimum has filled the population with its children.

    Nothing needs a scale, a step size or a reference point, and where JAX cannot differentiate the
    problem the last arm is left out.

    Args:
        gradients: False leaves that arm out in any case.
        least_share: The part of the budget that even the worst arm gets.
        batch: Children per step. The default is a tenth of the population; for a host function,
            which is often run in parallel, a half.
    """

    gradients: bool = static(default=True)
    least_share: float = real(default=0.04, high=0.16)
    batch: int | None = integer(default=None)
    descends: bool = static(init=False)

    min_pop_size: ClassVar[int] = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(descends=bool(self.gradients and self.problem.differentiable))

    @property
    def children(self) -> int:
        return self.batch or max(self.pop_size // (2 if self.problem.on_host else 10), 4)

    @property
    def scouts(self) -> int:
        return min(self.problem.n_obj + 1, self.pop_size) if self.descends else 0

    @property
    def step_cost(self) -> int:
        return max(self.children, self.scouts * (1 + self.problem.gradient_cost))

    @property
    def ask_size(self) -> int:
        return self.children

    def _survey(self, population: Population) -> tuple[Array, Array, Array]:
        """Normalised objectives, the front's ranges, and each point's standing."""
        f, mask = contenders(population)
        dominators = dominator_weight(f, mask)
        low, high = extent(f, mask & (dominators == 0))
        high = jnp.where(high > low, high, extent(f, mask)[1])
        unit = jnp.clip(rescale(f, low, high), -1e6, 1e6)
        return (
            unit,
            jnp.where(high > low, high - low, 1),
            merit(dominators.astype(f.dtype), population.violation),
        )

    def start(self, state: State, key: Array) -> Any:
        first, zeros = state.population, jnp.zeros(_GRADIENT + self.descends, self.problem.dtype)
        scouts: Any = ()
        if self.descends:
            # The first scouts each put one objective first, so that the front starts out wide.
            f, mask = contenders(first)
            low, high = extent(f, mask)
            span, axes = (
                jnp.where(high > low, high - low, 1),
                jnp.eye(self.scouts, len(low), dtype=f.dtype),
            )
            rows = jnp.arange(self.scouts)
            scouts = Scouts.waiting(first.take(rows)).launch(
                first.x[rows], f[rows] - 100 * axes * span[None], span[None]
            )
        memory = contribution_rule(self.problem.n_obj).memory(first)
        return state.extend(
            AutoState,
            elders=first.x,
            memory=memory,
            scouts=scouts,
            arm=jnp.int32(0),
            yields=zeros,
            owed=zeros,
            spent=zeros,
        )

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        x, count, size = state.population.x, self.children, self.pop_size
        unit, _, standing = self._survey(state.population)
        rows = tournament(random, standing, count)
        own, reach = take(x, rows), min(_NEIGHBOURS, size)
        near = lax.top_k(-squared_distances(take(unit, rows), unit), reach)[1].T

        def neighbours(limit: int) -> Array:
            picks = distinct(random, min(limit, reach), 2, jnp.zeros_like(rows))
            return take(x, jnp.take_along_axis(near, picks, axis=0))

        mates = take(x, tournament(random, standing, count))
        far, local, close = (
            take(x, distinct(random, size, 3, rows)),
            neighbours(reach),
            neighbours(2 * self.problem.n_obj + 1),
        )
        difference = where(random.uniform(count) < 0.8, local[0] - local[1], far[1] - far[2])
        between = own + ((1.2 * random.uniform(2, count, 1) - 0.5) * (close - own[None])).sum(
            axis=0
        )
        past = take(state.elders, distinct(random, size, 3, rows)).at[0].set(own)
        arms = [
            self.breed(random, own, mates, count),
            de_trial(random, own, far, 0.5, 0.2),
            de_trial(random, own, past, 1.0, 0.0),
            self.mutate(random, self.problem.repair(own + 0.5 * difference)),
            between,
        ]
        arm = state.owed[:_GRADIENT].argmax().astype(jnp.int32)
        elders = where(
            random.uniform(size) * (state.generation + 1).astype(x.dtype) < 1, x, state.elders
        )
        return lax.select_n(arm, *arms), state.replace(arm=arm, elders=elders)

    def _descend(self, state: Any, random: Draws) -> tuple[Any, Population]:
        population, count = state.population, self.scouts
        _, span, standing = self._survey(population)
        starts = population.take(tournament(random, standing, count, 4))
        aside = random.normal(count, len(span)) * 10 ** (-2 * random.uniform(count, 1))
        target = contenders(starts)[0] + aside * span[None]
        scouts = state.scouts.launch(starts.x, target, span[None])
        state, scouts, found = scouts.step(self.problem, state, span)
        return state.replace(scouts=scouts, arm=jnp.int32(_GRADIENT)), found

    def _settle(self, state: Any, newcomers: Population, count: Any, cost: Array) -> Any:
        """Select, credit the arm with the volume gained, and share out what it spent."""
        old, rule = state.population, contribution_rule(self.problem.n_obj)
        new, memory = admit(rule, state.memory, old, newcomers, count)
        frame = extent(*contenders(new))
        before, after = (
            device_volume(where(p.feasible, below_reference(p.f, 0.1, frame), 0))
            for p in (old, new)
        )
        excess = [jnp.minimum(p.violation, 1e30).min() for p in (old, new)]
        gain = jnp.maximum(after - before, 0) + (excess[0] - excess[1]) / jnp.where(
            excess[0] > 0, excess[0], 1
        )
        cost, played = (
            cost.astype(gain.dtype),
            jnp.arange(len(state.owed), dtype=jnp.int32) == state.arm,
        )
        yields = jnp.where(
            played, state.yields + _LEARNING_RATE * (gain / cost - state.yields), state.yields
        )
        shares = (yields + 1e-30) / (yields + 1e-30).sum()
        shares = self.least_share + (1 - len(shares) * self.least_share) * shares
        if self.descends:
            # Spreading out behind a scout gains volume too, but its next step makes that worthless.
            scouts = state.scouts
            passed = (new.feasible_f[:, None] < scouts.points.f[None]).all(axis=2).any(axis=0)
            lead = _LEADERS_SHARE * (~passed & (scouts.idle == 0)).astype(cost.dtype).mean()
            shares = (shares * (1 - lead)).at[_GRADIENT].add(lead)
        paid = jnp.where(played, cost, 0)
        owed = state.owed + shares * cost - paid
        return state.replace(
            population=new, memory=memory, yields=yields, owed=owed, spent=state.spent + paid
        )

    def update(self, state: Any, offspring: Population) -> Any:
        return self._settle(state, offspring, offspring.size, jnp.int32(offspring.size))

    def absorb(self, state: Any, newcomers: Population) -> Any:
        new, memory = admit(
            contribution_rule(self.problem.n_obj), state.memory, state.population, newcomers
        )
        return state.replace(population=new, memory=memory)

    def advance(self, state: Any, key: Array) -> Any:
        if not self.descends:
            return super().advance(state, key)

        def padded(state: Any, points: Population) -> tuple[Any, Population, Array]:
            spare = max(self.children, self.scouts) - points.size
            return state, points.join(points.blanks(spare)), jnp.int32(points.size)

        def vary() -> Any:
            x, asked = self.ask(state, key)
            children = self.problem.assess(x)
            return padded(asked.charge(children), children)

        def descend() -> Any:
            return padded(*with_draws(key, lambda random: self._descend(state, random)))

        moved, newcomers, count = lax.cond(state.owed.argmax() == _GRADIENT, descend, vary)
        moved = self._settle(moved, newcomers, count, moved.evaluations - state.evaluations)
        return moved.replace(generation=state.generation + 1)

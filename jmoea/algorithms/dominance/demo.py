"""DEMO and GDE3: differential evolution with Pareto survival."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jmoea.core.algorithm import Scheduled
from jmoea.core.population import Population, join, take
from jmoea.core.random import Draws, with_draws
from jmoea.core.state import State
from jmoea.core.struct import choice, leaf, real
from jmoea.operators.control import Outcome, Parameters, Situation, as_control
from jmoea.operators.differential import CROSSOVERS, Rates
from jmoea.operators.mating import distinct
from jmoea.operators.survival import masked_f, rank_and_crowd, rank_and_prune
from jmoea.operators.variation import de_trials
from jmoea.pareto.mfront import MFront
from jmoea.pareto.pruning import prune_crowding, prune_mnn
from jmoea.pareto.ranking import rank_until

_PRUNINGS = ("mnn", "crowding", "crowding_once")


class DEState(State):
    """The state of `DEMO` and `GDE3`. A part that is not in use is ().

    Attributes:
        F, CR: The values of the last trials, or their means where they differ by variable.
        carried: The F and CR by which each individual was made.
        memory: What the parameter control remembers.
        front: With `ranking="mfront"`, the non-dominated individuals; its `x` holds their rows.
    """

    F: Float[Array, " N"]
    CR: Float[Array, " N"]
    carried: Parameters | tuple[()]
    memory: object
    front: MFront | tuple[()]


class DEMO(Scheduled[DEState]):
    """Differential evolution for multi-objective optimisation (Robič and Filipič 2005).

    doi:10.1007/978-3-540-31880-4_36, as in Drozdík 2015, Algorithms 3 and 4:

        for each target x:
            v ← a + F (b - c)                for three other members
            u ← x crossed with v at the rate CR, and clipped to the search space
            if u dominates x or x dominates u, the loser goes
        P ← whole fronts of the rest while they fit, and the next one pruned

    Departure: a generation's trials are made at once, so a trial cannot be a donor until the
    next generation. That is what makes the step one batch.

    Args:
        F: Scale of the difference vector.
        CR: Crossover probability.
        control: Sets F and CR instead: "mdde", "jade2", "ow_mosade", "pdcade", "demowsa", "jde",
            "samde", "spde", or an instance of `operators.control.Control`.
        crossover: "binomial", "exponential", or "unforced", which is binomial without the variable
            that always comes from the mutant. The 2005 paper's result on ZDT4 needs that.
        pruning: "mnn" (M nearest neighbours), "crowding" (one point at a time) or
            "crowding_once" (NSGA-II's cut, as in the 2005 paper).
        ranking: "kernel", or "mfront" to skip ranking while a `pareto.MFront` holds enough points
            (Algorithm 6). The results are identical.
    """

    F: float = real(default=0.5)
    CR: float = real(default=0.3, high=1)
    control: Any = leaf(default=None, check=as_control)
    crossover: str = choice(default="binomial", options=tuple(CROSSOVERS))
    pruning: str = choice(default="mnn", options=_PRUNINGS)
    ranking: str = choice(default="kernel", options=["kernel", "mfront"])

    min_pop_size: ClassVar[int] = 4
    pairwise: ClassVar[bool] = True

    def _each(self, value: Rates) -> Float[Array, " N"]:
        value = jnp.asarray(value, self.problem.dtype)
        return jnp.broadcast_to(value.mean(axis=1) if value.ndim == 2 else value, (self.pop_size,))

    def start(self, state: State, key: PRNGKeyArray) -> DEState:
        first, size = state.population, self.pop_size
        F, CR = self._each(self.F), self._each(self.CR)
        started = state.extend(DEState, F=F, CR=CR, carried=(), memory=(), front=())
        if self.control is not None:
            values, memory = with_draws(
                key, lambda r: (self.control.first_values(r, size), self.control.start(r, first))
            )
            F, CR = map(self._each, values)
            started = started.replace(F=F, CR=CR, carried=Parameters(*values), memory=memory)
        if self.ranking == "kernel":
            return started
        empty = MFront.empty(2 * size, self.problem.n_obj, 1, keep_copies=True)
        return started.replace(front=_entered(empty, first, 0))

    def propose(self, state: DEState, random: Draws) -> tuple[Float[Array, "N n"], DEState]:
        x, F, CR = state.population.x, self.F, self.CR
        donors = distinct(random, len(x), 3, jnp.arange(len(x), dtype=jnp.int32))
        if state.carried:
            now = Situation(*state.carried, donors, x, self.progress(state), state.memory)
            F, CR = self.control.draw(random, now)
        trials = de_trials(random, self.problem, x, take(x, donors), F, CR, self.crossover)
        return trials, state.replace(F=self._each(F), CR=self._each(CR))

    def replaces(self, trials: Population, targets: Population) -> Bool[Array, " N"]:
        """Which trials put their targets out of the running."""
        return trials.dominates(targets)

    def _survivors(
        self, pool: Population, eligible: Bool[Array, " pool"], ranks: Int[Array, " pool"] | None
    ) -> Int[Array, " N"]:
        if self.pruning == "crowding_once":
            return rank_and_crowd(pool, self.pop_size, eligible, ranks)
        thin = prune_mnn if self.pruning == "mnn" else prune_crowding
        return rank_and_prune(pool, self.pop_size, thin, eligible, ranks)

    def _survivors_by_front(
        self, front: MFront, pool: Population, eligible: Bool[Array, " pool"]
    ) -> tuple[Int[Array, " N"], MFront]:
        """The survivors, ranked only if `front` has too few, and `front` with their new rows."""
        size, last = self.pop_size, pool.size
        held = jnp.where(front.mask, front.x[:, 0].astype(jnp.int32), last)
        in_front = jnp.full(last, last, jnp.int32).at[held].set(0, mode="drop")
        ranks = jnp.where(eligible, in_front, last)
        ranks = lax.cond(
            (ranks == 0).sum() >= size,
            lambda: ranks,
            lambda: rank_until(*masked_f(pool, eligible), size),
        )
        rows, dtype = self._survivors(pool, eligible, ranks), pool.f.dtype
        moved = jnp.full(last + 1, -1, dtype).at[rows].set(jnp.arange(size, dtype=dtype))[held]
        return rows, front.replace(x=moved[:, None]).remove(moved < 0)

    def _select(
        self,
        state: DEState,
        newcomers: Population,
        eligible: Bool[Array, " pool"],
        values: Sequence[Array],
    ) -> DEState:
        """`values` are the F and CR that the newcomers carry."""
        pool, front = state.population.join(newcomers), state.front
        if isinstance(front, MFront):
            entered = _entered(front, newcomers, self.pop_size)
            rows, front = self._survivors_by_front(entered, pool, eligible)
        else:
            rows = self._survivors(pool, eligible, None)
        carried = state.carried and take(join(state.carried, Parameters(*values)), rows)
        return state.replace(population=pool.take(rows), carried=carried, front=front)

    def update(self, state: DEState, offspring: Population) -> DEState:
        parents = state.population
        losers = jnp.concatenate([self.replaces(offspring, parents), parents.dominates(offspring)])
        state = self._select(state, offspring, ~losers, (state.F, state.CR))
        if self.control is None:
            return state
        outcome = Outcome(state.F, state.CR, parents, offspring, state.population, state.generation)
        return state.replace(memory=self.control.learn(state.memory, outcome))

    def absorb(self, state: DEState, newcomers: Population) -> DEState:
        values = tuple(jnp.resize(a, (newcomers.size,)) for a in state.carried)
        eligible = jnp.ones(self.pop_size + newcomers.size, bool)
        return self._select(state, newcomers, eligible, values)


def _entered(front: MFront, points: Population, first_row: int) -> MFront:
    return front.extend(points.feasible_f, first_row + jnp.arange(points.size)[:, None])


class GDE3(DEMO):
    """Generalised differential evolution 3 (Kukkonen and Lampinen 2005).

    doi:10.1109/CEC.2005.1554717. It is `DEMO` with two changes:

        u replaces x if fₖ(u) ≤ fₖ(x) for every k, so also if they are equal
        pruning drops the least crowding distance, one point at a time

    F and CR default to the values of Zăvoianu et al. 2015.

    Departure: infeasible points compare by total violation, as everywhere in the library, and
    not by dominance in constraint space.
    """

    pruning: str = choice(default="crowding", options=_PRUNINGS)

    def replaces(self, trials: Population, targets: Population) -> Bool[Array, " N"]:
        no_worse = (trials.f <= targets.f).all(axis=1) | ~targets.feasible
        return (trials.violation <= targets.violation) & no_worse

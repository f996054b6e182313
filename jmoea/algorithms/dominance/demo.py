"""DEMO and GDE3: differential evolution with Pareto survival."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jmoea.core.algorithm import Scheduled, State
from jmoea.core.population import Population, join, take
from jmoea.core.random import Draws, with_draws
from jmoea.core.struct import choice, leaf, real
from jmoea.operators.control import Outcome, Situation, as_control
from jmoea.operators.differential import CROSSOVERS
from jmoea.operators.mating import distinct
from jmoea.operators.survival import contenders, rank_and_crowd, rank_and_prune
from jmoea.operators.variation import differenced
from jmoea.pareto.mfront import MFront
from jmoea.pareto.pruning import prune_crowding, prune_mnn
from jmoea.pareto.ranking import rank_until

_PRUNINGS = ("mnn", "crowding", "crowding_once")


class DEState(State):
    """Attributes:
    F, CR: (N,), the values of the last trials; their means, where they differ by variable.
    carried: The F and CR by which each individual was made.
    memory: The control's.
    front: With `ranking="mfront"`, the non-dominated individuals; its `x` holds their rows.
    """

    F: Array
    CR: Array
    carried: Any
    memory: Any
    front: Any


class DEMO(Scheduled):
    """Differential evolution for multi-objective optimisation (Robič and Filipič 2005).

    As in Drozdík 2015, Algorithms 3 and 4: every individual makes one DE/rand/1 trial, clipped to
    the search space. If either dominates the other, the loser goes; then fronts and pruning
    restore the size.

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

    def _each(self, value: Any) -> Array:
        value = jnp.asarray(value, self.problem.dtype)
        return jnp.broadcast_to(value.mean(axis=1) if value.ndim == 2 else value, (self.pop_size,))

    def start(self, state: State, key: Array) -> Any:
        first, size, values = state.population, self.pop_size, (self.F, self.CR)
        parts: dict[str, Any] = dict.fromkeys(["carried", "memory", "front"], ())
        if self.control is not None:
            values, memory = with_draws(
                key, lambda r: (self.control.first_values(r, size), self.control.start(r, first))
            )
            parts |= {"carried": values, "memory": memory}
        if self.ranking == "mfront":
            parts["front"] = _entered(
                MFront.empty(2 * size, self.problem.n_obj, 1, keep_copies=True), first, 0
            )
        F, CR = map(self._each, values)
        return state.extend(DEState, F=F, CR=CR, **parts)

    def propose(self, state: Any, random: Draws) -> tuple[Array, Any]:
        x, F, CR = state.population.x, self.F, self.CR
        donors = distinct(random, len(x), 3, jnp.arange(len(x), dtype=jnp.int32))
        if self.control is not None:
            now = Situation(
                state.carried[0], state.carried[1], donors, x, self.progress(state), state.memory
            )
            F, CR = self.control.draw(random, now)
        trials = differenced(random, self.problem, x, take(x, donors), F, CR, self.crossover)
        return trials, state.replace(F=self._each(F), CR=self._each(CR))

    def replaces(self, trials: Population, targets: Population) -> Array:
        """Which trials put their targets out of the running."""
        return trials.dominates(targets)

    def _survivors(self, pool: Population, eligible: Array, ranks: Array | None) -> Array:
        if self.pruning == "crowding_once":
            return rank_and_crowd(pool, self.pop_size, eligible, ranks)
        thin = prune_mnn if self.pruning == "mnn" else prune_crowding
        return rank_and_prune(pool, self.pop_size, thin, eligible, ranks)

    def _select(self, state: Any, newcomers: Population, eligible: Array, values: Any) -> Any:
        """`values` are the F and CR that the newcomers carry."""
        pool, size, front, ranks = (
            state.population.join(newcomers),
            self.pop_size,
            state.front,
            None,
        )
        if self.ranking == "mfront":
            front = _entered(front, newcomers, size)
            held = jnp.where(front.mask, front.x[:, 0].astype(jnp.int32), pool.size)
            ranks = jnp.where(
                eligible,
                jnp.full(pool.size, pool.size, jnp.int32).at[held].set(0, mode="drop"),
                pool.size,
            )
            ranks = lax.cond(
                (ranks == 0).sum() >= size,
                lambda: ranks,
                lambda: rank_until(*contenders(pool, eligible), size),
            )
        rows = self._survivors(pool, eligible, ranks)
        if self.ranking == "mfront":
            moved = (
                jnp.full(pool.size + 1, -1, pool.f.dtype)
                .at[rows]
                .set(jnp.arange(size, dtype=pool.f.dtype))[held]
            )
            front = front.replace(x=moved[:, None]).remove(moved < 0)
        carried = state.carried and take(join(state.carried, values), rows)
        return state.replace(population=pool.take(rows), carried=carried, front=front)

    def update(self, state: Any, offspring: Population) -> Any:
        parents = state.population
        losers = jnp.concatenate([self.replaces(offspring, parents), parents.dominates(offspring)])
        state = self._select(state, offspring, ~losers, (state.F, state.CR))
        if self.control is None:
            return state
        outcome = Outcome(state.F, state.CR, parents, offspring, state.population, state.generation)
        return state.replace(memory=self.control.learn(state.memory, outcome))

    def absorb(self, state: Any, newcomers: Population) -> Any:
        values = tuple(jnp.resize(a, (newcomers.size,)) for a in state.carried)
        return self._select(
            state, newcomers, jnp.ones(self.pop_size + newcomers.size, bool), values
        )


def _entered(front: MFront, points: Population, first_row: int) -> MFront:
    return front.extend(points.feasible_f, first_row + jnp.arange(points.size)[:, None])


class GDE3(DEMO):
    """Generalised differential evolution 3 (Kukkonen and Lampinen 2005).

    DEMO in which a trial also replaces an equal target, and crowding distance prunes one point
    at a time. F and CR default to the values of Zăvoianu et al. 2015.

    Departure: infeasible points compare by total violation, as everywhere in the library, and
    not by dominance in constraint space.
    """

    pruning: str = choice(default="crowding", options=_PRUNINGS)

    def replaces(self, trials: Population, targets: Population) -> Array:
        no_worse = (trials.f <= targets.f).all(axis=1) | ~targets.feasible
        return (trials.violation <= targets.violation) & no_worse

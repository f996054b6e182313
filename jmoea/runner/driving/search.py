"""One run of `minimize`: where it stands, and its result so far."""

import itertools
from typing import cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.algorithms import Auto
from jmoea.core.algorithm import Algorithm
from jmoea.core.population import Population
from jmoea.core.problem import Problem
from jmoea.core.result import Result
from jmoea.core.state import State
from jmoea.core.trials import Trials
from jmoea.pareto.mfront import MFront
from jmoea.runner.driving import listing
from jmoea.runner.driving import start as starts
from jmoea.runner.driving.ledger import Ledger, Stop
from jmoea.runner.driving.patience import Standing
from jmoea.runner.driving.stages import Values
from jmoea.runner.driving.stand_in import withheld
from jmoea.runner.driving.steps import Position, Steps

# After so many steps without a new point, random ones are drawn, so many at once.
_IDLE_STEPS, _RANDOM_POINTS = 200, 1000


def _ledger(algo: Algorithm, budget: int) -> Ledger | None:
    problem = algo.problem
    if problem._simulator:
        return Ledger(problem._simulator, budget)
    is_default = type(algo) is Auto and not algo.descends
    if is_default and isinstance(problem, Problem) and listing.is_listable(problem):
        return Ledger(problem, budget, listing.called_from_host(problem, algo.ask_size))
    return None


class Search:
    """The state charges every point that it is told of. The budget pays only for new ones.

    Attributes:
        position: None until the first population is evaluated.
        uncharged: For a JAX function, the evaluations made less those that the state charged.
        ledger: For a simulator or a small space, its evaluations.
        is_carried: Whether it begins from what another algorithm evaluated.
    """

    def __init__(
        self,
        algo: Algorithm,
        seed: int,
        budget: int,
        archive: MFront | None,
        start: starts.Start | None,
    ) -> None:
        self.algo, self.problem, self.budget = algo, algo.problem, budget
        if archive is not None and (count := self.problem.n_constraints):
            unknown = np.full((len(archive.f), count), np.inf, self.problem.dtype)
            archive = archive.replace(constraints=unknown)
        self._archive, self._start, self._seed = archive, start, seed
        self.ledger = _ledger(algo, budget)
        space = self.problem.space
        is_finite = space and listing.is_listable(self.problem) and self.ledger
        self._remaining = self.ledger.unasked(listing.designs(space)) if is_finite else None  # type: ignore[union-attr, arg-type]
        self.steps = Steps(algo, seed, self.ledger, archive, from_values=start is not None)
        self.position: Position | None = None
        self.standing = Standing(np.zeros((0, self.problem.n_obj)))
        self.uncharged = self._idle = 0
        self.is_carried = False

    @property
    def evaluations(self) -> int:
        return self.ledger.evaluations if self.ledger else self.told

    @property
    def told(self) -> int:
        """The evaluations that the algorithm has had, which do not depend on timing."""
        if self.ledger:
            return self.ledger.reached + self.ledger.unlisted
        return self.position.charged + self.uncharged if self.position else 0

    @property
    def generation_end(self) -> int:
        """When the run is next looked at. A simulator's is after every step."""
        size = 1 if self.ledger else self.algo.pop_size
        return (self.told // size + 1) * size

    def begin(self) -> None:
        start, size, archive = self._start, self.algo.pop_size, self._archive
        if start is None:
            self.position = self.steps.begin(None, archive)
            return
        if start.lacks_constraints:
            start = self._start = starts.with_constraints(start, self.problem)
            self._charge(len(start.known.x))
        if self.ledger and not self.is_carried:
            self.take_over(start.known)
        pool = starts.pool(start, self.problem, self.steps.random_points(), self.steps.values)
        # A surrogate learns from more points than a population holds.
        count = min(len(pool.x), max(size, self.algo._remembers))
        rows = np.arange(size)
        if len(pool.x) > size:
            rows = np.asarray(starts.best_rows(withheld(self.problem), pool, count))
        first, others = (
            Values(*(part[own] for part in pool)) for own in (np.sort(rows[:size]), rows[size:])
        )
        if archive is not None:
            archive = starts.archived(withheld(self.problem), pool, archive)
        self.uncharged += start.cost(size) - size
        position = self.steps.begin(first, archive)
        self.position = self.steps.absorbed(position, others) if count > size else position

    def _charge(self, count: int) -> None:
        if self.ledger:
            self.ledger.unlisted += count
        else:
            self.uncharged += count

    def evaluate_aside(self, x: Float[np.ndarray, "k n"]) -> None:
        """Evaluate points that the algorithm did not ask for, and offer it the best of them."""
        assert self.ledger is not None
        if not len(x):
            return
        found = self.ledger.evaluate(x)
        good = np.isfinite(found.violation)
        if self.position and good.any() and type(self.algo).absorb is not Algorithm.absorb:
            parts = self.problem._from_simulator(found.x), found.f, found.constraints
            with np.errstate(over="ignore"):
                values = Values(*(part[good].astype(self.problem.dtype) for part in parts))
            count = min(int(good.sum()), self.algo.pop_size)
            rows = np.asarray(starts.best_rows(withheld(self.problem), values, count))
            self.position = self.steps.absorbed(self.position, Values(*(v[rows] for v in values)))

    def carry_over(self, state: State | None) -> None:
        """Begin from what another algorithm evaluated: the ledger's trials, or else its state's."""
        trials = self.ledger.trials()[1] if self.ledger else None
        known = starts.held_by(Result(self.problem, state, {}, _trials=trials))
        self._start = starts.Start(known.x[:0].astype(self.problem.dtype), known)
        self.steps = Steps(self.algo, self._seed, self.ledger, self._archive, from_values=True)
        self.uncharged, self.is_carried = 0 if state is None else int(state.evaluations), True
        if self.ledger:
            self.ledger.reached = self.ledger.finished
        # At once, so that the next save has a state; but a simulator is called only when watched.
        if not (self.ledger and starts.missing(self._start, self.algo.pop_size)):
            self.begin()
        if state is not None and self.position and not self.ledger:
            new = self.steps.published(self.position)
            failures = new.non_finite + np.asarray(state.non_finite)
            self.position = self.steps.resumed(new.replace(non_finite=failures))

    def take_over(self, known: Trials) -> None:
        """Have the ledger hold evaluations, without counting them."""
        assert self.ledger is not None
        ledger, inner = self.ledger, known.replace(x=self.problem._to_simulator(known.x))
        with ledger.lock:
            evaluations, failures = ledger.evaluations, ledger.failures
            ledger.add(inner)
            ledger.count(evaluations, failures)
            ledger.reached = max(ledger.reached, min(len(known.x), ledger.finished))

    def advance(self) -> None:
        """Take a step or a segment, or raise `Stop`."""
        position, ledger = self.position, self.ledger
        assert position is not None
        if ledger is None:
            ceiling = self.budget - self.uncharged
            if position.charged + position.next_cost > ceiling:
                raise Stop("evaluations")
            mark = self.generation_end - self.uncharged
            self.position = self.steps.advance(position, mark, ceiling)
            return
        count = self.problem.space.count if self.problem.space else np.inf
        if ledger.finished >= count:
            raise Stop("exhausted")
        if ledger.evaluations >= self.budget and ledger.reached >= ledger.finished:
            raise Stop("evaluations")
        before = ledger.reached, ledger.finished
        self.position = self.steps.advance(position, position.charged + 1, np.iinfo(np.int32).max)
        new, size = ledger.reached - before[0], self.algo.ask_size
        is_affordable = count - ledger.asked <= self.budget - ledger.evaluations
        # Once the search mostly meets known designs, the rest are taken from a list.
        is_listed = 2 * new < size and (is_affordable or self._idle >= _IDLE_STEPS // 2)
        if (
            self._remaining
            and is_listed
            and (rest := list(itertools.islice(self._remaining, size)))
        ):
            ledger.evaluate(np.array(rest))
        self._idle = self._idle + 1 if (ledger.reached, ledger.finished) == before else 0
        if self._idle >= _IDLE_STEPS:
            self._evaluate_random_points(ledger)

    def _evaluate_random_points(self, ledger: Ledger) -> None:
        """For an algorithm that only repeats itself. If none is new, the space is used up."""
        key = jax.random.fold_in(jax.random.key(self._seed), ledger.asked)
        x = self.problem._to_simulator(np.asarray(self.problem.sample(key, _RANDOM_POINTS), float))
        if not (new := list(itertools.islice(ledger.unasked(x), self.algo.ask_size))):
            raise Stop("exhausted")
        self.evaluate_aside(np.array(new))

    def outlook(self) -> tuple[int, float]:
        """The size of the front, and the least violation."""
        # A simulator is looked at in mid-step, when no other program may run.
        trials = self.ledger.trials()[1] if self.ledger else None
        state = self._unbegun(None) if self.ledger else self.state()
        result = Result(self.problem, state, {}, _trials=trials)
        return result._front().size, result._least_violation()

    def state(self, trials: Trials | None = None) -> State:
        """With NumPy arrays, and the budget's own counts."""
        state = self.steps.published(self.position) if self.position else self._unbegun(trials)
        if self.ledger is None:
            return state.replace(evaluations=cast(Array, np.int32(self.told)))
        listed = self.ledger.finished if trials is None else len(trials.x)
        counts = np.array([listed + self.ledger.unlisted, self.ledger.failures], np.int32)
        return state.replace(evaluations=counts[0], non_finite=counts[1])

    def result(self, reason: str | None, *, all_told: bool = False) -> Result:
        """With `all_told`, without evaluations that the algorithm has not had yet."""
        ledger = self.ledger
        trials = ledger.trials(ledger.reached if all_told else None)[1] if ledger else None
        state = self.state(trials)
        state, history = jax.device_put((state, {"evaluations": np.array([state.evaluations])}))
        return Result(self.problem, state, history, reason=reason, _trials=trials)

    def _unbegun(self, trials: Trials | None) -> State:
        """What there is of the first population, or else one blank."""
        problem, zero = self.problem, np.int32(0)
        if trials is not None and len(trials.x):
            points = trials.replace(x=problem._from_simulator(trials.x)).points
        else:
            blank = np.full((1, problem.n_obj), np.inf)
            points = Population(np.asarray(problem.lower)[None], blank, blank[:, 0])  # type: ignore[arg-type]
        with np.errstate(over="ignore"):
            points = jax.tree.map(lambda a: a.astype(problem.dtype), points)
        return State(points, zero, zero, zero, zero)  # type: ignore[arg-type]

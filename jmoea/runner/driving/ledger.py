"""A simulator's evaluations: each is made once, counted once, and kept."""

import threading
from collections.abc import Callable, Iterable, Mapping

import jax
import numpy as np
from jaxtyping import Float, Int

from jmoea.core.calls import Calls
from jmoea.core.host_function import HostFunction
from jmoea.core.problem import Problem
from jmoea.core.simulation import OUTPUTS
from jmoea.core.trials import Trials

Points = Float[np.ndarray, "k n"]
Numbers = Int[np.ndarray, " k"]


class Stop(BaseException):
    """Ends a run from wherever it is, for one of `Result`'s reasons."""


class Ledger:
    """Trials are numbered as they are asked for, so their order does not depend on timing.

    Attributes:
        unlisted: Evaluations that count but have no trial, less trials that were given for free.
        reached: The algorithm has had no trial beyond so many. After a resume, it catches up.
        tick: Called between evaluations, and while waiting for them.
        on_finished: Gets new trials and their numbers, under `lock`.
    """

    def __init__(
        self, simulator: Problem, budget: int, function: HostFunction | None = None
    ) -> None:
        """`function` stands in for those of a JAX problem."""
        self.simulator, self.budget = simulator, budget
        self.unlisted = self.reached = self.finished = self.failures = 0
        self.tick: Callable[[], None] = lambda: None
        self.on_finished: Callable[[Numbers, Trials], None] | None = None
        self.first_failure: Exception | None = None
        self.lock = threading.RLock()
        self._functions = {"objectives": function} if function else simulator._host_functions()
        self.function = self._functions["objectives"]
        args = [] if simulator._args is None or function else [simulator.args]
        self.calls = Calls(list(self._functions.values()), args, self._record)
        self._box = jax.device_get((simulator.lower, simulator.upper))
        self._tolerance = np.asarray(simulator.tolerance, float)
        # A row holds x, f, the constraints and the violation.
        self._ends = np.cumsum([simulator.n_var, simulator.n_obj, simulator.n_constraints])
        self._rows = np.zeros((0, self._ends[-1] + 1))
        self._done = np.zeros(0, bool)
        self._numbers: dict[bytes, int] = {}
        self._errors: dict[int, str] = {}
        self._outputs: dict[int, dict] = {}
        self._streak: list[int] = []
        self._isolated: set[bytes] = set()
        self._next = 0

    @property
    def evaluations(self) -> int:
        return self.finished + self.unlisted

    def count(self, evaluations: int, failures: int) -> None:
        """Have the trials so far count as so many."""
        self.unlisted, self.failures = evaluations - self.finished, failures

    def submit(self, x: Points) -> Numbers:
        """Start on the points that are new. Gives each one's number, or -1 beyond the budget."""
        numbers, new = self._numbered(x)
        self.calls.submit(numbers[new].tolist(), self._rows[numbers[new], : self._ends[0]])
        return numbers

    def _numbered(self, x: Points) -> tuple[Numbers, list[int]]:
        """The number of each point, and which rows of `x` are new."""
        numbers, new = np.full(len(x), -1), []
        with self.lock:
            for row, key in enumerate(self._keys(x)):
                if key not in self._numbers and len(self._numbers) + self.unlisted < self.budget:
                    self._numbers[key] = self._free_number()
                    new.append(row)
                    if key in self._isolated:
                        self.calls.alone.add(self._numbers[key])
                numbers[row] = self._numbers.get(key, -1)
            self._rows[numbers[new], : self._ends[0]] = self.function.as_received(x[new])
        return numbers, new

    def isolate(self, x: Points) -> None:
        """When these points are asked for, have each run with no other."""
        self._isolated.update(self._keys(x))

    def fail(self, x: Points, error: Exception) -> None:
        """Have new points count as failed, without a call."""
        numbers, new = self._numbered(x)
        if new:
            blanks = np.full((len(new), self._ends[-1] - self._ends[0]), np.nan)
            self._record(numbers[new].tolist(), blanks, error, None)

    def repeat(self, x: Float[np.ndarray, " n"]) -> Float[np.ndarray, " w"]:
        """Minimised objectives and constraints from one more call, which counts but is not kept."""
        found: list[np.ndarray] = []
        calls = Calls(self.calls.functions, self.calls.args, lambda _, v, *__: found.append(v))
        self.unlisted += 1
        try:
            calls.submit([0], x[None])
            calls.wait([0], self.tick)
        finally:
            calls.close(patiently=False)
        f, constraints = np.hsplit(found[0], [self.simulator.n_obj])
        return np.hstack([self.simulator.flip(f), constraints])[0]

    def evaluate(self, x: Points) -> Trials:
        """The trials of `x`. If the budget cannot cover them all, it is spent and the run stops."""
        numbers = self.submit(x)
        self.calls.wait(set(numbers.tolist()), self.tick)
        if (numbers < 0).any():
            raise Stop("evaluations")
        self.reached = max(self.reached, int(numbers.max()) + 1)
        return self._as_trials(self._rows[numbers], {})

    def values(self, role: str, x: Points) -> Float[np.ndarray, "k w"]:
        """What one of the simulator's functions gives."""
        trials, split = self.evaluate(x), self.simulator.n_inequalities
        if role == OUTPUTS:
            return np.hstack([self.simulator.flip(trials.f), trials.constraints])
        if role == "objectives":
            return self.simulator.flip(trials.f)
        return np.hsplit(trials.constraints, [split])[role == "equalities"]

    def add(self, trials: Trials, numbers: Numbers | None = None) -> None:
        """Take in trials from elsewhere, if they are new."""
        rows = np.column_stack([trials.x, trials.f, trials.constraints, trials.violation])
        errors = dict(trials.errors)
        with self.lock:
            for row, key in enumerate(self._keys(trials.x)):
                if key not in self._numbers:
                    number = self._free_number() if numbers is None else int(numbers[row])
                    self._make_room(number)
                    self._numbers[key], self._rows[number] = number, rows[row]
                    self._mark(
                        [number], errors.get(row), trials.outputs[row] if trials.outputs else None
                    )

    def unasked(
        self, points: Iterable[Float[np.ndarray, " n"]]
    ) -> Iterable[Float[np.ndarray, " n"]]:
        return (x for x in points if self._keys(x[None])[0] not in self._numbers)

    @property
    def asked(self) -> int:
        """How many distinct points it has, finished or not."""
        return len(self._numbers)

    def trials(self, limit: int | None = None) -> tuple[Numbers, Trials]:
        """The finished ones among the first `limit`, and their numbers."""
        with self.lock:
            numbers = np.flatnonzero(self._done[:limit])
            # Finished rows never change, so a view of them is enough.
            has_gaps = len(numbers) and numbers[-1] >= len(numbers)
            rows = self._rows[numbers] if has_gaps else self._rows[: len(numbers)]
            errors = {
                int(numbers.searchsorted(number)): text
                for number, text in self._errors.items()
                if limit is None or number < limit
            }
            outputs = (
                [self._outputs.get(number, {}) for number in numbers.tolist()]
                if self._outputs
                else []
            )
        rows.flags.writeable = False
        return numbers, self._as_trials(rows, errors, outputs)

    def forget_outage(self) -> None:
        """Its failures say nothing about their points, so a resumed run does not pay for them."""
        if self.calls.outage:
            self._forget(self._streak)

    def forget_failures(self) -> Points:
        """The points that failed, which are then as if they had never been asked for."""
        numbers = np.flatnonzero(self._done & np.isinf(self._rows[:, -1]))
        self._forget(numbers.tolist())
        return self._rows[numbers, : self._ends[0]]

    def _forget(self, numbers: list[int]) -> None:
        with self.lock:
            self._done[numbers], self._next = False, 0
            self.finished, self.failures = (
                self.finished - len(numbers),
                self.failures - len(numbers),
            )
            for number, key in zip(
                numbers, self._keys(self._rows[numbers, : self._ends[0]]), strict=True
            ):
                self._numbers.pop(key, None)
                self._errors.pop(number, None)
                self._outputs.pop(number, None)

    def _as_trials(
        self,
        rows: Float[np.ndarray, "k w"],
        errors: Mapping[int, str],
        outputs: Iterable[dict] = (),
    ) -> Trials:
        x, f, constraints, violation = np.hsplit(rows, self._ends)
        return Trials.of([x, f, constraints, violation[:, 0]], sorted(errors.items()), outputs)

    def _keys(self, x: Points) -> list[bytes]:
        """Points are the same if the search's float type cannot tell them apart."""
        return [row.tobytes() for row in np.clip(x.astype(self._box[0].dtype), *self._box) + 0]

    def _free_number(self) -> int:
        """The lowest, so that a resumed run fills the gaps that a kill left."""
        while self._next < len(self._done) and self._done[self._next]:
            self._next += 1
        self._make_room(self._next)
        self._next += 1
        return self._next - 1

    def _make_room(self, number: int) -> None:
        if number >= len(self._done):
            more = 2 * number + 1 - len(self._done)
            self._rows = np.pad(self._rows, ((0, more), (0, 0)))
            self._done = np.pad(self._done, (0, more))

    def _mark(self, numbers: list[int], error: str | None, outputs: dict | None) -> None:
        if outputs:
            self._outputs.update(dict.fromkeys(numbers, outputs))
        self._done[numbers] = True
        self.finished += len(numbers)
        # The search also takes as failed what its float type cannot hold.
        rows, (n_var, end, _) = self._rows[numbers], self._ends
        sizes = np.abs(np.column_stack([rows[:, n_var:end], rows[:, -1]])).max(axis=1)
        self.failures += int((~(sizes <= float(np.finfo(self._box[0].dtype).max))).sum())
        if error is not None:
            self._errors.update(dict.fromkeys(numbers, error))

    def _record(
        self, numbers: list[int], values: np.ndarray, error: Exception | None, outputs: dict | None
    ) -> None:
        f, constraints = np.hsplit(values, [self.simulator.n_obj])
        f, text = (
            self.simulator.flip(f),
            None if error is None else f"{type(error).__name__}: {error}",
        )
        violation = violation_of(f, constraints, self.simulator.n_inequalities, self._tolerance)
        with self.lock:
            self._rows[numbers, self._ends[0] :] = np.column_stack([f, constraints, violation])
            self._mark(numbers, text, outputs)
            self.first_failure = self.first_failure or error
            if not self.calls.outage:
                self._streak = [*self._streak, *numbers] if error else []
            if self.on_finished is not None:
                errors = {0: text} if text else {}
                trials = self._as_trials(self._rows[numbers], errors, [outputs] if outputs else [])
                self.on_finished(np.array(numbers), trials)


def violation_of(
    f: Float[np.ndarray, "k m"],
    constraints: Float[np.ndarray, "k c"],
    n_inequalities: int,
    tolerance: Float[np.ndarray, "..."],
) -> Float[np.ndarray, " k"]:
    """As `Population.of` has it, but in float64 whatever JAX's setting."""
    g, h = constraints[:, :n_inequalities], constraints[:, n_inequalities:]
    total = np.maximum(np.hstack([g, np.abs(h) - tolerance]), 0).sum(axis=1)
    return np.where(np.isfinite(f).all(axis=1) & np.isfinite(total), total, np.inf)

"""A user's NumPy function: its executor, its failures and its results."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import partial
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.host import call_host, report_survived
from jmoea.core.precision import finite_range

# So many failures in a row are an outage, which must not use up the budget.
_OUTAGE = 100

_BATCHES = (
    "from_numpy passes a batch (k, n) and expects a row per point, as from "
    "np.column_stack([x[:, 0], x[:, 1]]). For a function of one point, pass batched=False"
)


@dataclasses.dataclass
class CallLog:
    """The failures in a row, and each column's finite extremes before they were rounded."""

    streak: int = 0
    has_worked: bool = False
    ranges: Float[np.ndarray, "2 m"] | None = None


@dataclasses.dataclass(frozen=True)
class OnePoint:
    """A function of one point, as a function of a batch."""

    fn: Callable
    role: str

    @property
    def __name__(self) -> str:
        return getattr(self.fn, "__name__", type(self.fn).__name__)

    def __call__(self, x: Float[np.ndarray, "k n"], *args: object) -> Float[np.ndarray, "k m"]:
        results = [self.fn(point, *args) for point in x]
        for result in results:
            checks.returns_numbers(self.role, result)
        return np.array([np.atleast_1d(result) for result in results], float)


@dataclasses.dataclass(frozen=True)
class HostFunction:
    """A NumPy function from (k, n) to (k, width), callable on JAX arrays of any batch shape.

    `pins` lists the variables whose range holds no float32, with the values that they stand for.
    """

    fn: Callable
    width: int
    role: str
    executor: Executor | None = None
    survives: bool = False
    pins: tuple[tuple[int, float], ...] = ()
    log: CallLog = dataclasses.field(default_factory=CallLog, compare=False)

    def __call__(self, x: Array, *args: Any) -> Array:
        rows = x.reshape(-1, x.shape[-1])
        values = call_host(self._on_host, (len(rows), self.width), rows, *args)
        return values.reshape(*x.shape[:-1], self.width)

    def _on_host(self, x: np.ndarray, *args: Any) -> np.ndarray:
        for column, value in self.pins:
            x[x[:, column] == np.float32(value), column] = value
        if self.executor is None and not self.survives:
            values = self._checked(x, self._outcome(partial(self.fn, x, *args)))
        else:
            with self._calls(x[:, None], args) as calls:
                values = self._one_by_one(x[:, None], calls)
        earlier = [] if self.log.ranges is None else [self.log.ranges]
        self.log.ranges = finite_range(np.vstack([values, *earlier]))
        return values

    @contextlib.contextmanager
    def _calls(self, rows: np.ndarray, args: tuple) -> Iterator[list[Callable]]:
        """What gives each row's result. Tasks that are no longer wanted are cancelled."""
        if self.executor is None:
            yield [partial(self.fn, row, *args) for row in rows]
            return
        tasks: list[Future] = []
        failed: list[Future] = []

        def cancel() -> None:
            for task in tasks:
                task.cancel()

        def stop_at_failure(task: Future) -> None:
            if not task.cancelled() and task.exception() is not None:
                failed.append(task)
                cancel()

        def result(task: Future) -> object:
            try:
                return task.result()
            except CancelledError:
                return (failed[0] if failed else task).result()

        try:
            for row in itertools.takewhile(lambda _: not failed, rows):
                tasks.append(self.executor.submit(self.fn, row, *args))
                if not self.survives:
                    tasks[-1].add_done_callback(stop_at_failure)
            yield [partial(result, task) for task in failed + tasks]
        finally:
            cancel()

    def _one_by_one(self, rows: np.ndarray, calls: list[Callable]) -> np.ndarray:
        values, failures = np.full((len(rows), self.width), np.nan), []
        for i, call in enumerate(calls):
            try:
                result = self._outcome(call)
            except Exception as error:
                if not self.survives or isinstance(error, BrokenExecutor | checks.WrongResult):
                    raise
                failures.append(error)
                self.log.streak += 1
            else:
                values[i], self.log.streak = self._checked(rows[i], result), 0
        if self.log.streak >= _OUTAGE:
            self.log.streak = 0
            raise failures[-1]
        report_survived(failures)
        return values

    def _outcome(self, call: Callable) -> object:
        try:
            return call()
        except (IndexError, TypeError, ValueError) as error:
            if not self.log.has_worked and not isinstance(self.fn, OnePoint):
                error.add_note(_BATCHES)
            raise

    def _checked(self, x: np.ndarray, result: object) -> np.ndarray:
        checks.returns_numbers(self.role, result)
        values, expected = np.asarray(result, dtype=float), (len(x), self.width)
        if values.shape != expected and not (self.width == 1 and values.shape == (len(x),)):
            hint = "" if isinstance(self.fn, OnePoint) else f". {_BATCHES}"
            raise ValueError(
                f"{self.role} must map shape {x.shape} to {expected}, "
                f"but returned {values.shape}{hint}"
            )
        self.log.has_worked = True
        return values.reshape(expected)

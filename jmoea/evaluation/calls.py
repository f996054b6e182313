"""Calling a user's NumPy functions, directly or on an executor, and handling their failures."""

import collections
import contextlib
import dataclasses
import itertools
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.host import report_survived
from jmoea.evaluation import executors
from jmoea.evaluation.checked_function import CheckedFunction
from jmoea.evaluation.snapshots import snapshot, with_own_containers
from jmoea.evaluation.timeouts import TimedOut, within

Points = Float[np.ndarray, "k n"]
# Takes the tags of some points, all the functions' values side by side, what a call raised, and
# its named outputs.
Finished = Callable[[list[int], Float[np.ndarray, "k w"], Exception | None, dict | None], None]

# This many failures in a row are an outage, which must not use up the budget.
_OUTAGE = 100
# A cluster may grow, so its size is asked for again after this many waits for a free place.
_RECOUNT = 20
_POLL_SECONDS = 0.05


class Call(NamedTuple):
    """Tagged points for one call. Calls are numbered in the order in which they were asked for."""

    number: int
    tags: list[int]
    x: Points


class _Unproven(Exception):
    """A call's worker died, but the cause may be another call that the worker had."""


@dataclasses.dataclass(frozen=True)
class _Work:
    """What a worker runs. Without its `number`, Dask would take a repeated call for the first."""

    functions: tuple[Callable, ...]
    caller: tuple[str, int]
    timeout: float | None
    number: int = 0

    def _results(self, x: Points, args: Sequence[object]) -> list[object]:
        # A function may fill the same arrays again.
        return [
            snapshot(fn(x.copy(), *map(with_own_containers, args)), getattr(fn, "option_ids", ()))
            for fn in self.functions
        ]

    def __call__(self, x: Points, *args: object) -> list[object]:
        try:
            return within(self.timeout, partial(self._results, x, args))
        except Exception as error:
            is_remote = executors.this_process() != self.caller
            if is_remote and (stand_in := executors.sendable(error)) is not error:
                raise stand_in from error
            raise


class Calls:
    """Calls `functions` on tagged points, and reports each to `finished` as soon as it is done.

    With an executor, `finished` runs on its threads, one at a time. Without, `wait` does the work.
    Only the caller's thread submits and cancels: doing so in a callback can kill a pool's thread.

    Attributes:
        failure: What ended the calls.
        outage: Whether that was a long run of failures.
        alone: The tags of points that may kill their worker, and so run with no other.
        suspects: The points that may have been running when an executor broke for good.
        started: Gets the points of each call, as it is made or handed to the executor.
    """

    def __init__(
        self, functions: Sequence[CheckedFunction], args: Sequence[object], finished: Finished
    ) -> None:
        self.functions, self.args, self.finished = functions, args, finished
        self.width = sum(function.width for function in functions)
        self.failure: BaseException | None = None
        self.outage = False
        self.alone: set[int] = set()
        self.suspects: list[Points] = []
        self.started: Callable[[Points], None] = lambda x: None
        self._first, self._executor = functions[0], functions[0].executor
        fns = tuple(function.fn for function in functions)
        self._work = _Work(fns, executors.this_process(), self._first.timeout)
        self._can_cancel = executors.cancels_only_queued(self._executor)
        self._workers, self._waits = self._first.workers, 0
        self._numbers = itertools.count()
        self._unfinished: set[int] = set()
        self._queued: collections.deque[Call] = collections.deque()
        self._tasks: dict[int, tuple[Call, Future]] = {}
        self._lost: list[Call] = []
        self._breakage: BrokenExecutor | None = None
        self._changed = threading.Condition()
        self._cancelling = self._closed = False

    @property
    def under_way(self) -> list[Points]:
        """The points that the executor has, oldest first."""
        return [call.x for call, _ in list(self._tasks.values())]

    def submit(self, tags: list[int], x: Points) -> None:
        size = 1 if self._first.is_pointwise else max(len(tags), 1)
        with self._changed:
            self._unfinished.update(tags)
        for i in range(0, len(tags), size):
            self._queued.append(Call(next(self._numbers), tags[i : i + size], x[i : i + size]))
        self._hand_over()

    def wait(self, tags: Collection[int], tick: Callable[[], None]) -> None:
        """Until these points are finished. `tick` is called meanwhile, and may raise."""
        while self.failure is None and not self._unfinished.isdisjoint(tags):
            tick()
            if self._executor is None:
                call = self._queued.popleft()
                self.started(call.x)
                self._keeping_failure(call, partial(self._work, call.x, *self.args))
                continue
            if self._breakage and not self._tasks:
                self._recover(self._breakage)
            self._hand_over()
            self._pause(lambda: self.failure is None and not self._unfinished.isdisjoint(tags))
        if self.failure is not None:
            self._cancel(running_too=False)
            raise self.failure

    def close(self, *, patiently: bool) -> None:
        """Cancel the queued tasks. Those that are running are awaited and reported, or dropped."""
        try:
            self._cancel(running_too=not patiently)
            while patiently and self._tasks:
                self._pause(lambda: True)
        finally:
            self._closed = True
            self._use(self._first.executor)

    def _hand_over(self) -> None:
        while self._executor is not None and self._queued and not (self.failure or self._breakage):
            call = self._queued[0]
            if self._breaks_isolation(call) or self._is_full():
                return
            self.started(call.x)
            try:
                work = dataclasses.replace(self._work, number=call.number)
                task = self._executor.submit(work, call.x, *self.args)
            except BrokenExecutor as error:
                self._breakage = error
                return
            self._tasks[call.number] = call, executors.require_future(self._executor, task)
            self._queued.popleft()
            if hasattr(task, "add_done_callback"):
                task.add_done_callback(partial(self._done, call))

    def _breaks_isolation(self, call: Call) -> bool:
        """Whether a task is under way, and it or this call is to run alone."""
        running = list(self._tasks.values()) if self.alone else []
        return bool(running) and not self.alone.isdisjoint(call.tags + running[0][0].tags)

    def _is_full(self) -> bool:
        """Tasks that cannot be cancelled must all be awaited in the end, so they are kept few."""
        if self._first.is_capped:
            return len(self._tasks) >= (self._workers or 1)
        if self._can_cancel or not self._workers or len(self._tasks) < 2 * self._workers:
            return False
        if self._waits % _RECOUNT == 0:
            self._workers = max(self._workers, executors.worker_count(self._executor) or 0)
        self._waits += 1
        return len(self._tasks) >= 2 * self._workers

    def _pause(self, is_needed: Callable[[], bool]) -> None:
        """Until a task ends, or briefly. Futures that take no callback are looked at here."""
        for call, task in list(self._tasks.values()):
            if not hasattr(task, "add_done_callback") and task.done():
                self._done(call, task)
        with self._changed:
            if self._tasks and is_needed():
                self._changed.wait(_POLL_SECONDS)

    def _cancel(self, *, running_too: bool) -> None:
        tasks = [task for _, task in list(self._tasks.values()) if hasattr(task, "cancel")]
        marks_running = any(getattr(task, "running", bool)() for task in tasks)
        is_wanted = running_too or marks_running or self._can_cancel
        if is_wanted and not isinstance(self._executor, ProcessPoolExecutor):
            self._cancelling = True
            for task in tasks:
                task.cancel()

    def _done(self, call: Call, task: Future) -> None:
        with self._changed:
            if not self._closed and not (self._cancelling and getattr(task, "cancelled", bool)()):
                self._keeping_failure(call, task.result)
            self._tasks.pop(call.number, None)
            self._changed.notify_all()

    def _use(self, executor: Executor | None) -> None:
        if self._executor is not None and self._executor is not self._first.executor:
            self._executor.shutdown(wait=False)  # a replacement is ours to end
        self._executor = executor

    def _recover(self, breakage: BrokenExecutor) -> None:
        """After a worker died, find the point that killed it, and go on in a new pool."""
        lost, self._lost = sorted(self._lost, key=lambda call: call.number), []
        suspects = lost[: self._workers]
        pool = executors.replacement(self._first.executor) if self._first.survives else None
        if pool is not None:
            self._use(pool)
            # A pool whose workers cannot even load the function is no point's fault.
            with contextlib.suppress(BrokenExecutor):
                pool.submit(bool, self._work).result()
                self._breakage = None
        if self._breakage:
            self.suspects = [call.x for call in suspects] if pool is None else []
            if self.suspects:
                designs = self._first.designs(np.vstack(self.suspects))
                breakage.add_note(f"A worker died while evaluating {designs}")
            self.failure = breakage
        elif len(suspects) == 1:
            death = executors.RemoteError("the worker's process died")
            with self._changed:
                self._keeping_failure(lost.pop(0), partial(_raise, death))
        else:
            self.alone.update(tag for call in suspects for tag in call.tags)
        self._queued.extendleft(reversed(lost))

    def _keeping_failure(self, call: Call, outcome: Callable[[], list]) -> None:
        try:
            self._settle(call, outcome)
        except _Unproven:
            self.alone.update(call.tags)
            self._queued.append(call._replace(number=next(self._numbers)))
            return
        except BaseException as error:
            if isinstance(error, BrokenExecutor) and self._executor is not None:
                self._lost.append(call)
                self._breakage = self._breakage or error
                return
            self.failure = self.failure or error
        self._unfinished.difference_update(call.tags)

    def _settle(self, call: Call, outcome: Callable[[], list]) -> None:
        first, results = self._first, None
        try:
            results = outcome()
            pairs = zip(self.functions, results, strict=True)
            values = np.hstack([fn.accepted(call.x.shape, result) for fn, result in pairs])
        except BrokenExecutor:
            raise
        except SystemExit as stop:
            first.explain(stop, call.x, was_raised=True)
            # On the caller's own thread, it may come from a signal's handler.
            if self._executor is None or not first.survives:
                raise
            self._settle(call, partial(_raise, executors.RemoteError(f"it called {stop!r}")))
            return
        except Exception as error:
            if executors.is_lost_worker(error) and self.alone.isdisjoint(call.tags):
                raise _Unproven from None
            first.explain(error, call.x, was_raised=results is None)
            is_none = isinstance(error, checks.NoResult)
            is_fatal = results is not None or isinstance(error, CancelledError | checks.WrongResult)
            if not (first.survives or isinstance(error, TimedOut)) or (is_fatal and not is_none):
                raise
            self.finished(call.tags, np.full((len(call.tags), self.width), np.nan), error, None)
            first.log.streak += 1
            if first.log.streak >= _OUTAGE:
                first.log.streak, self.outage = 0, True
                raise
            return
        first.log.streak = 0
        self.finished(call.tags, values, None, first.kept(results[0]))


def called(
    functions: Sequence[CheckedFunction],
    args: Sequence[object],
    x: Points,
    tick: Callable[[], None],
) -> Float[np.ndarray, "k w"]:
    """The values of these points, from calls that no record keeps."""
    rows = list(range(len(x)))

    def finished(tags: list[int], found: np.ndarray, error: Exception | None, _: object) -> None:
        values[tags] = found
        report_survived(error)

    calls = Calls(functions, args, finished)
    values = np.empty((len(x), calls.width))
    try:
        calls.submit(rows, x)
        calls.wait(rows, tick)
    finally:
        calls.close(patiently=False)
    return values


def _raise(error: Exception) -> list:
    raise error

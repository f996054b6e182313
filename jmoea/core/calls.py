"""Points on their way through a user's NumPy functions: the executor, failures and cancelling."""

import collections
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jmoea.core import checks

if TYPE_CHECKING:
    from jmoea.core.host_function import HostFunction

Points = Float[np.ndarray, "k n"]
# Takes the tags of some points, all the functions' values side by side, what a call raised, and
# its other outputs.
Finished = Callable[[list[int], Float[np.ndarray, "k w"], Exception | None, dict | None], None]

# So many failures in a row are an outage, which must not use up the budget.
_OUTAGE = 100
_POLL_SECONDS = 0.05


def _each(functions: Sequence[Callable], x: Points, *args: object) -> list[object]:
    return [fn(x.copy(), *args) for fn in functions]


class Calls:
    """Calls `functions` on tagged points, and reports each to `finished` as soon as it is done.

    With an executor, `finished` runs on its threads, one at a time. Without, `wait` does the work.
    """

    def __init__(
        self, functions: Sequence["HostFunction"], args: Sequence[object], finished: Finished
    ) -> None:
        self.functions, self.args, self.finished = functions, args, finished
        self.failure: BaseException | None = None  # what ended the calls
        self.outage = False
        plain = [function.fn for function in functions]
        self._work = plain[0] if len(plain) == 1 else partial(_each, plain)
        self._unfinished: set[int] = set()
        self._queued: collections.deque[tuple[list[int], Points]] = collections.deque()
        self._tasks: set[Future] = set()
        self._changed = threading.Condition()
        self._cancelling = self._closed = False

    def submit(self, tags: list[int], x: Points) -> None:
        first = self.functions[0]
        size = 1 if first.is_pointwise else max(len(tags), 1)
        with self._changed:
            self._unfinished.update(tags)
        for i in range(0, len(tags), size):
            own, rows = tags[i : i + size], x[i : i + size]
            if first.executor is None:
                self._queued.append((own, rows))
            elif self.failure is None:
                task = first.executor.submit(self._work, rows.copy(), *self.args)
                with self._changed:
                    self._tasks.add(task)
                task.add_done_callback(partial(self._done, own, rows))

    def wait(self, tags: Collection[int], tick: Callable[[], None]) -> None:
        """Until these points are finished. `tick` is called meanwhile, and may raise."""
        while self.failure is None and not self._unfinished.isdisjoint(tags):
            tick()
            if self._queued:
                own, rows = self._queued.popleft()
                self._keeping_failure(own, rows, partial(self._work, rows.copy(), *self.args))
                continue
            with self._changed:
                if self.failure is None and not self._unfinished.isdisjoint(tags):
                    self._changed.wait(_POLL_SECONDS)
        if self.failure is not None:
            raise self.failure

    def close(self, *, patiently: bool) -> None:
        """Cancel the queued tasks. Those that are running are awaited and reported, or dropped."""
        try:
            with self._changed:
                self._cancel()
                while patiently and self._tasks:
                    self._changed.wait(_POLL_SECONDS)
        finally:
            self._closed = True

    def _cancel(self) -> None:
        if not self._cancelling:
            self._cancelling = True
            for task in list(self._tasks):
                task.cancel()

    def _done(self, tags: list[int], x: Points, task: Future) -> None:
        with self._changed:
            self._tasks.discard(task)
            if not self._closed and not (self._cancelling and task.cancelled()):
                self._keeping_failure(tags, x, task.result)
            if self.failure is not None:
                self._cancel()
            self._changed.notify_all()

    def _keeping_failure(self, tags: list[int], x: Points, outcome: Callable[[], object]) -> None:
        try:
            self._settle(tags, x, outcome)
        except BaseException as error:
            self.failure = self.failure or error
        self._unfinished.difference_update(tags)

    def _settle(self, tags: list[int], x: Points, outcome: Callable[[], object]) -> None:
        first = self.functions[0]
        try:
            returned = outcome()
        except Exception as error:
            first.explain(error)
            fatal = isinstance(error, BrokenExecutor | CancelledError | checks.WrongResult)
            if fatal or not first.survives:
                raise
            width = sum(function.width for function in self.functions)
            self.finished(tags, np.full((len(tags), width), np.nan), error, None)
            first.log.streak += 1
            if first.log.streak >= _OUTAGE:
                first.log.streak, self.outage = 0, True
                raise
            return
        results = returned if len(self.functions) > 1 else [returned]
        assert isinstance(results, list)
        pairs = zip(self.functions, results, strict=True)
        values = np.hstack([function.accepted(x.shape, result) for function, result in pairs])
        first.log.streak = 0
        self.finished(tags, values, None, first.kept(returned))

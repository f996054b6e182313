"""The loop itself: the bar, the clock, the callback, patience and the checkpoint."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np

from jmoea.core.host import report_survived
from jmoea.core.result import Result
from jmoea.core.review import review
from jmoea.runner.driving.checkpoint import Checkpoint
from jmoea.runner.driving.ledger import Stop
from jmoea.runner.driving.search import Search

if TYPE_CHECKING:
    from tqdm import tqdm

NOTE = (
    "The run so far is this exception's .result. In a notebook: "
    "import sys; result = sys.last_value.result"
)
_RETRY = "To try the failed designs again, resume with retry_failed=True"
# However long the compile took, the search gets this long, or all of `seconds` if that is less.
_LEAST_SECONDS = 1.0
# The bar is redrawn at most this often, and takes at most this share of the time.
_REDRAW_SECONDS, _REDRAW_SHARE = 0.2, 0.05


def _says_stop(answer: object) -> bool:
    """Only True does: a callback that ends in a plotting call returns its axes."""
    is_bool = isinstance(answer, bool) or getattr(answer, "dtype", None) == np.dtype(bool)
    return is_bool and getattr(answer, "ndim", 0) == 0 and bool(answer)


@dataclasses.dataclass
class Watch:
    search: Search
    bar: "tqdm"
    began: float
    seconds: float | None
    patience: int | None
    callback: Callable[[Result], object] | None
    checkpoint: Checkpoint | None
    retry_failed: bool = False
    _deadline: float = math.inf
    _next_redraw: float = 0.0

    def finish(self) -> Result:
        """Run until something stops the run. An exception leaves with the result so far."""
        search, reason = self.search, None
        try:
            try:
                self._loop()
            except Stop as stop:
                reason = stop.args[0]
            except Exception:
                self._close(patiently=True)
                raise
            self._close(patiently=True)
            result = search.result(reason)
        except BaseException as error:
            self._close(patiently=False)
            _attach(search.result(None), error)
            self._save_last(error)
            raise
        try:
            self._save_last(None)
            self.bar.close()
            self._review(result)
        except BaseException as error:
            _attach(result, error)
            raise
        return result

    def _loop(self) -> None:
        search = self.search
        search.steps.wait()
        if self.seconds is not None:
            least = time.monotonic() + min(self.seconds, _LEAST_SECONDS)
            self._deadline = max(self.began + self.seconds, least)
        self.bar.initial = self.bar.n = self.bar.last_print_n = search.evaluations
        if not self.bar.disable:
            self.bar.unpause()  # so that the rate leaves the compile out
        if search.ledger:
            search.ledger.tick = self._tick
            if self.retry_failed and self.checkpoint:
                failed = search.ledger.forget_failures()
                self.checkpoint.save(search)  # or it would overrule the journal's new values
                search.evaluate_aside(failed)
        if search.position is None:
            search.begin()
            self._look()
        elif self.patience and search.standing.has_stalled(self.patience):
            raise Stop("patience")
        while True:
            mark = search.generation_end
            search.advance()
            if search.told >= mark:
                self._look()
            if self.checkpoint:
                self.checkpoint.save_if_due(search)
            self._tick()

    def _look(self) -> None:
        search, patience = self.search, self.patience
        judges = patience is not None and search.standing.is_due(search.told, patience)
        if not (judges or self.callback):
            return
        result = search.result(None, all_told=True)
        if judges:
            search.standing = search.standing.after(result)
        if self.callback and _says_stop(self.callback(result)):
            raise Stop("callback")
        if patience and search.standing.has_stalled(patience):
            raise Stop("patience")

    def _tick(self) -> None:
        now = time.monotonic()
        if now >= self._next_redraw:
            self._redraw()
            self._next_redraw = now + max(_REDRAW_SECONDS, (time.monotonic() - now) / _REDRAW_SHARE)
        if now >= self._deadline:
            raise Stop("seconds")

    def _redraw(self) -> None:
        if self.bar.disable:
            return
        size, least = self.search.outlook()
        shown = f", least violation {least:.3g}" if self.search.problem.n_constraints else ""
        self.bar.n = self.search.evaluations
        self.bar.set_postfix_str(f"front {size}{shown}")

    def _close(self, *, patiently: bool) -> None:
        if self.search.ledger:
            self.search.ledger.calls.close(patiently=patiently)
        self._redraw()

    def _save_last(self, error: BaseException | None) -> None:
        ledger = self.search.ledger
        if self.checkpoint is None:
            return
        if ledger:
            ledger.forget_outage()
        crashed = isinstance(error, Exception) and bool(ledger and error is ledger.calls.failure)
        try:
            self.checkpoint.save(self.search, crashed=crashed)
        except OSError as unsaved:
            if error is None:
                raise
            error.add_note(str(unsaved))

    def _review(self, result: Result) -> None:
        search = self.search
        if search.ledger:
            remedy = _RETRY if self.checkpoint else ""
            report_survived(search.ledger.first_failure, remedy)
        points, failures = jax.device_get((result.population, result.non_finite))
        violation = points.violation
        if np.isfinite(violation).any() and result._least_violation() <= 0:
            violation = np.zeros_like(violation)  # a trial of the last, untold batch may be it
        if search.evaluations or search.position:
            review(search.problem, points.f, violation, points.constraints, failures)


def _attach(result: Result, error: BaseException) -> None:
    with contextlib.suppress(AttributeError):  # the user's own exception may forbid it
        error.result = result  # type: ignore[attr-defined]
        if NOTE not in getattr(error, "__notes__", []):
            error.add_note(NOTE)

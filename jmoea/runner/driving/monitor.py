"""The loop itself, which shows progress, saves the run, and decides when it stops."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np

from jmoea.core.host import report_survived
from jmoea.evaluation.evaluator import Stop
from jmoea.results.diagnostics import warn_about_run
from jmoea.results.result import Result
from jmoea.runner.driving.checkpoint import Checkpoint
from jmoea.runner.driving.optimisation import Optimisation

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
class Monitor:
    run: Optimisation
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
        run, reason = self.run, None
        try:
            try:
                self._loop()
            except Stop as stop:
                reason = stop.args[0]
            except Exception:
                self._close(patiently=True)
                raise
            self._close(patiently=True)
            result = run.result(reason)
        except BaseException as error:
            self._close(patiently=False)
            _attach(run.result(None), error)
            self._save_last(error)
            raise
        try:
            self._save_last(None)
            self.bar.close()
            self._warn(result)
        except BaseException as error:
            _attach(result, error)
            raise
        return result

    def _loop(self) -> None:
        run = self.run
        run.steps.wait()
        if self.seconds is not None:
            least = time.monotonic() + min(self.seconds, _LEAST_SECONDS)
            self._deadline = max(self.began + self.seconds, least)
        self.bar.initial = self.bar.n = self.bar.last_print_n = run.evaluator.evaluations
        if not self.bar.disable:
            self.bar.unpause()  # so that the rate leaves the compile out
        run.evaluator.tick = self._tick
        if self.retry_failed and self.checkpoint:
            failed = run.evaluator.forget_failures()
            self.checkpoint.save(run)  # or it would overrule the journal's new values
            run.evaluate_unasked(failed)
        if run.position is None:
            run.begin()
            self._look()
        elif self.patience and run.improvement.has_stalled(self.patience):
            raise Stop("patience")
        while True:
            mark = run.generation_end
            run.advance()
            if run.evaluator.told >= mark:
                self._look()
            if self.checkpoint:
                self.checkpoint.save_if_due(run)
            self._tick()

    def _look(self) -> None:
        run, patience = self.run, self.patience
        judges = patience is not None and run.improvement.is_due(run.evaluator.told, patience)
        if not (judges or self.callback):
            return
        result = run.result(None, only_told=True)
        if judges:
            run.improvement = run.improvement.after(result)
        if self.callback and _says_stop(self.callback(result)):
            raise Stop("callback")
        if patience and run.improvement.has_stalled(patience):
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
        size, least = self.run.outlook()
        shown = f", least violation {least:.3g}" if self.run.problem.n_constraints else ""
        self.bar.n = self.run.evaluator.evaluations
        self.bar.set_postfix_str(f"front {size}{shown}")

    def _close(self, *, patiently: bool) -> None:
        self.run.evaluator.calls.close(patiently=patiently)
        self._redraw()

    def _save_last(self, error: BaseException | None) -> None:
        if self.checkpoint is None:
            return
        self.run.evaluator.forget_outage()
        crashed = isinstance(error, Exception) and error is self.run.evaluator.calls.failure
        try:
            self.checkpoint.save(self.run, crashed=crashed)
        except OSError as unsaved:
            if error is None:
                raise
            error.add_note(str(unsaved))

    def _warn(self, result: Result) -> None:
        run = self.run
        report_survived(run.evaluator.first_failure, _RETRY if self.checkpoint else "")
        points, failures = jax.device_get((result.population, result.non_finite))
        violation = points.violation
        if np.isfinite(violation).any() and result._least_violation() <= 0:
            violation = np.zeros_like(violation)  # a trial of the last, untold batch may be it
        if run.evaluator.evaluations or run.position:
            warn_about_run(run.problem, points.f, violation, points.constraints, failures)


def _attach(result: Result, error: BaseException) -> None:
    with contextlib.suppress(AttributeError):  # the user's own exception may forbid it
        error.result = result  # type: ignore[attr-defined]
        if NOTE not in getattr(error, "__notes__", []):
            error.add_note(NOTE)

"""A limit on the time of one call. It is kept where the call runs, so a queue does not count."""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


class TimedOut(TimeoutError):
    """A call took longer than the problem's `timeout`."""


def _descendants(threads: str) -> list[int]:
    """The processes that some threads have started, and theirs. Only Linux tells."""
    children: list[int] = []
    for file in Path("/proc").glob(f"{threads}/children"):
        with contextlib.suppress(OSError):
            children += map(int, file.read_text().split())
    return children + [pid for child in children for pid in _descendants(f"{child}/task/*")]


def _stop(thread: threading.Thread) -> None:
    identity = ctypes.c_ulong(thread.ident or 0)
    programs = _descendants(f"{os.getpid()}/task/{thread.native_id}")
    ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(SystemExit))
    for pid in programs:
        with contextlib.suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def within(seconds: float | None, call: Callable[[], T]) -> T:
    """The result of `call`, which runs on a thread of its own if there is a limit.

    An overdue call is made to exit at its next line of Python, and the programs that it has
    started are killed. Its caller does not wait for that.
    """
    if seconds is None:
        return call()
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        wait([outcome], seconds)
    finally:
        if is_overdue := not outcome.done():
            _stop(thread)
    if is_overdue:
        raise TimedOut(f"the call timed out after {seconds:g} seconds")
    return outcome.result()

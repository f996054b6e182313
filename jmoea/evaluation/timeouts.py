"""A limit on the time of one call. It is kept where the call runs, so a queue does not count."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


class TimedOut(TimeoutError):
    """A call took longer than the problem's `timeout`."""


def within(seconds: float | None, call: Callable[[], T]) -> T:
    """The result of `call`, which runs on a thread of its own if there is a limit.

    An overdue call is made to exit at its next line of Python. Its caller does not wait for that.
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
            identity = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(SystemExit))
    if is_overdue:
        raise TimedOut(f"the call timed out after {seconds:g} seconds")
    return outcome.result()

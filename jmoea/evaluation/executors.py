"""What differs between executors: their size, their futures, and what a dead worker does."""

import copy
import os
import pickle
import socket
import threading
from collections.abc import Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple

from jmoea.core import checks

_LEAST_TIMEOUT = 1e-3


class RemoteError(RuntimeError):
    """Stands for an exception that cannot travel back from a worker's process."""


def worker_count(executor: Executor | None) -> int | None:
    """How many calls it runs at once, if it says so. `concurrent.futures` has no way to ask."""
    for name in ("_max_workers", "max_workers", "num_workers"):
        if isinstance(count := getattr(executor, name, None), int) and count > 0:
            return count
    client = getattr(executor, "_client", executor)  # Dask's client, or the executor of one
    threads = ask() if callable(ask := getattr(client, "nthreads", None)) else None
    return (sum(threads.values()) or None) if isinstance(threads, Mapping) else None


class Calling(NamedTuple):
    """How a function is called. `CheckedFunction` describes these fields."""

    executor: Executor | None
    survives: bool
    workers: int | None
    timeout: float | None
    is_capped: bool


def calling(
    executor: Executor | None, on_error: str | None, workers: int | None, timeout: float | None
) -> Calling:
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures executor, got {executor!r}")
    if timeout is not None:
        timeout = checks.real("timeout", timeout, _LEAST_TIMEOUT, threading.TIMEOUT_MAX)
    available = worker_count(executor)
    workers = available if workers is None else checks.integer("workers", workers)
    if executor is None and (workers or 1) > 1:
        executor = ThreadPoolExecutor(workers, "jmoea")
    policy = on_error or ("continue" if executor else "raise")
    survives = checks.choice("on_error", policy, ["continue", "raise"]) == "continue"
    return Calling(executor, survives, workers, timeout, (workers or 0) < (available or 0))


def is_lost_worker(error: Exception) -> bool:
    """Dask raises this for every task that was waiting at a worker as it died several times."""
    return type(error).__name__ == "KilledWorker"


def cancels_only_queued(executor: Executor | None) -> bool:
    """Whether `cancel` is known to do no harm.

    Dask's drops a running call. On Python 3.11, a process pool hangs if it breaks after one.
    """
    return isinstance(executor, ThreadPoolExecutor)


def require_future(executor: Executor, future: Future) -> Future:
    for method in (name for name in ("done", "result") if not hasattr(future, name)):
        raise TypeError(
            f"the executor {type(executor).__name__} cannot be used, as its futures have no "
            f"{method}(). It needs those of concurrent.futures"
        )
    return future


def replacement(broken: Executor | None) -> Executor | None:
    """A new process pool like one that a dead worker broke, if its settings can be read."""
    names = "_max_workers", "_mp_context", "_initializer", "_initargs"
    if not isinstance(broken, ProcessPoolExecutor) or not all(hasattr(broken, n) for n in names):
        return None
    return ProcessPoolExecutor(*(getattr(broken, name) for name in names))


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def sendable(error: Exception) -> Exception:
    """`error`, or its message if rebuilding it in another process would break the pool."""
    try:
        pickle.dumps(error)
        copy.copy(error)  # a copy is rebuilt in the same way
    except Exception:
        return RemoteError(f"{type(error).__name__}: {error}")
    return error

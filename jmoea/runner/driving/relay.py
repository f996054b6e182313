"""For a program that evaluates inside: its requests come to the thread that called `minimize`."""

import dataclasses
import itertools
import queue
import weakref
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

from jmoea.core.host_function import HostFunction
from jmoea.runner.driving.stand_in import redirected

T = TypeVar("T")
Values = Float[np.ndarray, "k w"]

_relays: "weakref.WeakValueDictionary[int, Relay]" = weakref.WeakValueDictionary()
_numbers = itertools.count()


@dataclasses.dataclass(frozen=True)
class _Relayed(HostFunction):
    """Takes the number of its relay as data, so that one program serves every run."""

    def _on_host(self, x: Float[np.ndarray, "k n"], *args: object) -> Values:
        return _relays[int(np.asarray(args[0]))].request(self.role, x)


class Relay:
    """Has `evaluate(role, x)` run where Ctrl-C, warnings and exceptions work as they should."""

    def __init__(self, evaluate: Callable[[str, Float[np.ndarray, "k n"]], Values]) -> None:
        self._evaluate, self._number = evaluate, next(_numbers)
        self._requests: queue.SimpleQueue = queue.SimpleQueue()
        self._broken: Future = Future()
        _relays[self._number] = self

    def attached(self, tree: T) -> T:
        """With its problems' functions sent here."""
        return redirected(tree, _Relayed, np.int32(self._number))

    def request(self, role: str, x: Float[np.ndarray, "k n"]) -> Values:
        reply: Future = Future()
        self._requests.put((role, x, reply))
        wait([reply, self._broken], return_when=FIRST_COMPLETED)
        if not reply.done():
            raise CancelledError
        return reply.result()

    def serving(self, work: Callable[[], T]) -> T:
        """Run `work` aside, and answer its requests. After an exception it is not used again."""
        with ThreadPoolExecutor(1) as pool:
            try:
                done = pool.submit(lambda: jax.block_until_ready(work()))
                done.add_done_callback(lambda _: self._requests.put(None))
                for role, x, reply in iter(self._requests.get, None):
                    reply.set_result(self._evaluate(role, x))
            except BaseException:
                self._broken.set_result(None)
                raise
        return done.result()

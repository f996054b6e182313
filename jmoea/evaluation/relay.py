"""Carrying requests from the middle of a compiled step to the evaluator, and its answers back."""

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

from jmoea.evaluation.checked_function import OUTPUTS, ROLES
from jmoea.evaluation.evaluator import Evaluator
from jmoea.evaluation.host_function import HostFunction

T = TypeVar("T")
Values = Float[np.ndarray, "k w"]

_relays: "weakref.WeakValueDictionary[int, Relay]" = weakref.WeakValueDictionary()
_numbers = itertools.count()


@dataclasses.dataclass(frozen=True)
class RelayedFunction(HostFunction):
    """Without a fixed `relay`, it takes the number as `args`, so one program serves every run."""

    relay: int | None = None

    def _on_host(self, x: Float[np.ndarray, "k n"], *args: object) -> Values:
        number = int(np.asarray(args[0])) if self.relay is None else self.relay
        return _relays[number].request(self.role, x)


class Relay:
    """The evaluator stays on the caller's thread, where Ctrl-C, warnings and exceptions work."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self.number = evaluator, next(_numbers)
        self._requests: queue.SimpleQueue = queue.SimpleQueue()
        self._broken: Future = Future()
        _relays[self.number] = self

    def request(self, role: str, x: Float[np.ndarray, "k n"]) -> Values:
        reply: Future = Future()
        self._requests.put((x, reply))
        wait([reply, self._broken], return_when=FIRST_COMPLETED)
        if not reply.done():
            raise CancelledError
        if role == OUTPUTS:
            return reply.result()
        problem = self._evaluator.problem
        ends = [problem.n_obj, problem.n_obj + problem.n_inequalities]
        return np.hsplit(reply.result(), ends)[ROLES.index(role)]

    def serving(self, work: Callable[[], T]) -> T:
        """Run `work` on another thread, and answer its requests. An exception ends the relay."""
        with ThreadPoolExecutor(1) as pool:
            try:
                done = pool.submit(lambda: jax.block_until_ready(work()))
                done.add_done_callback(lambda _: self._requests.put(None))
                for x, reply in iter(self._requests.get, None):
                    reply.set_result(self._evaluator.values(x))
            except BaseException:
                self._broken.set_result(None)
                raise
        return done.result()

"""What a JAX function captured when it was traced, such as the value of a global.

JAX knows a function by its identity, so it would go on using a program that holds an old value.
A `Capture` is static data beside the function, and a new one makes JAX compile anew.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable

import jax
from jax.extend.core import ClosedJaxpr

from jmoea.core import jaxprs
from jmoea.core.fingerprint import Fingerprint, fingerprint, is_complete, steady, still_holds

# JAX keeps its traces of `jit` functions and loop bodies apart for each value of this context.
_cache_context = jax.make_user_context(None)
_unused_values = itertools.count()


def _reachable(fn: object) -> Fingerprint:
    return fingerprint("", fn, most_items=200)  # a longer list takes as long as a trace


def traced_afresh(trace: Callable[[], ClosedJaxpr]) -> ClosedJaxpr:
    """`trace()`, with none of JAX's earlier traces of the functions that it calls."""
    with _cache_context(next(_unused_values)):
        return trace()


@dataclasses.dataclass(frozen=True)
class Capture:
    """Two are equal if their functions computed the same when they were traced.

    Attributes:
        digest: Of the trace.
        caches_are_stale: Whether JAX holds an older trace of something that the function calls.
        is_random: Whether each trace captures other values, as with `np.random`.
        reachable: The fingerprint of the function, less what tracing it changes.
    """

    digest: str
    caches_are_stale: bool = dataclasses.field(compare=False)
    is_random: bool = dataclasses.field(compare=False)
    reachable: Fingerprint = dataclasses.field(compare=False, repr=False)

    @classmethod
    def of(
        cls,
        fn: object,
        trace: Callable[[], ClosedJaxpr],
        earlier: "Capture | None" = None,
        fresh: ClosedJaxpr | None = None,
    ) -> "Capture":
        """The capture of `fn`, which `trace` traces. It is `earlier` itself if that still holds."""
        fresh = traced_afresh(trace) if fresh is None else fresh
        digest, before = jaxprs.digest(fresh), _reachable(fn)
        if earlier and (earlier.digest == digest or earlier.is_random):
            varying = {path: None for path, value in earlier.reachable.items() if value is None}
            earlier.reachable.clear()
            earlier.reachable.update(before | varying)
            return earlier
        stale = jaxprs.digest(trace()) != digest
        is_random = stale and (
            jaxprs.constants_digest(traced_afresh(trace)) != jaxprs.constants_digest(fresh)
        )
        return cls(digest, stale, is_random, steady(before, _reachable(fn)))

    def looks_current(self, fn: object) -> bool:
        """Whether nothing that `fn` can be seen to reach has changed. This needs no trace."""
        present = _reachable(fn)
        return is_complete(present) and still_holds(self.reachable, present)

    def context(self) -> contextlib.AbstractContextManager:
        """The function is to be called within this."""
        return _cache_context(self.digest) if self.caches_are_stale else contextlib.nullcontext()

"""What a JAX function captured when it was traced, such as the value of a global.

JAX knows a function by its identity, so it would go on using a program that holds an old value.
A `Capture` is static data beside the function, and a new one makes JAX compile anew.
"""

import contextlib
import dataclasses
import uuid
import weakref
from collections.abc import Callable

import jax
from jax.extend.core import ClosedJaxpr

from jmoea.core import jaxprs
from jmoea.problem.tracing.fingerprint import (
    GLOBAL,
    Fingerprint,
    fingerprint,
    is_complete,
    steady,
    still_holds,
)

# JAX keeps its traces of `jit` functions and loop bodies apart for each value of this context.
cache_context = jax.make_user_context(None)
# For each function and each of its versions, the digest of its trace by the types of its inputs.
_versions: weakref.WeakKeyDictionary[Callable, dict[str, dict[str, str]]] = (
    weakref.WeakKeyDictionary()
)
_KEPT_VERSIONS = 32


def traced_afresh(trace: Callable[[], ClosedJaxpr]) -> ClosedJaxpr:
    """`trace()`, with none of JAX's earlier traces of the functions that it calls."""
    with cache_context(uuid.uuid4().hex):
        return trace()


def _reachable(fn: object, constants: list[object]) -> Fingerprint:
    return fingerprint("", (fn, *constants), most_items=200)  # more take as long as a trace


def _digest(closed: ClosedJaxpr) -> str:
    """With the numbers that its callbacks hold, which a trace does not show."""
    callbacks = [eqn.params for eqn in jaxprs.equations(closed) if jaxprs.is_callback(eqn)]
    held = fingerprint("", callbacks, most_items=200) if callbacks else {}
    numbers = [
        value for path, value in held.items() if GLOBAL not in path and "#" not in str(value)
    ]
    return jaxprs.digest(closed, repr(numbers))


def _version(fn: Callable, types: str, digest: str) -> str:
    """A name that changes only if the trace does while the inputs' types stay the same.

    JAX tells those types apart by itself, and problems that differ only in them can be stacked.
    """
    try:
        versions = _versions.setdefault(fn, {})
    except TypeError:  # it allows no weak reference
        return digest
    matching = [name for name, digests in versions.items() if digests.get(types) == digest]
    lacking = [name for name in list(versions)[-1:] if types not in versions[name]]
    name = [*matching, *lacking, uuid.uuid4().hex][0]
    versions[name] = versions.pop(name, {}) | {types: digest}
    for oldest in list(versions)[:-_KEPT_VERSIONS]:
        del versions[oldest]
    return name


@dataclasses.dataclass(frozen=True)
class Capture:
    """Two are equal if their functions had captured the same values when they were traced.

    Attributes:
        version: A name for those values.
        digest: Of the trace.
        caches_are_stale: Whether JAX holds an older trace of something that the function calls.
        is_random: Whether each trace captures other values, as with `np.random`.
        reachable: The fingerprint of the function, less what tracing it changes.
    """

    version: str
    digest: str = dataclasses.field(compare=False)
    caches_are_stale: bool = dataclasses.field(compare=False)
    is_random: bool = dataclasses.field(compare=False)
    reachable: Fingerprint = dataclasses.field(compare=False, repr=False)

    @classmethod
    def of(
        cls,
        fn: Callable,
        constants: list[object],
        trace: Callable[[], ClosedJaxpr],
        earlier: "Capture | None" = None,
        fresh: ClosedJaxpr | None = None,
    ) -> "Capture":
        """The capture of `fn`, which is `earlier` itself if that still holds.

        Args:
            constants: The objects in its `args` that are not traced.
            trace: Traces it.
            fresh: What `traced_afresh(trace)` gave, if that has been called already.
        """
        fresh = traced_afresh(trace) if fresh is None else fresh
        digest, before = _digest(fresh), _reachable(fn, constants)
        if earlier and (earlier.digest == digest or earlier.is_random):
            varying = {path: None for path, value in earlier.reachable.items() if value is None}
            earlier.reachable.clear()
            earlier.reachable.update(before | varying)
            return earlier
        is_stale = _digest(trace()) != digest
        is_random = is_stale and (
            jaxprs.constants_digest(traced_afresh(trace)) != jaxprs.constants_digest(fresh)
        )
        version = _version(fn, repr(fresh.in_avals), digest)
        return cls(version, digest, is_stale, is_random, steady(before, _reachable(fn, constants)))

    def looks_current(self, fn: object, constants: list[object]) -> bool:
        """Whether nothing that `fn` can be seen to reach has changed. This needs no trace."""
        present = _reachable(fn, constants)
        return is_complete(present) and still_holds(self.reachable, present)

    def context(self) -> contextlib.AbstractContextManager:
        """The function is to be called within this."""
        return cache_context(self.digest) if self.caches_are_stale else contextlib.nullcontext()

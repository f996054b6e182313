"""Noticing that a host function is no longer the one whose evaluations were kept."""

import enum
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from jmoea.core import checks
from jmoea.core.problem_base import ProblemBase
from jmoea.problem.tracing.fingerprint import (
    CODE,
    CONTENTS,
    GLOBAL,
    OLDER_CODE,
    Fingerprint,
    fingerprint,
    is_complete,
    steady,
)
from jmoea.storage.configuration import GO_ON, Configuration

_SHOWN = 5


class Repetition(enum.Enum):
    """What came of evaluating a stored design again."""

    SAME = enum.auto()
    DIFFERENT = enum.auto()
    # The budget is spent, the call failed, or the function is noisy.
    UNKNOWN = enum.auto()


def _is_code(path: str) -> bool:
    return path.endswith((CODE, OLDER_CODE))


def _differences(stored: Fingerprint, present: Fingerprint) -> list[str]:
    # What only one side has is state that a run built up, or shows in the code that uses it.
    return [p for p, old in stored.items() if old is not None and present.get(p, old) != old]


def _unwrapped(found: Fingerprint) -> Fingerprint:
    """With paths that begin at the simulator, whatever wrappers are around it."""
    return {re.sub(r"^algorithm(\.problem)+\.", "", path): value for path, value in found.items()}


class Fingerprints:
    """Those of a call's host functions, as they were before it began."""

    def __init__(self, functions: Mapping[str, object]) -> None:
        self._functions = functions
        self._first = self._present()

    @classmethod
    def of(cls, problem: ProblemBase) -> "Fingerprints":
        return cls(Configuration({"algorithm.problem": problem}).host_functions)

    def _present(self) -> Fingerprint:
        prints = (fingerprint(name, fn) for name, fn in self._functions.items())
        return {path: value for found in prints for path, value in found.items()}

    def steady(self) -> Fingerprint:
        """What to store: whatever has changed by itself is marked as varying, for good."""
        self._first = steady(self._first, self._present())
        return {path: value for path, value in self._first.items() if not path.endswith(OLDER_CODE)}

    def differ_from(self, earlier: ProblemBase, last: Fingerprint | None) -> bool:
        """Whether these are other functions than those of a run, which ended with `last`."""
        old = _unwrapped(Fingerprints.of(earlier).steady() if last is None else last)
        changed = _differences(old, _unwrapped(self._first))
        if last is not None:
            return bool(changed)
        # Only code, real numbers and `args` count then, as other entries are often counters.
        return any(_is_code(p) or p.startswith("args") or "." in str(old[p]) for p in changed)

    def compare(
        self,
        path: Path,
        stored: Fingerprint,
        *,
        ignore: bool,
        only_warn: bool,
        repeat: Callable[[], Repetition] = lambda: Repetition.UNKNOWN,
    ) -> None:
        """Refuse changed functions. Global data is often incidental, so that gets a warning.

        `repeat` pays for an evaluation, so it is called only where the fingerprints leave a doubt.
        """
        changed = _differences(stored, self._first)
        other_python = any(" code " in key and not _is_code(key) for key in stored)
        is_certain = is_complete(self._first) and not other_python
        lines = "".join(self._line(key, stored[key]) for key in changed[:_SHOWN])
        self._first |= {key: None for key, value in stored.items() if value is None}
        if ignore or (is_certain and not changed):
            return
        text = f"the function has changed since {path} was written:{lines}\n"
        kept = "The stored evaluations are kept. If they are outdated, use another path"
        if changed and (only_warn or all(GLOBAL in key and not _is_code(key) for key in changed)):
            checks.warn(text + kept)
            return
        repetition = repeat()
        # A date or a table in an attribute may well be incidental too.
        is_plain_edit = not all(key.endswith(CONTENTS) for key in changed)
        if repetition is Repetition.DIFFERENT:
            text += "A stored design now gives other values. "
            if changed:
                raise ValueError(f"{text}Use another path. {GO_ON}")
            checks.warn(text + kept)
        elif repetition is Repetition.UNKNOWN and is_plain_edit:
            raise ValueError(f"{text}Use another path. {GO_ON}")
        elif repetition is Repetition.SAME and changed:
            checks.warn(
                f"{text}One stored design was evaluated again, with the same values. {kept}"
            )
        elif changed:
            checks.warn(text + kept)

    def _line(self, key: str, old: str | None) -> str:
        name = key.removeprefix("algorithm.").replace(CODE, " code").replace(OLDER_CODE, " code")
        function, is_global, rest = name.partition(GLOBAL)
        name = function + is_global + rest.replace(GLOBAL, ".")
        is_digest = "#" in f"{old}{self._first.get(key)}"
        return (
            f"\n  {name}" if is_digest else f"\n  {name}: stored {old}, now {self._first.get(key)}"
        )

"""Printing that survives a narrow encoding and a closed pipe."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TextIO


class _SafeStream:
    """A command goes on to write its files after `| head` has closed the pipe."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        encoding = getattr(self.stream, "encoding", None) or "utf-8"
        with self._unless_closed():
            self.stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self.stream.flush()

    @contextlib.contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            # Python flushes what is left once more, as it exits.
            with open(os.devnull, "w") as nowhere, contextlib.suppress(OSError):
                os.dup2(nowhere.fileno(), self.stream.fileno())


@contextlib.contextmanager
def forgiving_streams() -> Iterator[None]:
    out, err = _SafeStream(sys.stdout), _SafeStream(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):  # type: ignore[type-var]
        try:
            yield
        finally:
            out.flush()


def note(text: str) -> None:
    """A remark beside the results, kept out of what a script would parse."""
    print(f"note: {text}", file=sys.stderr)

"""A simulator's trials as lines of JSON, each on disk as soon as it is known."""

import json
import os
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from jaxtyping import Float

from jmoea.evaluation.record import Numbers
from jmoea.evaluation.trials import Trials
from jmoea.storage.files import FORMAT, unwritable
from jmoea.storage.migration import stored_trials
from jmoea.storage.outputs import OutputWriter

# Every line survives the process. It takes a sync to survive a power cut, and that is slow.
_SYNC_SECONDS = 1.0


class Journal:
    """The file exists only while there are calls that the run's checkpoint lacks."""

    def __init__(self, path: Path, as_json: OutputWriter) -> None:
        self.path, self._run, self._as_json = path, "", as_json
        self._file: BinaryIO | None = None
        self._synced, self._lock = -np.inf, threading.Lock()

    def restart(self, run: str) -> None:
        """Drop what is written. What follows belongs to the run with this identity."""
        self.close()
        self.path.unlink(missing_ok=True)
        self._run = run

    def close(self) -> None:
        if self._file is not None:
            file, self._file = self._file, None
            file.close()

    def append(self, numbers: Numbers, trials: Trials) -> None:
        columns = {"x": trials.x.tolist(), "values": trials.values.tolist()}
        outputs = list(map(self._as_json, trials.outputs))
        self._write(numbers=numbers.tolist(), **columns, errors=trials.errors, outputs=outputs)
        if time.monotonic() - self._synced >= _SYNC_SECONDS:
            self._sync()

    def note_started(self, x: Float[np.ndarray, "k n"]) -> None:
        """If the process dies, this tells the next one which points it was working on."""
        self._write(started=x.tolist())

    def _write(self, **entries: object) -> None:
        line = json.dumps({"format": FORMAT, "run": self._run, **entries}).encode() + b"\n"
        try:
            with self._lock:
                # With a buffer, what could not be written would fail once more on closing.
                self._file = self._file or self.path.open("ab", buffering=0)
                while line:
                    line = line[self._file.write(line) :]
        except OSError as error:
            raise unwritable(self.path, error) from error

    def _sync(self) -> None:
        assert self._file is not None
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise unwritable(self.path, error) from error
        self._synced = time.monotonic()

    def _lines(self, run: str, kind: str) -> Iterator[dict[str, Any]]:
        """That run's lines with this entry. One that a kill cut short is left out."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for text in file:
                try:
                    line = json.loads(text)
                except ValueError:
                    continue
                if isinstance(line, dict) and line.get("run") == run and kind in line:
                    yield line

    def read(self, run: str, configuration: Mapping[str, Any]) -> Iterator[tuple[Numbers, Trials]]:
        for line in self._lines(run, "numbers"):
            try:
                trials = stored_trials(line, line["format"], configuration)
                numbers = np.array(line["numbers"], int)
            except (ValueError, KeyError, TypeError):
                continue
            yield numbers, trials

    def started(self, run: str) -> Iterator[Float[np.ndarray, " n"]]:
        return (np.array(x, float) for line in self._lines(run, "started") for x in line["started"])

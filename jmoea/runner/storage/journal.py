"""A simulator's trials as lines of JSON, each on disk as soon as it is known."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from jaxtyping import Int

from jmoea.core.trials import COLUMNS, Trials
from jmoea.runner.storage.files import FORMAT, unwritable
from jmoea.runner.storage.records import as_json, from_json

# Every line survives the process. It takes a sync to survive a power cut, and that is slow.
_SYNC_SECONDS = 1.0


class Journal:
    """The file exists only while there are trials that the run's checkpoint lacks."""

    def __init__(self, path: Path) -> None:
        self.path, self._run = path, ""
        self._file: BinaryIO | None = None
        self._synced = -np.inf

    def restart(self, run: str) -> None:
        """Drop what is written. What follows belongs to the run with this identity."""
        self.close()
        self.path.unlink(missing_ok=True)
        self._run = run

    def close(self) -> None:
        if self._file is not None:
            file, self._file = self._file, None
            file.close()

    def append(self, numbers: Int[np.ndarray, " k"], trials: Trials) -> None:
        line = {"format": FORMAT, "run": self._run, "numbers": numbers.tolist()}
        line |= {name: getattr(trials, name).tolist() for name in COLUMNS}
        try:
            self._file = self._file or self.path.open("ab")
            line |= {"errors": trials.errors, "outputs": as_json(trials.outputs)}
            self._file.write(json.dumps(line).encode() + b"\n")
            self._file.flush()
            if time.monotonic() - self._synced >= _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise unwritable(self.path, error) from error

    def read(self, run: str) -> Iterator[tuple[Int[np.ndarray, " k"], Trials]]:
        """That run's lines. One that a kill cut short is a call in flight, and is left out."""
        for text in self.path.read_bytes().splitlines() if self.path.exists() else []:
            try:
                line = json.loads(text)
                columns = [np.array(line[name], float) for name in COLUMNS]
                trials = Trials.of(columns, line["errors"], from_json(line["outputs"]))
                numbers = np.array(line["numbers"], int)
                is_own = line["run"] == run
            except (ValueError, KeyError, TypeError):
                continue
            if is_own:
                yield numbers, trials

"""A study's file: an SQLite database with its definition, its trials and the search's state."""

import contextlib
import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jmoea.core import checks
from jmoea.storage import files
from jmoea.storage.outputs import OutputWriter, read_outputs

Cells = dict[str, object]

# It marks the file as a study's: "jmoe" in ASCII.
_APPLICATION_ID = 0x6A6D6F65
_WAIT_SECONDS = 600
_COLUMNS = "number, finished, error, asked, design, outputs"
_TRIAL = "finished INTEGER, error TEXT, asked TEXT, design TEXT NOT NULL, outputs TEXT NOT NULL"
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    "CREATE TABLE definitions (id INTEGER PRIMARY KEY, manifest TEXT NOT NULL)",
    f"CREATE TABLE trials (number INTEGER PRIMARY KEY, {_TRIAL})",
    f"CREATE TABLE replaced (number INTEGER NOT NULL, {_TRIAL})",
    "CREATE TABLE search (id INTEGER PRIMARY KEY, state BLOB NOT NULL)",
)


class Trial(NamedTuple):
    """One design, with its values by column, and what has been told of it.

    Attributes:
        finished: Its place among the finished trials, or None while it is pending.
        asked: The design as the study asked for it. It is None for outside data.
    """

    number: int
    finished: int | None
    error: str | None
    asked: Cells | None
    design: Cells
    outputs: Cells


def _decoded(texts: Iterable[str | None]) -> list[Any]:
    """One call of the parser is several times faster than one for each text."""
    joined = f"[{','.join(text or 'null' for text in texts)}]"
    cells = json.loads(joined)
    return [own and read_outputs(own) for own in cells] if '"$"' in joined else cells


class Transaction:
    """What is read and written through it happens at once, or not at all."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self._path = connection, path

    def _one(self, query: str) -> Any:
        return next(iter(self._connection.execute(query).fetchall()), [None])[0]

    def definition(self) -> dict[str, Any] | None:
        """The latest one, or None if the file is new."""
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            if self._one("SELECT count(*) FROM sqlite_master"):
                raise ValueError(f"{self._path} is a database, but not a study")
            return None
        text = self._one("SELECT manifest FROM definitions ORDER BY id DESC LIMIT 1")
        return files.parse_manifest(text, self._path, ("study",))["definition"]

    def define(self, definition: Mapping[str, Any]) -> None:
        """Add a definition, unless it is the latest. The earlier ones stay in the file."""
        if (stored := self.definition()) is None:
            for statement in _SCHEMA:
                self._connection.execute(statement)
        if json.dumps(stored) != json.dumps(definition):
            text = files.manifest_text("study", definition=definition).decode()
            self._connection.execute("INSERT INTO definitions (manifest) VALUES (?)", [text])

    def counts(self) -> tuple[int, int]:
        """How many trials there are, and how many of them are finished."""
        return self._connection.execute("SELECT count(*), count(finished) FROM trials").fetchone()

    def failures(self) -> int:
        return self._one("SELECT count(error) FROM trials")

    def trials(
        self, *, finished: bool | None = None, numbers: Iterable[int] | None = None
    ) -> list[Trial]:
        """In the order of their numbers: all, or the finished or pending ones, or those given."""
        query = f"SELECT {_COLUMNS} FROM trials"
        if numbers is not None:
            query += f" WHERE number IN ({','.join(str(int(number)) for number in numbers)})"
        elif finished is not None:
            query += f" WHERE finished IS {'NOT ' * finished}NULL"
        columns = list(zip(*self._connection.execute(f"{query} ORDER BY number"), strict=True))
        return list(map(Trial, *columns[:3], *map(_decoded, columns[3:]))) if columns else []

    def store(self, trials: Iterable[Trial]) -> None:
        """Add trials, or replace those of the same numbers. A result that is replaced is kept."""
        as_json = OutputWriter()
        rows = [
            (*trial[:3], *(None if own is None else json.dumps(as_json(own)) for own in trial[3:]))
            for trial in trials
        ]
        self._connection.executemany(
            f"INSERT INTO replaced SELECT {_COLUMNS} FROM trials "
            "WHERE number = ? AND finished IS NOT NULL",
            (row[:1] for row in rows),
        )
        self._connection.executemany("REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?)", rows)
        for name, kind in as_json.inexact.items():
            checks.warn(f"column {name!r} holds a {kind}, which is kept as its text or base type")

    def search_state(self) -> bytes | None:
        return self._one("SELECT state FROM search")

    def store_search_state(self, state: bytes | None) -> None:
        self._connection.execute("DELETE FROM search")
        if state is not None:
            self._connection.execute("INSERT INTO search (state) VALUES (?)", [state])


class Database:
    """A file is opened for each transaction, so any thread or process may use it at any time.

    Without a path, the database is in memory.
    """

    def __init__(self, path: Path | None) -> None:
        self.path, self._lock = path, threading.RLock()
        self._memory = None
        if path is None:
            self._memory = sqlite3.connect(
                ":memory:", isolation_level=None, check_same_thread=False
            )

    def __del__(self) -> None:
        if self._memory is not None:
            self._memory.close()

    def __reduce__(self) -> tuple:
        if self.path is None:
            raise TypeError("a study without a path cannot be copied to another process")
        return Database, (self.path,)

    @contextlib.contextmanager
    def _connected(self, creates: bool) -> Iterator[sqlite3.Connection]:
        if self.path is None:
            assert self._memory is not None
            with self._lock:
                yield self._memory
            return
        if creates:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        elif not self.path.exists():
            raise FileNotFoundError(f"there is no study at {self.path}")
        connection = sqlite3.connect(self.path, timeout=_WAIT_SECONDS, isolation_level=None)
        with contextlib.closing(connection):
            yield connection

    @contextlib.contextmanager
    def transaction(self, *, writes: bool = False, creates: bool = False) -> Iterator[Transaction]:
        """One that `writes` waits for any other that does."""
        try:
            with self._connected(creates) as connection, connection:
                connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                yield Transaction(connection, self.path or Path("memory"))
        except sqlite3.OperationalError as error:
            raise OSError(f"could not use {self.path}: {error}. Earlier work is intact") from error
        except sqlite3.DatabaseError as error:
            raise ValueError(f"{self.path} is damaged, or is not a study ({error})") from None

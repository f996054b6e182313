"""A folder of finished chunks of a sweep or a comparison."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jmoea.results.dataset import Table
from jmoea.storage import files
from jmoea.storage.changes import Fingerprints
from jmoea.storage.configuration import Configuration, require_same

if TYPE_CHECKING:
    import xarray

_MANIFEST, _ROWS, _PREFIX = "manifest.json", "rows", "v."


def chunk_bytes(rows: np.ndarray, outputs: Mapping[str, np.ndarray]) -> bytes:
    # Metrics are numbered, since their names are the user's text.
    arrays = {f"{_PREFIX}{i}": values[: len(rows)] for i, values in enumerate(outputs.values())}
    return files.packed({_ROWS: rows, "names": np.array(list(outputs), str), **arrays})


def add_chunk(table: Table, source: Path | io.BytesIO) -> None:
    arrays = files.unpacked(source, "Delete it, and the same call will repeat only its runs.")
    table.add(
        arrays[_ROWS],
        {str(name): arrays[f"{_PREFIX}{i}"] for i, name in enumerate(arrays["names"])},
    )


def _read_chunks(folder: Path, table: Table) -> None:
    for file in sorted(folder.glob("chunks/[0-9]*.npz")):
        add_chunk(table, file)


def _manifest(folder: Path, kinds: tuple[str, ...]) -> dict[str, Any]:
    return files.parse_manifest((folder / _MANIFEST).read_bytes(), folder / _MANIFEST, kinds)


def stored_format(path: str | os.PathLike | None) -> int:
    """The format in which the comparison at `path` was begun, or the present one if it was not."""
    if path is None or not (Path(path).expanduser() / _MANIFEST).exists():
        return files.FORMAT
    return _manifest(Path(path).expanduser(), ("comparison",))["format"]


@contextlib.contextmanager
def recording(
    path: str | os.PathLike | None,
    kind: str,
    table: Table,
    configuration: Callable[[], Configuration],
    ignore_changes: bool = False,
) -> Iterator[Callable[[np.ndarray, Mapping[str, np.ndarray]], None]]:
    """Fill `table` with what `path` holds, and give a function that adds a chunk to both."""
    if path is None:
        yield table.add
        return
    folder, given = Path(path).expanduser(), configuration()
    given = Configuration(
        given.settings, {**given.more, "float64": jax.config.read("jax_enable_x64")}
    )
    occupied = folder.is_file() or any(folder.glob("[!.]*"))
    if occupied and not (folder / _MANIFEST).exists():
        raise ValueError(f"{folder} exists and is not a folder of jmoea's; use another path")
    folder.mkdir(parents=True, exist_ok=True)
    with files.sole_writer(folder / f".lock-{jax.process_index()}", folder):
        fingerprints = Fingerprints(given.host_functions)
        stored = _manifest(folder, (kind,)) if (folder / _MANIFEST).exists() else {}
        require_same(folder, stored.get("configuration", {}), given, ignore_changes)
        _read_chunks(folder, table)
        if table.done.any():
            functions, crashed = stored.get("functions", {}), stored.get("crashed", False)
            fingerprints.compare(folder, functions, ignore=ignore_changes, only_warn=crashed)

        def note(crashed: bool = False, rewrite: bool = False) -> None:
            """The manifest changes only with what is known of the functions."""
            functions = fingerprints.steady()
            news = {"functions": functions, "crashed": crashed} if functions else {}
            if rewrite or not news.items() <= stored.items():
                stored.update(news)
                entries = {"configuration": given.described, "table": table.layout()} | news
                files.write_whole(folder / _MANIFEST, files.manifest_text(kind, **entries))

        def record(rows: np.ndarray, outputs: Mapping[str, np.ndarray]) -> None:
            note()
            files.write_whole(folder / "chunks" / f"{rows[0]:09}.npz", chunk_bytes(rows, outputs))
            table.add(rows, outputs)

        note(rewrite=not stored or ignore_changes)
        (folder / "chunks").mkdir(exist_ok=True)
        try:
            yield record
        except BaseException as error:
            with contextlib.suppress(OSError):
                note(crashed=isinstance(error, Exception))
            raise


def load(path: str | os.PathLike) -> "xarray.Dataset":
    """The Dataset that `sweep` or `compare` stored at `path`, even while it is still running.

    If runs are missing, they hold NaN (or 0, for integers), and `done` says which are not.
    """
    folder = Path(path).expanduser()
    if not (folder / _MANIFEST).is_file():
        hint = "; for one run's state, use load_state" if folder.is_file() else ""
        raise FileNotFoundError(f"{folder} holds no sweep or comparison{hint}")
    table = Table(**_manifest(folder, ("sweep", "comparison"))["table"])
    _read_chunks(folder, table)
    return table.dataset()

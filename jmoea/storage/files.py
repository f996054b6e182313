"""Files that are either whole or absent, and that say which format they have."""

import contextlib
import io
import json
import os
import sys
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

FORMAT = 7
# The end of the name of an archive's member that is lines of JSON, which are read one at a time.
_LINES = ".jsonl"


def unwritable(path: Path, error: OSError) -> OSError:
    reason = f"could not write {path}: {error.strerror or error}. Earlier work is intact"
    return OSError(error.errno, reason)


def write_whole(path: Path, content: bytes | Callable[[BinaryIO], None]) -> None:
    """`content` is the bytes, or a function that writes them."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w+b") as file:
            if isinstance(content, bytes):
                file.write(content)
            else:
                content(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_archive(
    file: BinaryIO, arrays: Mapping[str, Any], lines: Mapping[str, Iterable[object]]
) -> None:
    """An `.npz` file, with a member of JSON lines for each of `lines`."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        for name, values in lines.items():
            with archive.open(name + _LINES, "w", force_zip64=True) as member:
                for value in values:
                    member.write(json.dumps(value).encode() + b"\n")


def packed(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    write_archive(buffer, arrays, {})
    return buffer.getvalue()


@contextlib.contextmanager
def _naming_damage(source: Path | io.BytesIO, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, ValueError, EOFError, OSError, KeyError) as error:
        raise ValueError(f"{source} is truncated or damaged ({error}). {remedy}") from None


def unpacked(source: Path | io.BytesIO, remedy: str = "") -> dict[str, np.ndarray]:
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(source.open("rb")) if isinstance(source, Path) else source
        with _naming_damage(source, remedy), np.lib.npyio.NpzFile(file, allow_pickle=False) as own:
            return {name: own[name] for name in own if not name.endswith(_LINES)}


def read_lines(path: Path, name: str) -> Iterator[Any]:
    with (
        _naming_damage(path),
        zipfile.ZipFile(path) as archive,
        archive.open(name + _LINES) as file,
    ):
        yield from map(json.loads, io.BufferedReader(file))  # type: ignore[type-var]


def manifest_text(kind: str, **entries: object) -> bytes:
    versions = {}
    for package in ("jmoea", "jax", "jaxlib", "numpy"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return json.dumps(
        {"format": FORMAT, "kind": kind, "versions": versions, **entries}, indent=1
    ).encode()


def parse_manifest(text: bytes, source: Path, kinds: tuple[str, ...]) -> dict[str, Any]:
    try:
        manifest = json.loads(text)
        version, kind = int(manifest["format"]), manifest["kind"]
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{source} is truncated, damaged or not jmoea's") from None
    if version > FORMAT:
        raise ValueError(f"{source} has format {version}, newer than {FORMAT}; upgrade jmoea")
    if kind not in kinds:
        raise ValueError(f"{source} holds a {kind}, not a {' or '.join(kinds)}")
    return manifest


@contextlib.contextmanager
def sole_writer(lock: Path, what: Path) -> Iterator[None]:
    """Hold a lock that the system releases if the process dies."""
    with lock.open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(
                f"another process is writing to {what}; wait, or use another path"
            ) from None
        yield

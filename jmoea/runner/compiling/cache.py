"""Compiled programs on disk. Every failure here only means compiling again."""

import contextlib
import hashlib
import os
import platform
import sys
from functools import cache
from pathlib import Path

import jax
import jaxlib

from jmoea.core import checks
from jmoea.storage.files import write_whole

MAX_BYTES = 2**28
_SUFFIX, _CHECKSUM = ".program", hashlib.sha256().digest_size
_reported: set[Path] = set()


def home() -> Path:
    """The folder for everything that jmoea caches."""
    if chosen := os.environ.get("JMOEA_CACHE_DIR"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jmoea")


def is_on() -> bool:
    switched_off = os.environ.get("JMOEA_CACHE", "").casefold() in ("0", "off", "false", "no")
    return not switched_off and jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]


@cache
def machine() -> str:
    """What machine code depends on. A home folder may be shared by unlike computers."""
    features = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        wanted = ("model name", "flags", "Features", "CPU part")
        features = "".join(sorted({line for line in file if line.startswith(wanted)})) or features
    return f"{jaxlib.__version__} {sys.platform} {platform.machine()} {features}"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _shared_part(folder: Path) -> Path | None:
    """Makes `folder`, the home or one within it. Gives one of the two that others can write to."""
    for part in (home(), folder):
        part.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = part.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return part
    return None


def is_usable(name: str = "programs") -> bool:
    """Whether a folder in the home may be used. Its files are run as machine code."""
    try:
        shared = _shared_part(home() / name) if is_on() else None
    except (OSError, RuntimeError):
        return False
    if shared and shared not in _reported:
        _reported.add(shared)
        checks.warn(
            f"compiled programs are not cached, as other users can write to {shared}. Make it "
            "yours alone (chmod go-w), or set JMOEA_CACHE_DIR to another folder"
        )
    return is_on() and not shared


def _folder(name: str) -> Path:
    if shared := _shared_part(folder := home() / name):
        raise PermissionError(f"others can write to {shared}")
    return folder


def read(key: str, name: str = "programs") -> bytes | None:
    with contextlib.suppress(OSError, RuntimeError):
        path = _folder(name) / (key + _SUFFIX)
        stored = path.read_bytes()
        if stored[:_CHECKSUM] == _checksum(key, stored[_CHECKSUM:]):
            with contextlib.suppress(OSError):
                path.touch()
            return stored[_CHECKSUM:]
    return None


def write(key: str, content: bytes, name: str = "programs") -> None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = _folder(name)
        write_whole(folder / (key + _SUFFIX), _checksum(key, content) + content)
        trim(folder, f"*{_SUFFIX}*")


def remove(key: str) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        (_folder("programs") / (key + _SUFFIX)).unlink()


def trim(folder: Path, pattern: str) -> None:
    """Drop the oldest of these files beyond `MAX_BYTES`. Reading a program renews it."""
    files, total = {path: path.stat() for path in folder.glob(pattern)}, 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime_ns):
        total += files[path].st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)

"""One run's state as one file."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoea.core.algorithm import Algorithm, S
from jmoea.core.state import State, by_path
from jmoea.loop.run import empty_archive
from jmoea.storage import files
from jmoea.storage.migration import (
    Arrays,
    from_format_1,
    with_constraint_values,
    with_default_sizes,
    with_pending_request,
    with_present_arms,
    with_thinned_neighbours,
)

# The arrays that a checkpoint has beside the state's.
RUN = "run."


def _each_state(state: S, change: Callable[[S], S]) -> S:
    """`state` after `change`, which goes to the states within it too."""

    def is_inner(node: object) -> bool:
        return node is not state and isinstance(node, State)

    return change(
        jax.tree.map(
            lambda n: _each_state(n, change) if is_inner(n) else n, state, is_leaf=is_inner
        )
    )


def _as_stored(state: S) -> S:
    return _each_state(state, lambda part: part._stored())


def write_file(
    path: Path,
    state: State | None,
    others: Arrays,
    lines: Mapping[str, Iterable[object]],
    **entries: object,
) -> None:
    manifest = np.frombuffer(files.manifest_text("state", **entries), np.uint8)
    arrays = (
        {name: np.asarray(a) for name, a in by_path(_as_stored(state)).items()} if state else {}
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = {"manifest": manifest, **arrays, **others}
    files.write_whole(path, lambda file: files.write_archive(file, arrays, lines))


def read_file(path: Path) -> tuple[dict[str, Any], Arrays]:
    arrays = files.unpacked(path)
    text = arrays.pop("manifest", np.zeros(0)).tobytes()
    return files.parse_manifest(text, path, ("state",)), arrays


def stored_run(path: Path | None) -> tuple[dict[str, Any], int]:
    """A checkpoint's configuration and the evaluations that its state has used, if it exists."""
    if path is None or not path.exists():
        return {}, 0
    manifest, arrays = read_file(path)
    used = int(arrays.get("state.evaluations", 0))
    return with_default_sizes(manifest["configuration"], arrays), used


def restored(path: Path, manifest: dict[str, Any], arrays: Arrays, algo: Algorithm[S]) -> S:
    """The state among a file's arrays."""
    arrays = {name: array for name, array in arrays.items() if not name.startswith(RUN)}
    if not arrays and "run" in manifest:
        raise ValueError(
            f"{path} was stopped within its first population, and has no state yet; "
            "resume it with minimize(..., checkpoint=...)"
        )
    kept = arrays.get("state.kept.f")
    archive = empty_archive(algo, None if kept is None else len(kept) - 1)
    template = _as_stored(jax.eval_shape(lambda: algo.init(jax.random.key(0), archive=archive)))
    wanted = by_path(template)
    if manifest["format"] < 6:
        arrays = with_pending_request(arrays, wanted)
    arrays = with_constraint_values(arrays, wanted, algo.problem)
    if manifest["format"] == 1:
        arrays = from_format_1(arrays, wanted, algo.problem)
    if manifest["format"] < 4:
        arrays = with_thinned_neighbours(arrays, wanted)
    if manifest["format"] < 7:
        arrays = with_present_arms(arrays, wanted, algo)
    for name in sorted(wanted.keys() | arrays.keys()):
        found, needed = (
            f"{side[name].dtype}{list(side[name].shape)}" if name in side else "nothing"
            for side in (arrays, wanted)
        )
        if found != needed:
            raise ValueError(
                f"{path} does not fit this {type(algo).__name__}: "
                f"{name} is {found}, but it needs {needed}"
            )
    leaves = [jnp.asarray(arrays[name]) for name in wanted]
    state = jax.tree.unflatten(jax.tree.structure(template), leaves)
    return _each_state(state, lambda s: s._loaded())


def save_state(path: str | os.PathLike, state: State) -> None:
    """Write a state atomically: a crash leaves the old file or the new."""
    if not isinstance(state, State):
        raise ValueError(f"expected a state such as result.state, got {type(state).__name__}")
    write_file(
        Path(path).expanduser(), state, {}, {}, configuration={"state": type(state).__name__}
    )


def load_state(path: str | os.PathLike, algo: Algorithm[S]) -> S:
    """The state in a file, for an algorithm of the same kind and sizes as the one that made it."""
    file = Path(path).expanduser()
    return restored(file, *read_file(file), algo)

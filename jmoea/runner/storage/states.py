"""One run's state as one file."""

import os
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoea.core.algorithm import Algorithm, State
from jmoea.core.loop import checked
from jmoea.runner.run import empty_archive
from jmoea.runner.storage import files
from jmoea.runner.storage.configuration import Configuration, require_same
from jmoea.runner.storage.migration import by_path, from_format_1, with_constraint_values


def write_state(path: Path, state: State, configuration: dict[str, Any]) -> None:
    if not isinstance(state, State):
        raise ValueError(f"expected a state such as result.state, got {type(state).__name__}")
    manifest = files.manifest_text("state", configuration=configuration)
    arrays = {name: np.asarray(a) for name, a in by_path(state).items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    files.write_whole(path, files.packed({"manifest": np.frombuffer(manifest, np.uint8), **arrays}))


def read_state(path: Path, algo: Algorithm, configuration: Configuration | None) -> Any:
    arrays = files.unpacked(path)
    manifest = files.parse_manifest(arrays.pop("manifest", np.zeros(0)).tobytes(), path, ("state",))
    if configuration is not None:
        require_same(path, manifest["configuration"], configuration)
    kept = arrays.get("state.kept.f")
    archive = empty_archive(checked(algo), None if kept is None else len(kept) - 1)
    template = jax.eval_shape(lambda: algo.init(jax.random.key(0), archive=archive))
    wanted = by_path(template)
    arrays = with_constraint_values(arrays, wanted, algo.problem)
    if manifest["format"] == 1:
        arrays = from_format_1(arrays, wanted, algo)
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
    return jax.tree.unflatten(
        jax.tree.structure(template), [jnp.asarray(arrays[name]) for name in wanted]
    )


def save_state(path: str | os.PathLike, state: State) -> None:
    """Write a state atomically: a crash leaves the old file or the new."""
    write_state(Path(path).expanduser(), state, {"state": type(state).__name__})


def load_state(path: str | os.PathLike, algo: Algorithm) -> Any:
    """The state in a file, for an algorithm of the same kind and sizes as the one that made it."""
    return read_state(Path(path).expanduser(), algo, None)

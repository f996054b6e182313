"""Parameter grids: dotted paths into an algorithm, and which of them need a new compile."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar, cast

import jax
import numpy as np

from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.jaxprs import is_key
from jmoea.core.struct import Struct

Node = TypeVar("Node")
Axis = Sequence[object] | np.ndarray | jax.Array


def _children(node: object) -> dict[str, object]:
    if isinstance(node, Struct):
        return node._settings()
    return {str(key): value for key, value in node.items()} if isinstance(node, dict) else {}


def paths(node: object) -> Iterator[str]:
    """Every key that a grid can use."""
    for name, child in _children(node).items():
        yield name
        yield from (f"{name}.{path}" for path in paths(child))


def assign(node: Node, path: str, value: object) -> Node:
    name, _, rest = path.partition(".")
    changes = {name: assign(_children(node)[name], rest, value) if rest else value}
    if isinstance(node, Struct):
        return node.replace(**changes)
    return cast(Node, cast(dict, node) | changes)


def signature(tree: object) -> tuple:
    """What two pytrees must share to use one compiled program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(a), jax.numpy.result_type(a).kind) for a in leaves)


@dataclasses.dataclass(frozen=True)
class Block:
    """The part of a grid that one compiled program covers.

    Attributes:
        algo: The algorithm with the static values set.
        fixed: The index along each static axis, by axis number.
        tables: For each varying leaf of `algo`, its axis and its value at each index.
    """

    algo: Algorithm
    fixed: dict[int, int]
    tables: dict[int, tuple[int, np.ndarray]]


def as_axes(algo: Algorithm, grid: Mapping[str, Axis] | None) -> dict[str, list]:
    if not isinstance(grid, Mapping | None):
        raise ValueError(f"grid must be a dict from keys to lists of values, got {grid!r}")
    axes = {}
    for key, values in (grid or {}).items():
        checks.choice("a grid key", key, list(paths(algo)))
        if is_key(values):
            values = list(values)
        if isinstance(values, jax.Array | np.ndarray):
            values = np.asarray(values).tolist() if values.ndim < 2 else np.asarray(values)
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"grid[{key!r}] must be a non-empty list of values, got {values!r}")
        axes[key] = list(values)
    return axes


def blocks(algo: Algorithm, axes: dict[str, list]) -> list[Block]:
    """Split a grid by compiled program. Every value is checked here, before anything runs."""
    keys = list(axes)
    static = [
        axis
        for axis, key in enumerate(keys)
        if any(other.startswith(f"{key}.") for other in keys)
        or len({signature(assign(algo, key, value)) for value in axes[key]}) > 1
        or (
            signature(assign(algo, key, axes[key][0])) != signature(algo)
            and not _is_real(axes[key])
        )
    ]
    return _split(algo, axes, static)


def _split(algo: Algorithm, axes: dict[str, list], static: list[int]) -> list[Block]:
    keys, found = list(axes), []
    for indices in itertools.product(*[range(len(axes[keys[axis]])) for axis in static]):
        fixed, base = dict(zip(static, indices, strict=True)), algo
        # Outer objects first, so that "problem" does not undo "problem.angle".
        for axis in sorted(range(len(keys)), key=lambda a: (a not in fixed, keys[a].count("."))):
            base = assign(base, keys[axis], axes[keys[axis]][fixed.get(axis, 0)])
        tables = {}
        for axis, key in enumerate(keys):
            if axis not in fixed:
                variants = [jax.tree.leaves(assign(base, key, value)) for value in axes[key]]
                for leaf, values in enumerate(zip(*variants, strict=True)):
                    if any(not np.array_equal(value, values[0]) for value in values):
                        if leaf in tables:  # such as bounds that both a shift and an angle move
                            return _split(algo, axes, [*static, axis])
                        tables[leaf] = axis, np.stack(values)
        found.append(Block(base, fixed, tables))
    return found


def _is_real(values: list) -> bool:
    return all(isinstance(value, float) for value in values)


def labels(values: list) -> list:
    """Coordinates for an axis: its own numbers or names, else the positions."""
    if any(map(is_key, jax.tree.leaves(values))):
        return list(range(len(values)))
    names = [getattr(value, "name", value) for value in values]
    names = [type(name).__name__ if isinstance(name, Struct) else name for name in names]
    if any(name is None or isinstance(name, str) for name in names):
        names = [str(name) for name in names]
    plain = all(np.ndim(name) == 0 and np.asarray(name).dtype != object for name in names)
    if plain and len({np.asarray(name).item() for name in names}) == len(names):
        return [_short(np.asarray(name).item()) for name in names]
    return list(range(len(values)))


def _short(value: object) -> object:
    """float32's 0.1 as 0.1, so that `data.sel(F=0.1)` finds it."""
    if isinstance(value, float) and abs(value) < 1e38 and float(np.float32(value)) == value:
        return float(f"{value:.6g}") if abs(value) < 1e5 else value
    return float(f"{value:.15g}") if isinstance(value, float) else value

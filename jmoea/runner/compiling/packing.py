"""Pytrees as a few flat arrays. A call from Python pays for each array, and a state has dozens."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax

# A larger array stays by itself, as copying it costs more than passing it.
_LARGE = 2**14
_WEAK = {"f": float, "i": int}


def _carrier(dtype: np.dtype) -> np.dtype:
    """Booleans and all 32-bit numbers share a buffer of words."""
    return np.dtype(np.uint32) if dtype.kind == "b" or dtype.itemsize == 4 else dtype


def _recast(array: Any, dtype: np.dtype) -> Any:
    """To or from the carrier's type, for a traced array or NumPy's."""
    if array.dtype == dtype:
        return array
    if "b" in (array.dtype.kind, dtype.kind):
        return array.astype(dtype)
    return lax.bitcast_convert_type(array, dtype) if isinstance(array, Array) else array.view(dtype)


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the leaves of a pytree lie in a list of buffers."""

    structure: jax.tree_util.PyTreeDef
    leaves: tuple[ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, tree: object) -> "Layout":
        leaves, structure = jax.tree.flatten(tree)
        types = map(jax.typeof, leaves)
        shapes = (ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types)
        return cls(structure, tuple(shapes))

    @cached_property
    def _groups(self) -> list[list[int]]:
        groups: dict[object, list[int]] = {}
        for i, leaf in enumerate(self.leaves):
            alone = leaf.size > _LARGE or not isinstance(leaf.dtype, np.dtype)
            groups.setdefault(i if alone else _carrier(leaf.dtype).name, []).append(i)
        return list(groups.values())

    @cached_property
    def buffers(self) -> list[ShapeDtypeStruct]:
        def buffer(first: ShapeDtypeStruct, *others: ShapeDtypeStruct) -> ShapeDtypeStruct:
            if not others:
                return ShapeDtypeStruct(first.shape, first.dtype)
            size = sum(leaf.size for leaf in (first, *others))
            return ShapeDtypeStruct((size,), _carrier(first.dtype))

        return [buffer(*(self.leaves[i] for i in group)) for group in self._groups]

    @cached_property
    def signature(self) -> str:
        """Within one run, layouts with the same signature can use the same program."""
        return f"{self.structure}{[(leaf.shape, leaf.dtype) for leaf in self.leaves]}"

    def join(self, tree: object, xp: ModuleType = jnp) -> list[Array]:
        """The buffers of a traced tree; or with `xp=np`, of a concrete one."""
        leaves = [
            xp.asarray(leaf, own.dtype) if isinstance(own.dtype, np.dtype) else leaf
            for leaf, own in zip(jax.tree.leaves(tree), self.leaves, strict=True)
        ]
        return [
            xp.concatenate([_recast(leaves[i], buffer.dtype).ravel() for i in group])
            if group[1:]
            else leaves[group[0]]
            for group, buffer in zip(self._groups, self.buffers, strict=True)
        ]

    def split(self, buffers: Sequence[Array | np.ndarray]) -> Any:
        """The tree, from traced buffers or NumPy's."""
        leaves: list[object] = [None] * len(self.leaves)
        for group, buffer in zip(self._groups, buffers, strict=True):
            start = 0
            for i in group:
                own, part = self.leaves[i], buffer
                if group[1:]:
                    part = _recast(buffer[start : start + own.size], own.dtype).reshape(own.shape)
                    start += own.size
                if own.weak_type and isinstance(part, Array) and own.dtype.kind in _WEAK:
                    part = lax.convert_element_type(part, _WEAK[own.dtype.kind])
                leaves[i] = part
        return self.structure.unflatten(leaves)  # type: ignore[attr-defined]

    def packed(self, tree: object) -> "Packed":
        """Concrete values in this layout, on the default device."""
        with np.errstate(over="ignore"):
            return Packed(self, jax.device_put(self.join(tree, np)))


class Packed(NamedTuple):
    layout: Layout
    buffers: list[Array]

    def unpacked(self) -> Any:
        """The tree, with NumPy arrays."""
        return self.layout.split(
            [np.asarray(b) if isinstance(b.dtype, np.dtype) else b for b in self.buffers]
        )


def pack(tree: object) -> Packed:
    return Layout.of(tree).packed(tree)

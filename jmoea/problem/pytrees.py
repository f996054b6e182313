"""A pytree's floating-point arrays as one flat point."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jmoea.core import checks


def _is_variable(leaf: object) -> bool:
    is_array = isinstance(leaf, Array | np.ndarray | np.generic)
    return is_array and jnp.issubdtype(leaf.dtype, jnp.floating)  # type: ignore[attr-defined]


def _key_name(key: object) -> str:
    is_word = isinstance(key, jax.tree_util.DictKey) and str(key.key).isidentifier()
    return f".{key.key}" if is_word else str(key)  # type: ignore[attr-defined]


class TreeLayout:
    """Where each array of a pytree lies in a point. It keeps the other leaves as they are.

    Compiled programs know it by its identity.
    """

    def __init__(self, params: PyTree) -> None:
        paths, self._structure = jax.tree.flatten_with_path(params)
        self._kept = [None if _is_variable(leaf) else leaf for _, leaf in paths]
        own = {i: (path, leaf) for i, (path, leaf) in enumerate(paths) if _is_variable(leaf)}
        self._places = list(own)
        self._names = ["".join(map(_key_name, path)).removeprefix(".") for path, _ in own.values()]
        self._shapes = [np.shape(leaf) for _, leaf in own.values()]
        self._dtypes = [jax.dtypes.canonicalize_dtype(leaf.dtype) for _, leaf in own.values()]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes], dtype=int)
        if not self._ends.any():
            raise ValueError(
                "params has no floating-point array, so there is nothing to vary. Python's numbers "
                "are kept as they are: write jnp.array(1.0) for a variable"
            )

    @property
    def names(self) -> list[str]:
        """One for each variable, such as "layers[0].weight[2, 1]"."""
        return [
            f"{'x' * (name[:1] in '[')}{name}{list(index) if index else ''}"
            for name, shape in zip(self._names, self._shapes, strict=True)
            for index in np.ndindex(*shape)
        ]

    def decode(self, x: Float[Array, "... n"]) -> PyTree:
        leaves = list(self._kept)
        parts = jnp.split(x, self._ends[:-1], axis=-1)
        for place, shape, dtype, part in zip(
            self._places, self._shapes, self._dtypes, parts, strict=True
        ):
            leaves[place] = part.reshape(x.shape[:-1] + shape).astype(dtype)
        return jax.tree.unflatten(self._structure, leaves)

    def fits(self, tree: object) -> bool:
        """Whether it has the structure of the pytree, and is more than a plain array."""
        structure = jax.tree.structure(tree)
        is_leaf = jax.tree_util.treedef_is_leaf(structure)
        return not is_leaf and structure == self._structure  # type: ignore[operator]

    def _own_leaves(self, name: str, tree: PyTree) -> list[Any]:
        try:
            leaves = self._structure.flatten_up_to(tree)  # type: ignore[attr-defined]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must have the structure of params: {error}") from None
        return [leaves[place] for place in self._places]

    def encode(self, params: PyTree) -> Float[Array | np.ndarray, "... n"]:
        """The inverse of `decode`, with JAX's array only if `params` is traced."""
        leaves = self._own_leaves("the pytree", params)
        xp, parts = jnp if checks.is_traced(leaves) else np, []
        batch = np.shape(leaves[0])[: max(np.ndim(leaves[0]) - len(self._shapes[0]), 0)]
        for name, shape, leaf in zip(self._names, self._shapes, leaves, strict=True):
            if np.shape(leaf) != batch + shape:
                raise ValueError(f"{name} must have shape {batch + shape}, got {np.shape(leaf)}")
            parts.append(xp.asarray(leaf).astype(float).reshape(*batch, math.prod(shape)))
        return xp.concatenate(parts, axis=-1)

    def bound(self, name: str, given: PyTree, unbounded: float) -> Float[Array | np.ndarray, " n"]:
        """From a number or a pytree. A number or None may stand for a whole branch of it."""
        ends: list[object] = []

        def spread(end: object, branch: PyTree) -> None:
            ends.extend([unbounded if end is None else end] * len(jax.tree.leaves(branch)))

        try:
            params = jax.tree.unflatten(self._structure, range(len(self._kept)))
            jax.tree.map(spread, given, params, is_leaf=lambda node: node is None)
            xp = jnp if checks.is_traced(given) else np
            parts = [
                xp.broadcast_to(xp.asarray(ends[place], float), shape).ravel()
                for place, shape in zip(self._places, self._shapes, strict=True)
            ]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a number or a pytree like params: {error}") from None
        return xp.concatenate(parts)

"""Results in float64 while JAX is set to float32."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jmoea.core import checks


class Float64Array(np.ndarray):
    """NumPy's array, with what programs use of JAX's added.

    A JAX array of float64 would round, warn or fail in the next operation.
    """

    # JAX's arrays are immutable, so `a += b` must leave other references to `a` alone.
    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]

    def block_until_ready(self) -> Self:
        return self

    def devices(self) -> set[object]:
        return {jax.local_devices()[0]}

    @property
    def at(self) -> object:
        return jnp.asarray(np.asarray(self)).at

    def __round__(self, digits: int | None = None) -> np.ndarray:
        rounded = np.asarray(self).round(digits or 0)
        return rounded.astype(int) if digits is None else rounded

    def __getitem__(self, index: object) -> object:  # type: ignore[override]
        if checks.is_traced(index):
            return jnp.asarray(np.asarray(self))[index]
        return super().__getitem__(index)  # type: ignore[call-overload]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

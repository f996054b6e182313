"""Linear algebra that the searches share."""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.struct import Struct

exact = partial(jnp.einsum, precision="highest")


def finite(values: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.where(jnp.isfinite(values), values, 0)


def row_lengths(rows: Float[Array, "... n"]) -> Float[Array, "..."]:
    """Euclidean lengths, without overflow in any units."""
    largest = jnp.abs(rows).max(axis=-1, keepdims=True)
    return largest[..., 0] * jnp.linalg.norm(rows / jnp.where(largest > 0, largest, 1), axis=-1)


def divisor(lengths: Float[Array, "..."]) -> Float[Array, "..."]:
    """`lengths`, with 1 for those that cannot be divided by."""
    return jnp.where(jnp.isfinite(lengths + 1 / lengths), lengths, 1)


class LowRank(Struct):
    """The positive definite matrix diag(`diagonal`) + `rows`ᵀ diag(`weights`) `rows`."""

    diagonal: Float[Array, " n"]
    rows: Float[Array, "r n"]
    weights: Float[Array, " r"]

    def times(self, v: Float[Array, " n"]) -> Float[Array, " n"]:
        along = self.weights * exact("ra,a->r", self.rows, v)
        return self.diagonal * v + exact("r,ra->a", along, self.rows)

    def solve(self, v: Float[Array, " n"]) -> Float[Array, " n"]:
        """The inverse times `v`: directly, or by Woodbury's identity if that system is smaller."""
        scale, signs = self.diagonal**-0.5, jnp.where(self.weights < 0, -1, 1).astype(v.dtype)
        rows, v = jnp.abs(self.weights)[:, None] ** 0.5 * self.rows * scale[None], scale * v
        if len(rows) >= len(v):
            matrix = exact("ra,rb->ab", signs[:, None] * rows, rows)
            return scale * jnp.linalg.solve(jnp.eye(len(v), dtype=v.dtype) + matrix, v)
        matrix = jnp.diag(signs) + exact("ra,sa->rs", rows, rows)
        along = jnp.linalg.solve(matrix, exact("ra,a->r", rows, v))
        return scale * (v - exact("r,ra->a", along, rows))

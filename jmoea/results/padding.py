"""A front of fixed shape, for `jit` and `vmap`: its points, and then rows of NaN."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.core.population import Population, where
from jmoea.pareto.dominance import first_copies, non_dominated
from jmoea.results.picking import Values, chosen_row


@jax.jit
def padded_front(
    points: Population,
) -> tuple[Float[Array, "*runs N n"], Float[Array, "*runs N m"], Bool[Array, "*runs N"]]:
    if points.f.ndim > 2:
        return jax.vmap(padded_front)(points)
    mask = first_copies(points.f, non_dominated(points.f, points.feasible))
    order = jnp.lexsort((*points.f.T[::-1], ~mask))
    x, f = (where(mask[order], rows[order], jnp.nan) for rows in (points.x, points.f))
    return x, f, mask[order]


def picked(
    points: Population, weights: Float[Values, " m"] | None, near: Float[Values, " m"] | None
) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
    x, f, mask = padded_front(points)
    if f.ndim > 2:
        return jax.vmap(lambda own: picked(own, weights, near))(points)
    # Copies of the first point change nothing, as the first of equal rows is chosen.
    row = chosen_row(where(mask, f, f[:1]), weights, near)
    return x[row], f[row]

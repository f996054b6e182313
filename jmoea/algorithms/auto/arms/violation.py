"""Comparing violations whatever the constraints' units."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase


def typical_sizes(points: Population) -> Float[Array, " c"]:
    """Each constraint's median size where it is neither 0 nor unknown, or else 1."""
    sizes = jnp.abs(points.signed)
    usable = jnp.isfinite(sizes) & (sizes > 0)
    middle = usable.sum(axis=0, keepdims=True, dtype=jnp.int32) // 2
    ordered = jnp.sort(jnp.where(usable, sizes, jnp.inf), axis=0)
    return jnp.where(usable.any(axis=0), jnp.take_along_axis(ordered, middle, axis=0)[0], 1)


def scaled_violation(
    problem: ProblemBase, points: Population, sizes: Float[Array, " c"] | None
) -> Float[Array, " N"]:
    """The violation with each constraint divided by its size. Feasibility stays as it is."""
    if sizes is None:
        return points.violation
    total = (jnp.maximum(problem.excess(points.signed), 0) / sizes[None]).sum(axis=1)
    usable = (total > 0) & jnp.isfinite(total) & jnp.isfinite(points.violation)
    return jnp.where(usable, total, points.violation)

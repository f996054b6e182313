"""How closely equalities are to hold, and whether the float type can tell."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.jaxprs import calls_host
from jmoea.core.precision import ENABLE_FLOAT64
from jmoea.core.problem_base import ProblemBase

DEFAULT_TOLERANCE = 1e-4
# Places along the box's diagonal at which to size up the equalities, and a relative move from them.
_PLACES, _NUDGE = (0.003, 0.03, 0.13, 0.31, 0.53, 0.71, 0.93), 1e-3
# Nothing is known of a host function's terms. Few are smaller than this.
_LEAST_HOST_TERM = 0.1


def checked_tolerance(tolerance: ArrayLike, count: int) -> Float[Array, "..."]:
    with jax.ensure_compile_time_eval():
        values = checks.floats("tolerance", tolerance)
    if values.shape not in [(), (count,)]:
        raise ValueError(
            f"tolerance must be one number, or one for each of the {count} equalities, "
            f"got shape {values.shape}"
        )
    if not checks.is_traced(values) and not ((np.asarray(values) >= 0) & np.isfinite(values)).all():
        raise ValueError(f"tolerance must be finite and at least 0, got {tolerance}")
    return values


@jax.jit
def _term_sizes(problem: ProblemBase) -> Float[Array, " e"]:
    """About |x · ∇h|, the size of an equality's terms, where it comes nearest to holding."""
    places = jnp.asarray(_PLACES, problem.dtype)[:, None]
    x = problem._in_box(places)
    here, nearby = problem.equality_values(jnp.stack([x, problem.repair(x * (1 + _NUDGE))]))
    nearest = jnp.where(jnp.isfinite(here), jnp.abs(here), jnp.inf).argmin(axis=0)
    return jnp.take_along_axis(jnp.abs(nearby - here), nearest[None], axis=0)[0] / _NUDGE


def warn_if_unresolved(problem: ProblemBase) -> None:
    """Warn of a tolerance below the rounding error of its equality."""
    if not problem.n_equalities or checks.is_traced(problem):
        return
    # A call to the host may be a simulation, which is not ours to spend.
    unseen = calls_host(problem.equality_values, problem.lower)
    sizes = np.full(problem.n_equalities, _LEAST_HOST_TERM) if unseen else _term_sizes(problem)
    if checks.is_traced(sizes):
        return
    errors = np.asarray(sizes) * np.finfo(problem.dtype).eps / 2
    tolerance = np.broadcast_to(problem.tolerance, errors.shape)
    for i in np.flatnonzero((tolerance < errors) | (tolerance == 0))[:1]:
        terms = f"even terms of {sizes[i]:.2g}" if unseen else f"terms of about {sizes[i]:.2g}"
        cure = f", or {ENABLE_FLOAT64}" if problem.dtype == np.float32 else ""
        checks.warn(
            f"tolerance {tolerance[i]:.2g} is finer than {problem.dtype} can resolve in "
            f"equalities[{i}]: {terms} round by {errors[i]:.1g}, so points will meet it only by "
            f"luck. Raise the tolerance{cure}"
        )

"""The step that quadratic models of the objectives and constraints recommend."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float

from jmoea.numerics.linear import divisor, exact, row_lengths
from jmoea.numerics.quadratic import Quadratic

_NEWTON_STEPS, _FRACTIONS = 12, (0.0, 1.0, 0.4, 0.1, 0.02)
# The maximum of the objectives is smoothed over these parts of what a step could gain, from the
# first Newton step to the last; but over no less than this, in the objectives' own units.
_SMOOTHING, _LEAST_SMOOTHING = (0.3, 0.01), 0.02
# The weight of the squared distances to the constraints, from the first step to the last.
_PENALTY = (10.0, 1000.0)
# The damping falls by this factor after a full step, and rises by it after none.
_DAMPING = 6.0


def best_move(
    model: Quadratic,
    is_equality: Bool[Array, " c"],
    radius: Float[Array, ""],
    low: Float[Array, " n"],
    high: Float[Array, " n"],
    start: Float[Array, " n"],
) -> Float[Array, " n"]:
    """The move in [low, high] and about within `radius` that minimises the largest objective.

    The model's last outputs are constraints, which the move nearly meets if it can. The method is
    Newton's, damped, on a smooth maximum plus penalties for the constraints and for the radius.
    """
    n, dtype, n_obj = len(low), low.dtype, len(model.value) - len(is_equality)
    # The units in which the radius is 1, and a step changes each output by about 1.
    reach = radius * row_lengths(model.gradient)
    reach += radius**2 * row_lengths(model.hessian.reshape(-1, n * n)) / n
    gain = divisor(reach[:n_obj].max())
    units = divisor(reach).at[:n_obj].set(gain)
    eye, low, high = jnp.eye(n, dtype=dtype), low / radius, high / radius
    model = Quadratic(
        jnp.append(model.value / units, 0),
        jnp.vstack([radius * model.gradient / units[:, None], jnp.zeros_like(low)]),
        jnp.concatenate([radius**2 * model.hessian / units[:, None, None], 2 * eye[None]]),
    )

    def newton(carry: tuple[Array, Array], stage: Array) -> tuple[tuple[Array, Array], None]:
        (move, damping), (smoothing, penalty) = carry, stage
        smoothing = jnp.maximum(smoothing, jnp.minimum(_LEAST_SMOOTHING / gain, 1))

        def merit(y: Array) -> Array:
            f, g, squared_length = y[:n_obj], y[n_obj:-1], y[-1]
            excess = jnp.where(is_equality | (g > 0), g, 0)
            largest = smoothing * jax.nn.logsumexp(f / smoothing)
            return largest + penalty / 2 * (excess**2).sum() + squared_length**4 / 8

        y, jacobian = model.at(move)
        weights, bends = jax.grad(merit)(y), jax.hessian(merit)(y)
        slope = exact("o,oa->a", weights, jacobian)
        matrix = exact("o,oab->ab", weights, model.hessian)
        matrix += exact("oa,ob->ab", jacobian, exact("op,pb->ob", bends, jacobian))
        free = ((move > low) | (slope < 0)) & ((move < high) | (slope > 0)) & (low < high)
        root = jnp.linalg.cholesky(jnp.where(free[:, None] & free[None], matrix, 0) + damping * eye)
        step = cho_solve((root, True), jnp.where(free, slope, 0))
        trials = move[None] - jnp.array(_FRACTIONS, dtype)[:, None] * step[None]
        trials = jnp.clip(trials, low[None], high[None]).at[0].set(move)
        merits = jax.vmap(lambda trial: merit(model.at(trial)[0]))(trials)
        best = jnp.where(jnp.isnan(merits), jnp.inf, merits).argmin()
        damping *= jnp.where(best == 0, _DAMPING, jnp.where(best == 1, 1 / _DAMPING, 1))
        return (trials[best], damping), None

    ends = jnp.log(jnp.array([_SMOOTHING, _PENALTY], dtype))
    stages = jnp.exp(jnp.linspace(ends[:, 0], ends[:, 1], _NEWTON_STEPS))
    first = jnp.clip(start, low, high), jnp.ones((), dtype)
    return radius * lax.scan(newton, first, stages)[0][0]

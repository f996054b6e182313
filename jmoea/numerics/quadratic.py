"""Quadratic models of several outputs around one point, fitted to the points nearby."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float

from jmoea.core.struct import Struct
from jmoea.numerics.linear import divisor, exact, finite

# What a model may leave unexplained, beside a curvature of 1 at the typical distance. The first
# variance grows with distance as a cubic term does, and the second is that of a rugged surface.
_MISFITS = ((1e-6, 1e-7), (1e-3, 1e-6), (0.3, 1e-4), (0.3, 0.3))
# These keep the systems solvable in float32, however the points lie.
_JITTER, _RIDGE = 1e-5, 1e-4


class Quadratic(Struct):
    """Each output is value + gradient · d + d · hessian · d / 2 at a move d from the centre."""

    value: Float[Array, " o"]
    gradient: Float[Array, "o n"]
    hessian: Float[Array, "o n n"]

    def at(self, move: Float[Array, " n"]) -> tuple[Float[Array, " o"], Float[Array, "o n"]]:
        """The outputs and their Jacobian."""
        turn = exact("oab,b->oa", self.hessian, move)
        return self.value + exact("oa,a->o", self.gradient + turn / 2, move), self.gradient + turn

    def mixed(self, mixing: Float[Array, "m m"]) -> "Quadratic":
        """The model whose first outputs are these weighted sums of the first ones."""
        m = len(mixing)
        return jax.tree.map(lambda a: a.at[:m].set(exact("pm,m...->p...", mixing, a[:m])), self)


def _regression(
    kernel: Float[Array, "K K"],
    slopes: Float[Array, "K n"],
    y: Float[Array, "K o"],
    former: Float[Array, "K o"],
    count: Float[Array, ""],
) -> tuple[Float[Array, " o"], Float[Array, "o n"], Float[Array, "o K"], Float[Array, " o"]]:
    """Generalised least squares for y = slopes · gradient + kept former + a process of `kernel`.

    Returns, per output, its deviance, its gradient, the process's weights, and `kept`.
    """
    size, n = slopes.shape
    root = jnp.linalg.cholesky(kernel)
    white = solve_triangular(root, jnp.hstack([slopes, y, former]), lower=True)
    ridge = _RIDGE * divisor(jnp.linalg.norm(white[:, :n]) / n**0.5) * jnp.eye(n, dtype=y.dtype)
    q, r = jnp.linalg.qr(jnp.vstack([white[:, :n], ridge]))
    along = exact("ka,ko->ao", q[:size], white[:, n:])
    y, former = jnp.split(white[:, n:] - exact("ka,ao->ko", q[:size], along), 2, axis=1)
    kept = jnp.clip(finite((y * former).sum(axis=0) / (former**2).sum(axis=0)), 0, 1)[None]
    left, (of_y, of_former) = y - kept * former, jnp.split(along, 2, axis=1)
    volume = jnp.log(jnp.diag(root)).sum() + jnp.log(jnp.abs(jnp.diag(r))).sum()
    squares = (left**2).sum(axis=0) + jnp.finfo(y.dtype).tiny
    return (
        jnp.maximum(count - n, 1) * jnp.log(squares) + 2 * volume,
        solve_triangular(r, of_y - kept * of_former).T,
        solve_triangular(root, left, lower=True, trans="T").T,
        kept[0],
    )


def fitted(
    value: Float[Array, " o"],
    moves: Float[Array, "K n"],
    changes: Float[Array, "K o"],
    usable: Bool[Array, " K"],
    distance: Float[Array, ""],
    former: Float[Array, "o n n"],
) -> Quadratic:
    """The model through `value` that explains the `changes` after the `usable` moves.

    Too few points leave the Hessian open. As in NEWUOA (Powell 2006), it then changes least from
    the `former` one, so that successive fits add up. Unlike there, the model need not interpolate:
    each output gets the misfit of greatest likelihood, and keeps only as much of its former
    Hessian as the points bear out. Changes of the diagonal are cheaper than others, since many
    functions are nearly separable.

    Args:
        distance: The length of the moves at which the model should hold.
    """
    n, mask = moves.shape[1], usable[:, None]
    lengths = jnp.where(mask, jnp.linalg.norm(moves, axis=1, keepdims=True), distance)
    u, far = jnp.where(mask, moves / lengths, 0), lengths / distance
    # Divided by the squared length, every equation weighs curvature alike.
    y = jnp.where(mask, changes, 0) / far**2
    sizes = divisor(jnp.abs(y).max(axis=0))
    units = 2 * sizes / distance**2
    expected = exact("oka,ka->ko", exact("oab,kb->oka", former / units[:, None, None], u), u)
    diagonal = jnp.hstack([(n / 3) ** 0.5 * u**2, mask.astype(u.dtype)])
    kernel = exact("ia,ja->ij", u, u) ** 2 + exact("ia,ja->ij", diagonal, diagonal)
    cubic, rugged = jnp.array(_MISFITS, u.dtype).T[:, :, None]
    misfits = jnp.where(usable[None], _JITTER + cubic * far.T**2 + rugged / far.T**4, 1)
    count = usable.sum().astype(u.dtype)
    regress = partial(_regression, slopes=u / far, y=y / sizes[None], former=expected, count=count)
    deviance, *fits = jax.vmap(regress)(kernel[None] + jax.vmap(jnp.diag)(misfits))
    best = jnp.where(jnp.isnan(deviance), jnp.inf, deviance).argmin(axis=0)
    gradient, weights, kept = (fit[best, jnp.arange(len(best))] for fit in fits)
    on_diagonal = exact("ok,ka->oa", weights, n / 3 * u**2 + mask)
    change = exact("oka,kb->oab", weights[:, :, None] * u[None], u) + jax.vmap(jnp.diag)(
        on_diagonal
    )
    hessian = kept[:, None, None] * former + units[:, None, None] * change
    return Quadratic(value, finite(gradient * sizes[:, None] / distance), finite(hessian))

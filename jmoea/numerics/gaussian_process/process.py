"""Gaussian process regression of one output, on a fixed number of rows with a mask.

The formulas are those of Rasmussen and Williams 2006, chapters 2 and 5. The kernel is a Matérn
kernel plus a linear and a quadratic trend, on an output that is warped (Snelson et al. 2004).

It is not taken from tinygp or GPJax, as a fit must be a few cheap steps inside a compiled one,
with rows that come and go, and with the warp in its likelihood.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jmoea.core.struct import Struct
from jmoea.numerics.gaussian_process.warping import Warp
from jmoea.numerics.linear import exact, finite

# The diagonal gets this many roundings of its own size, which keeps the matrix positive definite.
_JITTER, _LEAST_JITTER = 20, 1e-9
# The typical length scale in one dimension, in widths of the box.
_LENGTH = 0.4
# Means and deviations, in the order of `Hyperparameters`. Outputs are standardised, so the Matérn
# part is near 1 and each trend less; a simulator is taken to have almost no noise.
_VARIANCE_PRIOR = (0.0, -1.0, -1.0, -9.0), (2.0, 2.0, 2.0, 3.0)
_MARGIN_PRIOR = (1.0, 1.5), (3.0, 3.0)


class Hyperparameters(NamedTuple):
    """The hyperparameters, all as logarithms.

    Attributes:
        length, lengths: The common length scale, and each feature's factor on it.
        variances: Of the Matérn part, the linear trend, the quadratic trend and the noise.
        margins: The `Warp`'s a and b.
    """

    length: Float[Array, "*w"]
    lengths: Float[Array, "*w d"]
    variances: Float[Array, "*w 4"]
    margins: Float[Array, "*w 2"]


def prior(d: int) -> tuple[Hyperparameters, Hyperparameters]:
    """The means and deviations of independent normal priors.

    Length scales grow with the root of the dimension (Hvarfner, Hellsten and Nardi 2024).
    """
    means = Hyperparameters(
        length=jnp.array(math.log(_LENGTH * math.sqrt(d)), float),
        lengths=jnp.zeros(d),
        variances=jnp.array(_VARIANCE_PRIOR[0]),
        margins=jnp.array(_MARGIN_PRIOR[0]),
    )
    deviations = Hyperparameters(
        length=jnp.ones(()),
        lengths=jnp.ones(d),
        variances=jnp.array(_VARIANCE_PRIOR[1]),
        margins=jnp.array(_MARGIN_PRIOR[1]),
    )
    return means, deviations


class Sites(NamedTuple):
    """The training inputs, and the squared differences of each pair of them."""

    features: Float[Array, "N d"]
    squares: Float[Array, "d N N"]

    @classmethod
    def at(cls, features: Float[Array, "N d"]) -> "Sites":
        return cls(features, squared_differences(features, features))


class Output(NamedTuple):
    """Values at the sites. They lie between `ends`, also where they are not `known`."""

    y: Float[Array, "*w N"]
    known: Bool[Array, "*w N"]
    ends: Float[Array, "*w 2"]


def squared_differences(a: Float[Array, "k d"], b: Float[Array, "N d"]) -> Float[Array, "d k N"]:
    return (a.T[:, :, None] - b.T[:, None]) ** 2


def _trend(theta: Hyperparameters, features: Float[Array, "k d"]) -> Float[Array, "k t"]:
    """Basis functions, scaled so that their weights are standard normal."""
    d = features.shape[1]
    _, linear, quadratic, _ = jnp.exp(theta.variances / 2)
    # A uniform feature has variance 1/12, and its square 1/180.
    bowls = quadratic * math.sqrt(180 / d) * (features**2 - 1 / 12)
    planes, round_bowl = linear * math.sqrt(12 / d) * features, bowls.sum(axis=1, keepdims=True)
    return jnp.hstack([jnp.ones_like(round_bowl), planes, bowls, round_bowl])


def _matern(theta: Hyperparameters, squares: Float[Array, "d k N"]) -> Float[Array, "k N"]:
    """The Matérn kernel of smoothness 5/2."""
    scaled = exact("d,dkn->kn", 5 * jnp.exp(-2 * (theta.length + theta.lengths)), squares)
    r = jnp.sqrt(scaled + 1e-12)
    return jnp.exp(theta.variances[0] - r) * (1 + r + scaled / 3)


def covariance(
    theta: Hyperparameters, sites: Sites, known: Bool[Array, " N"]
) -> Float[Array, "N N"]:
    """Rows that are not known are those of the identity, and so count for nothing."""
    trend = _trend(theta, sites.features)
    signal = _matern(theta, sites.squares) + exact("it,jt->ij", trend, trend)
    variances = jnp.exp(theta.variances[0]) + (trend**2).sum(axis=1)
    jitter = max(_JITTER * float(jnp.finfo(signal.dtype).eps), _LEAST_JITTER)
    noise = jnp.where(known, jnp.exp(theta.variances[3]) + jitter * variances, 1)
    return jnp.where(known[:, None] & known[None], signal, 0) + jnp.diag(noise)


class Posterior(Struct):
    """A Gaussian process conditioned on one output.

    Attributes:
        trend: The basis functions at the sites.
        whitener: The inverse of the covariance's Cholesky factor.
        residuals: The warped values, times that.
    """

    theta: Hyperparameters
    warp: Warp
    trend: Float[Array, "N t"]
    whitener: Float[Array, "N N"]
    residuals: Float[Array, " N"]

    def predict(
        self, features: Float[Array, "k d"], squares: Float[Array, "d k N"]
    ) -> tuple[Float[Array, " k"], Float[Array, " k"]]:
        """The mean and deviation of the warped output, without its noise."""
        trend = _trend(self.theta, features)
        cross = _matern(self.theta, squares) + exact("kt,nt->kn", trend, self.trend)
        white = exact("kn,in->ki", cross, self.whitener)
        before = jnp.exp(self.theta.variances[0]) + (trend**2).sum(axis=1)
        least = jnp.finfo(before.dtype).eps * before
        variance = jnp.maximum(before - (white**2).sum(axis=1), least)
        return exact("ki,i->k", white, self.residuals), jnp.sqrt(variance)


def condition(
    theta: Hyperparameters, sites: Sites, output: Output
) -> tuple[Posterior, Hyperparameters]:
    """The posterior, and the gradient of -log p(θ | y).

    That is ½ tr((K⁻¹ - ααᵀ) ∂K) + α · ∂z with α = K⁻¹z, less the terms of the warp's slope and
    of the prior. It takes a third of the time of differentiating the factorisation.
    """
    y, known, ends = output
    means, deviations = prior(sites.features.shape[1])
    # The least values may be a plateau, whose density is infinite: they would pull the warp to it.
    is_least = known & (y <= ends[0])
    has_density = known & ~is_least

    def parts(theta: Hyperparameters) -> tuple[Array, Array, Array]:
        warp = Warp.of(y, known, ends, theta.margins)
        scores = jax.tree.map(lambda value, mean, sd: (value - mean) / sd, theta, means, deviations)
        penalty = sum((score**2).sum() for score in scores) / 2
        others = penalty - jnp.where(has_density, warp.log_slope(y), 0).sum()
        return covariance(theta, sites, known), jnp.where(known, warp(y), 0), others

    (matrix, z, _), backward = jax.vjp(parts, theta)
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    whitener = lax.linalg.triangular_solve(
        factor, jnp.diag(known.astype(y.dtype)), left_side=True, lower=True
    )
    is_definite = jnp.isfinite(factor[-1, -1])
    whitener = jnp.where(is_definite, whitener, 0)
    residuals = exact("in,n->i", whitener, z)
    alpha = exact("in,i->n", whitener, residuals)
    weights = (exact("ki,kj->ij", whitener, whitener) - alpha[:, None] * alpha[None]) / 2
    (gradient,) = backward((weights, alpha, jnp.ones((), y.dtype)))
    # A matrix that rounding made indefinite calls for more noise.
    noise = jnp.where(is_definite, gradient.variances[3], -1)
    gradient = gradient._replace(variances=gradient.variances.at[3].set(noise))
    warp = Warp.of(y, known, ends, theta.margins)
    posterior = Posterior(theta, warp, _trend(theta, sites.features), whitener, residuals)
    return posterior, jax.tree.map(finite, gradient)

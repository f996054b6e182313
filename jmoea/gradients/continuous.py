"""A front as a function from the objectives' weights to a design."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.arrays import Numbers
from jmoea.core.population import Population, where
from jmoea.core.problem_base import ProblemBase, require_problem, up_to_date
from jmoea.core.struct import Struct, static
from jmoea.evaluation.derivatives import WeightedSums, identity_weights, linearise, passes_for
from jmoea.numerics.box import in_widths, widths
from jmoea.numerics.linear import exact, finite, row_lengths
from jmoea.numerics.projection import project, solve_gram, with_margin
from jmoea.numerics.tchebycheff import SmoothTchebycheff
from jmoea.storage import files

# Added to each weight, so that a weight of 0 leads to an end of the front and not beyond it.
_LEAST_WEIGHT = 0.1
# The model's design is replaced if a known one beats it by this part of each objective's range.
_BEATEN = 0.003
# A stored front belongs to a problem that gives its objectives to within this part of their range.
_SAME = 1e-3
PROJECTIONS = 3

_ARRAYS = ("centres", "spreads", "coefficients", "ideal", "span", "known_x", "known_f")
_COUNTS = ("evaluations", "reverse_passes", "pieces")


def projection_passes(problem: ProblemBase) -> int:
    """The reverse passes for one projection of one point. It also takes one evaluation."""
    return passes_for(problem, problem.n_constraints)


def _repaired(problem: ProblemBase, x: Float[Array, "k n"]) -> Float[Array, "k n"]:
    x = jnp.clip(x, problem.lower[None], problem.upper[None])
    if problem._fills_box:
        return x
    return problem.repair(lax.stop_gradient(x)) + (x - lax.stop_gradient(x))


def _projected(problem: ProblemBase, x: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """One Newton step onto the constraints. Its derivative leaves out their curvature."""
    here, frozen = lax.stop_gradient((x, problem))
    points, backward = linearise(frozen, here)
    none = jnp.zeros((len(x), 0, problem.n_obj), x.dtype)
    jacobian = backward(WeightedSums(none, identity_weights(problem.n_constraints, x))).constraints
    values, jacobian = lax.stop_gradient((points.signed, jacobian * widths(frozen)[None]))
    strict = with_margin(frozen, here, values, jacobian, overshoot=0.01)
    found = project(frozen, here, strict, jacobian, jnp.zeros_like(here))
    rows = jnp.where(found.active[:, :, None] & found.free[:, None], jacobian, 0)
    rows = finite(rows / row_lengths(rows)[:, :, None])
    change = jnp.where(found.free, in_widths(frozen, x - here), 0)
    across = jax.vmap(solve_gram)(rows, exact("kca,ka->kc", rows, change))
    return here + widths(frozen) * (found.move + change - exact("kc,kca->ka", across, rows))


class LearnedFront(Struct):
    """What `learn_front` returns: a pytree, and a JAX function from weights to `(x, f)`.

    Attributes:
        problem: What was optimised.
        evaluations: The budget that was used, with reverse passes charged as in `minimize`.
        reverse_passes: How many of those there were.
        pieces: How many separate pieces the front seems to have.
    """

    problem: ProblemBase
    # Each variable is linear in the weights, plus a sum of Gaussians of them.
    centres: Float[Array, "b m"]
    spreads: Float[Array, " b"]
    coefficients: Float[Array, "features n"]
    # Those of the minimised objectives on the front.
    ideal: Float[Array, " m"]
    span: Float[Array, " m"]
    # Feasible designs from the search, for the weights at which the model fails.
    known_x: Float[Array, "j n"]
    known_f: Float[Array, "j m"]
    evaluations: int = static(default=0)
    reverse_passes: int = static(default=0)
    pieces: int = static(default=1)

    def __call__(self, weights: Numbers) -> tuple[Float[Array, "... n"], Float[Array, "... m"]]:
        """The designs for weights (..., m), and the problem's objectives at them.

        More weight on an objective makes it better, and only the weights' ratios matter. Each
        objective is measured by the front's range in it. Each design is feasible. A call evaluates
        the problem twice for each design, and its constraints' Jacobian three times.
        """
        weights, m = checks.floats("weights", weights).astype(self.span.dtype), self.problem.n_obj
        if weights.shape[-1:] != (m,):
            raise ValueError(f"weights must have shape (..., {m}), got {weights.shape}")
        if not checks.is_traced(weights):
            given = np.asarray(weights)
            if not (np.isfinite(given).all() and (given >= 0).all() and given.any(axis=-1).all()):
                raise ValueError("weights must be finite and at least 0, and not all 0")
        x, f = self._at(weights.reshape(-1, m))
        return x.reshape(*weights.shape[:-1], self.problem.n_var), f.reshape(weights.shape)

    @jax.jit
    def _at(self, weights: Float[Array, "k m"]) -> tuple[Float[Array, "k n"], Float[Array, "k m"]]:
        weights /= weights.sum(axis=1, keepdims=True)
        x = self._designs(weights, PROJECTIONS)
        points = lax.stop_gradient(self.problem.assess(lax.stop_gradient(x)))
        x = where(self._fails(points), self.known_x[self._best_known(weights)], x)
        x = where(jnp.isfinite(weights).all(axis=1), x, jnp.nan)
        return x, self.problem.evaluate(x)

    def _features(self, weights: Float[Array, "k m"]) -> Float[Array, "k features"]:
        squares = ((weights[:, None] - self.centres[None]) ** 2).sum(axis=2)
        return jnp.hstack([weights, jnp.exp(-squares / (2 * self.spreads[None] ** 2))])

    def _modelled(self, weights: Float[Array, "k m"]) -> Float[Array, "k n"]:
        return _repaired(
            self.problem, exact("kb,ba->ka", self._features(weights), self.coefficients)
        )

    def _designs(self, weights: Float[Array, "k m"], projections: int) -> Float[Array, "k n"]:
        def nearer(x: Array, _: None) -> tuple[Array, None]:
            return _repaired(self.problem, _projected(self.problem, x)), None

        x = self._modelled(weights)
        return lax.scan(nearer, x, length=projections)[0] if self.problem.n_constraints else x

    def _goals(self, weights: Float[Array, "k m"]) -> SmoothTchebycheff:
        """For minimised objectives. The target lies so far out that the weights span the front."""
        ray = 1 / (weights + _LEAST_WEIGHT)
        target = self.ideal - (len(self.span) - 1) * _LEAST_WEIGHT * self.span
        scale = self.span[None] * ray / ray.sum(axis=1, keepdims=True)
        return SmoothTchebycheff(jnp.broadcast_to(target, scale.shape), scale)

    def _known_values(self, weights: Float[Array, "k m"]) -> Float[Array, "j k"]:
        return jax.vmap(self._goals(lax.stop_gradient(weights)).value)(self.known_f[:, None])

    def _best_known(self, weights: Float[Array, "k m"]) -> Array:
        return self._known_values(weights).argmin(axis=0)

    def _fails(self, points: Population) -> Array:
        better = (self.known_f + _BEATEN * self.span[None])[None] < points.f[:, None]
        return ~points.feasible | better.all(axis=2).any(axis=1)

    def save(self, path: str | os.PathLike) -> None:
        """Write it to one file, atomically. The problem is not stored, so `load` needs it."""
        counts = {name: getattr(self, name) for name in _COUNTS}
        manifest = np.frombuffer(files.manifest_text("front", **counts), np.uint8)
        arrays = {name: getattr(self, name) for name in _ARRAYS} | {"manifest": manifest}
        file = Path(path).expanduser()
        file.parent.mkdir(parents=True, exist_ok=True)
        files.write_whole(file, files.packed(arrays))

    @staticmethod
    def load(path: str | os.PathLike, problem: ProblemBase) -> "LearnedFront":
        """The front in a file. It is refused unless `problem` gives the objectives that it had."""
        file, problem = Path(path).expanduser(), up_to_date(require_problem(problem))
        arrays = files.unpacked(file)
        text = arrays.pop("manifest", np.zeros(0)).tobytes()
        manifest = files.parse_manifest(text, file, ("front",))
        if missing := [name for name in _ARRAYS + _COUNTS if name not in arrays | manifest]:
            raise ValueError(f"{file} is damaged: it lacks {', '.join(missing)}")
        fields = {name: manifest[name] for name in _COUNTS}
        fields |= {name: jnp.asarray(arrays[name], problem.dtype) for name in _ARRAYS}
        front = LearnedFront(problem, **fields)
        sizes = front.known_x.shape[1], front.known_f.shape[1]
        if sizes != (problem.n_var, problem.n_obj):
            raise ValueError(
                f"{file} has {sizes[0]} variables and {sizes[1]} objectives, unlike {problem!r}"
            )
        f = problem.flip(problem.evaluate(front.known_x))
        if not np.allclose(f, front.known_f, rtol=1e-5, atol=_SAME * np.asarray(front.span)):
            raise ValueError(f"{file} was learned on other objectives than those of {problem!r}")
        return front

    def __repr__(self) -> str:
        pieces = f", pieces={self.pieces}" * (self.pieces > 1)
        return f"LearnedFront({self.problem.name!r}, evaluations={self.evaluations}{pieces})"

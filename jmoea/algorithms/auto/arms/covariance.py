"""The arm that runs CMA-ES with restarts."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Proposal
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.arrays import Number
from jmoea.core.population import Population, where
from jmoea.core.random import Draws
from jmoea.core.state import State
from jmoea.core.struct import Struct, stored_as
from jmoea.numerics.box import in_unit_box
from jmoea.numerics.linear import exact
from jmoea.numerics.ma_es import Gaussian, Strategy

# The kinds of restart, and for each its typical step size in the unit box and its `tol_fun`.
_BROAD, _FRESH, _NEAR = range(3)
_SIGMAS, _TOL_FUNS = (0.15, 0.1, 0.03), (0.1, 0.1, 0.02)
# Step sizes, and the sizes of broad generations, are log-uniform over ranges of these ratios.
_SIGMA_RATIO, _SIZE_RATIO = 3, 4
# A generation has about this many samples, and a broad one up to the most.
_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 16, 10, 128
# A matrix has n² entries to learn.
_MOST_VARIABLES = 100
# Its reserved share grows to this between this many evaluations per variable. Until about then, the
# other arms gain more than a strategy does, which first has to learn its matrix.
_GREATEST_SHARE, _EARLY = 0.55, (700, 1500)
# It waits until later while the others' recent gain is above this, as on a separable problem, where
# they need the budget and it gains nothing. A gain from half the run ago counts an eighth.
_LATE, _HIGH_GAIN, _FADING = (2500, 4000), 0.05, 3
# An inherited matrix gets this part of the identity, as the next optimum lies elsewhere.
_FORGETTING = 1e-4
# No objective is ignored altogether, and a fresh start keeps this far from the bounds.
_LEAST_WEIGHT, _MARGIN = 1e-3, 0.1


class Restarts(Struct):
    """Evolution strategies that run side by side.

    Attributes:
        kinds, x: Each one's kind of restart, and the member whose discrete variables it keeps.
        turns: How many turns each kind of restart has had.
        M: The covariance factor that the last near restart ended with.
        evaluations: The evaluations of all arms so far.
        recent_gain: The normalised hypervolume that the other arms have gained lately.
    """

    strategies: Strategy
    kinds: Int[Array, " runs"]
    x: Float[Array, "runs n"]
    turns: Int[Array, "3"]
    M: Float[Array, "d d"]
    evaluations: Int[Array, ""]
    recent_gain: Float[Array, ""] = stored_as("headway")


def _folded(u: Float[Array, "... d"]) -> Float[Array, "... d"]:
    """Mirrored into the unit box. Clipping would leave a strategy flat ground to drift on."""
    return jnp.abs(u - 2 * jnp.round(u / 2))


class Covariance(Arm[Restarts]):
    """Restarts of CMA-ES on random weighted sums, as in HMO-CMA-ES (Loshchilov and Glasmachers
    2016). The other arms fill in between the points that they find.

    Three kinds of restart get equal turns, as two do in BIPOP-CMA-ES (Hansen 2009). A broad one
    has large generations, which see the shape beneath a rugged surface. A fresh one starts
    anywhere, to find another basin. A near one starts from the best member for its weights, with
    the matrix of the last such, to follow a narrow valley.
    """

    name = "covariance"

    @property
    def _reals(self) -> Int[np.ndarray, " d"]:
        return np.flatnonzero(self.problem.is_kind("real"))

    @property
    def _runs(self) -> int:
        return max(self.size // _SAMPLES, 1)

    @property
    def _rows(self) -> int:
        """The rows of a request that each strategy fills. The first also fills those left over."""
        return self.size // self._runs

    @property
    def _most_batches(self) -> int:
        return -(-_MOST_SAMPLES // self._rows)

    def applies(self, budget: Number) -> bool:
        return 2 <= len(self._reals) <= _MOST_VARIABLES and not self.problem.n_constraints

    def _started(
        self, view: View, M: Float[Array, "d d"], kind: Int[Array, ""], u: Float[Array, " draws"]
    ) -> tuple[Strategy, Float[Array, " n"]]:
        """A new strategy. `u` has two uniform numbers, then one per objective and real variable."""
        (for_sigma, for_size), for_weights, anywhere = jnp.split(u, [2, 2 + self.problem.n_obj])
        # Squared, so that many restarts go to an end of the front.
        weights = jnp.log(for_weights) ** 2
        weights = weights / weights.sum() + _LEAST_WEIGHT
        sums = (view.unit * weights[None]).sum(axis=1)
        best = view.population.take(jnp.where(view.population.feasible, sums, jnp.inf).argmin())
        mean = in_unit_box(self.problem, best.x[None])[0, self._reals]
        mean = jnp.where(kind == _FRESH, _MARGIN + (1 - 2 * _MARGIN) * anywhere, mean)
        sigma = jnp.array(_SIGMAS)[kind] * _SIGMA_RATIO ** (for_sigma - 0.5)
        gaussian = Gaussian.around(mean, sigma)
        fewest = -(-_FEWEST_SAMPLES // self._rows)
        broad = jnp.round(self._most_batches * _SIZE_RATIO**-for_size).astype(jnp.int32)
        strategy = Strategy.initial(
            gaussian.replace(M=jnp.where(kind == _NEAR, M, gaussian.M)),
            origin=jnp.where(best.feasible, best.f, 0),
            weights=weights / view.span,
            tol_fun=jnp.array(_TOL_FUNS)[kind],
            size=self._rows * jnp.maximum(jnp.where(kind == _BROAD, broad, 0), fewest),
            capacity=self._rows * (self._most_batches + 1),
        )
        return strategy, best.x

    @property
    def _draws(self) -> tuple[int, int]:
        return self._runs, 2 + self.problem.n_obj + len(self._reals)

    def start(self, view: View) -> Restarts:
        M = jnp.eye(len(self._reals), dtype=self.problem.dtype)
        kinds = jnp.zeros(self._runs, jnp.int32)
        u = jnp.full(self._draws, 0.5, M.dtype)
        strategies, x = jax.vmap(partial(self._started, view, M))(kinds, u)
        return Restarts(
            strategies=strategies.replace(ended=jnp.ones(self._runs, bool)),
            kinds=kinds,
            x=x,
            turns=jnp.zeros(len(_SIGMAS), jnp.int32),
            M=M,
            evaluations=view.is_original.sum(dtype=jnp.int32),
            recent_gain=jnp.zeros((), M.dtype),
        )

    def _restarted(self, memory: Restarts, view: View, random: Draws) -> Restarts:
        """Restart the strategies that have ended, in the kinds that have had the fewest turns."""
        ended = memory.strategies.ended
        neglected = _NEAR - jnp.argsort(memory.turns[::-1]).astype(jnp.int32)
        kinds = neglected[(jnp.cumsum(ended, dtype=jnp.int32) - 1) % len(_SIGMAS)]
        u = random.uniform(*self._draws)
        new = *jax.vmap(partial(self._started, view, memory.M))(kinds, u), kinds
        strategies, x, kinds = where(ended, new, (memory.strategies, memory.x, memory.kinds))
        strategies = strategies.replace(stale=memory.strategies.stale)
        turns = memory.turns.at[kinds].add(1)
        return memory.replace(strategies=strategies, x=x, kinds=kinds, turns=turns)

    def propose(self, memory: Restarts, view: View, random: Draws) -> tuple[Proposal, Restarts]:
        memory, rows = self._restarted(memory, view, random), self._rows
        z = random.normal(self._runs, rows + self.size % self._runs, len(self._reals))
        samples = jax.vmap(Gaussian.points)(memory.strategies.gaussian, z)
        held = jnp.broadcast_to(memory.x[:, None], (*z.shape[:2], self.problem.n_var))
        inside = _folded(samples)
        if self.problem.start is not None:
            is_bounded = jnp.isfinite(self.problem.upper - self.problem.lower)[self._reals]
            inside = jnp.where(is_bounded[None, None], inside, samples)
        u = jnp.zeros_like(held).at[..., self._reals].set(inside)
        moved = jax.vmap(self.problem._in_box)(u)
        x = jnp.where(self.problem.is_kind("real")[None, None], moved, held)
        strategies = jax.vmap(Strategy.ask)(memory.strategies, z[:, :rows])
        x = jnp.vstack([*x[:, :rows], x[0, rows:]])
        return Proposal(x), memory.replace(strategies=strategies)

    def learn(self, memory: Restarts, view: View, points: Population) -> Restarts:
        f = points.f[: self._runs * self._rows].reshape(self._runs, self._rows, -1)
        tell = jax.vmap(Strategy.tell, (0, 0, None))
        strategies = tell(memory.strategies, f, view.population.feasible_f)
        passes_on = strategies.ended & (memory.kinds == _NEAR)
        M = strategies.gaussian.M[passes_on.argmax()]
        M /= jnp.linalg.norm(M, axis=1).max()
        C = exact("ak,bk->ab", M, M) + _FORGETTING * jnp.eye(len(M), dtype=M.dtype)
        M = jnp.linalg.cholesky(C)
        M = jnp.where(passes_on.any() & jnp.isfinite(M).all(), M, memory.M)
        return memory.replace(strategies=strategies, M=M)

    def observe(self, memory: Restarts, points: Population, given: Bool[Array, " k"]) -> Restarts:
        evaluations = memory.evaluations + given.sum(dtype=jnp.int32)
        before, now = (a.astype(self.problem.dtype) for a in (memory.evaluations, evaluations))
        faded = memory.recent_gain * (before / now) ** _FADING
        return memory.replace(evaluations=evaluations, recent_gain=faded)

    def on_gain(self, memory: Restarts, gain: Float[Array, ""]) -> Restarts:
        return memory.replace(recent_gain=memory.recent_gain + gain)

    def reserved_share(self, memory: Restarts, run: State) -> Float[Array, ""]:
        age = memory.evaluations.astype(self.problem.dtype) / len(self._reals)
        early, late = (jnp.clip((age - a) / (b - a), 0, 1) for a, b in (_EARLY, _LATE))
        stalled = 1 / (1 + (memory.recent_gain / _HIGH_GAIN) ** 2)
        return _GREATEST_SHARE * jnp.maximum(early * stalled, late)

"""Following the constraints' Jacobian along a descent, with few reverse passes per point."""

import math

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.core.random import Draws
from jmoea.core.struct import Struct
from jmoea.numerics.jacobians import adjoint_update, secant_update, with_measured
from jmoea.numerics.linear import divisor, exact, finite, row_lengths

# The passes of a sketch. More are taken this many at a time.
BLOCK = 4
# Up to the first number of constraints get a pass each. More share at most the second number.
_FEW, _MOST_PASSES = 6, 64
# An entry is expected to change in proportion to its size, with these floors: by its size at
# the start, and for any entry at all. Both are variances, relative to the row's.
_AS_AT_START, _ANY_ENTRY = 0.1, 1e-7
# The relative error of the Lagrangian's gradient at which a sketch has failed, and the steps that
# are then measured row by row.
_TOLERATED_ERROR, _WAIT = 0.6, 2


def most_passes(n_constraints: int) -> int:
    """Reverse passes through the constraints, per point."""
    if n_constraints <= _FEW:
        return n_constraints
    return min(BLOCK * math.ceil((n_constraints + 1) / BLOCK), _MOST_PASSES)


def sweep_length(n_constraints: int) -> int:
    """The steps that it takes to measure every row once."""
    if n_constraints <= _FEW:
        return 1
    return math.ceil(n_constraints / (most_passes(n_constraints) - 1))


class Tracker(Struct):
    """Chooses the reverse passes through the constraints, and updates their Jacobian from those.

    A few constraints get a pass each. Many are measured once, row by row. After that, one pass
    goes through their sum weighted by the multipliers, which makes the Lagrangian's gradient exact,
    and three through random groups of rows: a sketch. That suffices where the Jacobian is sparse
    or changes little. Where the first pass shows that it did not, the rows that bind or nearly
    bind get a pass each in the next two steps.

    Attributes:
        pattern: The square of each entry at the start, in rows of length 1.
        weights: Those of the passes that were last asked for, of which `used` count.
        wait: The steps until the next sketch.
    """

    pattern: Float[Array, "c n"]
    weights: Float[Array, "k q c"]
    used: Int[Array, ""]
    steps: Int[Array, ""]
    wait: Int[Array, ""]

    @classmethod
    def empty(cls, jacobian: Float[Array, "k c n"]) -> "Tracker":
        (points, count, _), zero = jacobian.shape, jnp.int32(0)
        passes, pattern = most_passes(count), jnp.zeros_like(jacobian[0])
        rows = jnp.eye(passes, count, dtype=jacobian.dtype)
        weights = jnp.broadcast_to(rows, (points, passes, count))
        return cls(pattern, weights, used=jnp.int32(passes), steps=zero, wait=zero)

    @property
    def is_exact(self) -> bool:
        return len(self.pattern) <= _FEW

    @property
    def in_first_sweep(self) -> Bool[Array, ""]:
        return self.steps < sweep_length(len(self.pattern))

    def plan(
        self,
        jacobian: Float[Array, "k c n"],
        multipliers: Float[Array, "k c"],
        near: Bool[Array, "k c"],
        random: Draws,
    ) -> "Tracker":
        """Choose the passes at the next points, where the rows that are `near` may bind."""
        if self.is_exact:
            return self
        points, passes, count = self.weights.shape
        rows, others = jnp.arange(count, dtype=jnp.int32)[None], passes - 1
        wanted = jnp.where(self.in_first_sweep, rows // others == self.steps, near)
        # If there are too many, those from a random row on.
        before = wanted & (rows < random.integers(count, points, 1))
        skipped = before.sum(axis=1, keepdims=True, dtype=jnp.int32)
        place = wanted.cumsum(axis=1, dtype=jnp.int32) - skipped - 1
        total = wanted.sum(axis=1, keepdims=True, dtype=jnp.int32)
        singles = jnp.where(wanted, place % jnp.maximum(total, 1), others)
        sketches = ~self.in_first_sweep & (self.wait == 0)
        groups = jnp.where(sketches, random.integers(BLOCK - 1, points, count), singles)
        signs = jnp.sign(random.uniform(points, count) - 0.5) / divisor(row_lengths(jacobian))
        in_group = groups[:, None] == jnp.arange(others, dtype=jnp.int32)[None, :, None]
        sums = jnp.where(in_group, signs[:, None], 0)
        used = jnp.where(sketches, BLOCK, jnp.minimum(BLOCK * (total.max() // BLOCK + 1), passes))
        weights = jnp.concatenate([multipliers[:, None], sums], axis=1)
        return self.replace(weights=weights, used=used)

    def update(
        self,
        jacobian: Float[Array, "k c n"],
        move: Float[Array, "k n"],
        change: Float[Array, "k c"],
        gradients: Float[Array, "k q n"],
    ) -> tuple["Tracker", Float[Array, "k c n"]]:
        """The Jacobian after `move`, from the constraints' `change` and the planned passes.

        Entries whose gradient is not finite are learnt from the changes alone.
        """
        tracker = self.replace(steps=self.steps + self.in_first_sweep.astype(jnp.int32))
        if self.is_exact:
            return tracker, with_measured(jacobian, gradients, move, change)
        lengths = divisor(row_lengths(jacobian))
        unit, weights = jacobian / lengths[:, :, None], self.weights * lengths[:, None]
        variances = unit**2 + _AS_AT_START * self.pattern[None] + _ANY_ENTRY
        unit = secant_update(unit, move, change / lengths, variances)
        unit = adjoint_update(unit, weights[:, 1:], gradients[:, 1:], variances)
        error = row_lengths(gradients[:, 0] - exact("kc,kca->ka", weights[:, 0], unit))
        failed = (error > _TOLERATED_ERROR * row_lengths(weights[:, 0])).any()
        unit = adjoint_update(unit, weights[:, :1], gradients[:, :1], variances)

        sketched = ~self.in_first_sweep & (self.wait == 0)
        squares = ((unit / divisor(row_lengths(unit))[:, :, None]) ** 2).max(axis=0)
        return tracker.replace(
            pattern=jnp.where(
                self.in_first_sweep, jnp.maximum(self.pattern, squares), self.pattern
            ),
            wait=jnp.where(sketched & failed, _WAIT, jnp.maximum(self.wait - 1, 0)),
        ), finite(unit * lengths[:, :, None])

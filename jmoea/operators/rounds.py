"""Selection by hypervolume contribution in rounds: several points join, and as many leave."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jmoea.core.fusion import unfused
from jmoea.core.population import take
from jmoea.indicators.contributions import exclusive
from jmoea.indicators.sampled import log_sampled_exclusive
from jmoea.operators.steady import Contribution, below_reference
from jmoea.pareto.dominance import dominator_weight
from jmoea.pareto.geometry import closest, extent
from jmoea.pareto.order import argsort, positions

# A round replaces at most this part of the population, so that few neighbours leave together.
_PARTS = 10


def _survival_order(
    rule: Contribution, f: Float[Array, "pool m"], violation: Float[Array, " pool"]
) -> Int[Array, " pool"]:
    """Each point's place in the order of staying."""
    feasible = violation <= 0
    f = jnp.where(feasible[:, None], f, 0)
    dominators = dominator_weight(f, feasible)
    front = feasible & (dominators == 0)
    y = unfused(jnp.where(front[:, None], below_reference(f, rule.margin, extent(f, front)), 0))
    contribution = unfused(log_sampled_exclusive(y, rule.samples) if rule.samples else exclusive(y))
    # Two close points both contribute little, but once one has left, the other may matter.
    index, rival = jnp.arange(len(f), dtype=jnp.int32), closest(y, front)
    theirs = take(contribution, rival)
    outlasts = (contribution > theirs) | ((contribution == theirs) & (index < rival))
    tier = jnp.where(front, -outlasts.astype(jnp.int32), dominators)
    return positions(violation, tier, -jnp.where(front, contribution, 0))


def admitted_in_rounds(
    rule: Contribution,
    f: Float[Array, "pool m"],
    violation: Float[Array, " pool"],
    size: int,
    count: Int[Array, ""] | None = None,
) -> Int[Array, " size"]:
    """The survivors' rows, in a pool of `size` members and then newcomers, of which `count` apply.

    As in `admit`, the most violating leave first, then the most dominated, then those that
    contribute least. Of a point and its nearest neighbour, only the lesser leaves in one round.
    """
    newcomers = len(f) - size
    width = min(max(size // _PARTS, 1), newcomers)
    applicants = newcomers if count is None else count

    def one(number: Array | int, members: Int[Array, " size"]) -> Int[Array, " size"]:
        queue = jnp.arange(width, dtype=jnp.int32) + jnp.asarray(number * width, jnp.int32)
        rows = jnp.concatenate([members, size + jnp.minimum(queue, newcomers - 1)])
        is_blank = jnp.pad(queue >= applicants, (size, 0))
        own = unfused((take(f, rows), jnp.where(is_blank, jnp.inf, take(violation, rows))))
        stays = _survival_order(rule, *own) < size
        # Members keep their rows, and those that come take the vacant ones in turn.
        entering = take(rows[size:], argsort(~stays[size:]))
        vacancy = jnp.maximum(jnp.cumsum(~stays[:size], dtype=jnp.int32) - 1, 0)
        return jnp.where(stays[:size], members, take(entering, vacancy))

    members = jnp.arange(size, dtype=jnp.int32)
    if newcomers <= width:
        return one(0, members) if newcomers else members
    return lax.fori_loop(0, -(-applicants // width), one, members)

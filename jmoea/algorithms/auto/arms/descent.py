"""What the two gradient arms share: where their descents start, and what they aim at."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Memory
from jmoea.algorithms.auto.arms.view import View, first_ranges
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.request import Gradients
from jmoea.core.struct import static
from jmoea.evaluation.derivatives import Scalars
from jmoea.numerics.jacobians import JacobianCache
from jmoea.numerics.tchebycheff import SmoothTchebycheff
from jmoea.operators.survival import masked_f, relaxed
from jmoea.operators.variation import mutated_discrete

# A target this many ranges away puts one objective first.
FAR = 100
# A later target lies aside of its start by the front's range times a power of ten, down to this.
_LEAST_POWER, _TOURNAMENT = -2, 4
# The discrete variables that a restart changes, on average.
_RELOCATIONS = 0.5
# Beyond this many variables, a descent does not converge within a usual budget.
MANY_VARIABLES = 200


class Descent(Arm[Memory]):
    """Runs m + 1 descents side by side. One that ends restarts from a member, with a new goal.

    In forward mode, a point's gradients take a pass for each variable.
    """

    is_forward: bool = static(default=False)

    name = "gradient"

    @property
    def cost(self) -> int:
        passes = self.problem.n_var if self.is_forward else self.passes
        return self.size * (1 + passes * self.problem.gradient_cost)

    @property
    def size(self) -> int:
        return min(self.problem.n_obj + 1, self.breeding.pop_size)

    def scalars(self, memory: Memory) -> Scalars:
        """The functions to differentiate at the points that it last proposed."""
        raise NotImplementedError

    def step(self, memory: Memory, view: View, trial: Population, gradients: Gradients) -> Memory:
        """Keep or undo each trial. It takes the place of `learn`."""
        raise NotImplementedError

    def measured(self, memory: Memory) -> tuple[Int[Array, " k"], JacobianCache] | None:
        """The ids and sites to add to the cache by which other arms' children are projected."""
        return None

    def first_goal(self, view: View, starts: Population) -> SmoothTchebycheff:
        """All but one descent put one objective first, so that the front starts out wide."""
        scale = jnp.broadcast_to(first_ranges(view), starts.f.shape)
        axes = jnp.eye(self.size, self.problem.n_obj, dtype=scale.dtype)
        return SmoothTchebycheff(masked_f(relaxed(starts))[0] - FAR * axes * scale, scale)

    def relocated(self, random: Draws, x: Float[Array, "k n"]) -> Float[Array, "k n"]:
        """Some starts get other discrete values, which may pay only once the real ones fit them."""
        count = (~self.problem.is_kind("real")).sum().item()
        return mutated_discrete(random, self.problem, x, _RELOCATIONS / count) if count else x

    def next_start(self, view: View, random: Draws) -> tuple[Population, SmoothTchebycheff]:
        starts = view.population.take(view.winners(random, self.size, _TOURNAMENT))
        scale = jnp.broadcast_to(view.span, starts.f.shape)
        aside = random.normal(*scale.shape) * 10 ** (_LEAST_POWER * random.uniform(self.size, 1))
        return starts, SmoothTchebycheff(masked_f(relaxed(starts))[0] + aside * scale, scale)

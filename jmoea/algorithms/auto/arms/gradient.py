"""The arm that descends where there are no constraints."""

from typing import TypeVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jmoea.algorithms.auto.arms.arm import Arm, Proposal, View, ahead
from jmoea.algorithms.auto.arms.lbfgs_descent import Scouts
from jmoea.core.arrays import Number
from jmoea.core.population import Population
from jmoea.core.random import Draws
from jmoea.core.request import Gradients
from jmoea.evaluation.derivatives import sound
from jmoea.numerics.tchebycheff import SmoothTchebycheff
from jmoea.operators.mating import tournament
from jmoea.operators.survival import contenders, relaxed
from jmoea.operators.variation import mutated_discrete
from jmoea.pareto.geometry import extent

Memory = TypeVar("Memory")

# Spreading out behind a scout gains volume too, but its next step makes that worthless. So scouts
# claim this share while they advance ahead of the front.
_LEADERS_SHARE = 0.5
# A target so many ranges away puts one objective first.
FAR = 100
# A later target lies aside of its start by the front's range times a power of ten, down to this.
_LEAST_POWER, _TOURNAMENT = -2, 4
# The discrete variables that a launch changes, on average.
_RELOCATIONS = 0.5


class Descent(Arm[Memory]):
    """Scouts, one more than there are objectives, that are launched from members in turn."""

    name = "gradient"

    @property
    def size(self) -> int:
        return min(self.problem.n_obj + 1, self.breeding.pop_size)

    def first_goal(self, view: View, starts: Population) -> SmoothTchebycheff:
        """All but one scout put one objective first, so that the front starts out wide."""
        low, high = extent(*contenders(relaxed(view.population)))
        scale = jnp.broadcast_to(jnp.where(high > low, high - low, 1), starts.f.shape)
        axes = jnp.eye(self.size, self.problem.n_obj, dtype=scale.dtype)
        return SmoothTchebycheff(
            target=contenders(relaxed(starts))[0] - FAR * axes * scale, scale=scale
        )

    def relocated(self, random: Draws, x: Float[Array, "k n"]) -> Float[Array, "k n"]:
        """Some starts get other discrete values, which may pay only once the real ones fit them."""
        count = (~self.problem.is_kind("real")).sum().item()
        return mutated_discrete(random, self.problem, x, _RELOCATIONS / count) if count else x

    def next_launch(self, view: View, random: Draws) -> tuple[Population, SmoothTchebycheff]:
        starts = view.population.take(tournament(random, view.standing, self.size, _TOURNAMENT))
        scale = jnp.broadcast_to(view.span, starts.f.shape)
        aside = random.normal(*scale.shape) * 10 ** (_LEAST_POWER * random.uniform(self.size, 1))
        return starts, SmoothTchebycheff(
            target=contenders(relaxed(starts))[0] + aside * scale, scale=scale
        )


class Gradient(Descent[Scouts]):
    """`Scouts` that descend by L-BFGS."""

    @property
    def passes(self) -> int:
        return 1

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        return not self.problem.n_constraints

    def start(self, view: View) -> Scouts:
        starts = view.population.take(slice(self.size))
        return Scouts.launched(starts, self.first_goal(view, starts))

    def propose(self, memory: Scouts, view: View, random: Draws) -> tuple[Proposal, Scouts]:
        starts, goal = self.next_launch(view, random)
        scouts = memory.relaunch(self.relocated(random, starts.x), goal)
        return Proposal(scouts.trial(self.problem), scalars=self.scalars(scouts)), scouts

    def learn(
        self, memory: Scouts, view: View, points: Population, gradients: Gradients | None
    ) -> Scouts:
        assert gradients is not None
        return memory.learn(
            self.problem, points, sound(gradients.objectives, points)[:, 0], view.span
        )

    def scalars(self, memory: Scouts) -> SmoothTchebycheff:
        return memory.goal

    def claim(self, memory: Scouts, population: Population) -> Float[Array, ""]:
        leading = ahead(memory.points, population) & (memory.idle == 0)
        return _LEADERS_SHARE * leading.astype(self.problem.dtype).mean()

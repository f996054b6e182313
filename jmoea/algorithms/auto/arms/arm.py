"""What an arm of `Auto` is, what it sees, and what it may ask for."""

from typing import ClassVar, Generic, TypeVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.novelty import Tried
from jmoea.algorithms.genetic import Breeding
from jmoea.core.arrays import Number
from jmoea.core.population import Population
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.request import Gradients
from jmoea.core.struct import Struct, leaf, static
from jmoea.evaluation.derivatives import Scalars
from jmoea.numerics.jacobians import JacobianCache

Memory = TypeVar("Memory")


class View(Struct):
    """The run as the arms see it.

    Attributes:
        unit: The objectives, scaled so that the front fills the unit box, whose sides are `span`.
        standing: Lower is better: by dominators, and infeasible points by scaled violation.
        least_violation: The least scaled violation.
        jacobians: What is known of the constraints' normals, if there are constraints.
        scales: Each constraint's typical size.
        tried: With discrete variables, the designs that were evaluated lately.
    """

    population: Population
    unit: Float[Array, "N m"]
    span: Float[Array, " m"]
    standing: Int[Array, " N"]
    least_violation: Float[Array, ""]
    generation: Int[Array, ""]
    jacobians: JacobianCache | None
    scales: Float[Array, " c"]
    tried: Tried | None


class Origin(Struct):
    """Points whose constraint values are known or well guessed, one near each child."""

    x: Float[Array, "k n"]
    constraints: Float[Array, "k c"]

    @classmethod
    def at(cls, points: Population) -> "Origin":
        return cls(points.x, points.signed)


class Proposal(Struct):
    """Points to evaluate.

    Attributes:
        origin: If given, the points are first brought onto the constraints, as seen from there.
        scalars: For a descent, the functions whose gradients it wants at the points.
    """

    x: Float[Array, "k n"]
    origin: Origin | None = leaf(default=None)
    scalars: Scalars | None = leaf(default=None)


class Report(Struct):
    """Normals that an arm has measured, for the Jacobian cache."""

    tickets: Int[Array, " k"]
    sites: JacobianCache


class Arm(Struct, Generic[Memory]):
    """One kind of search. It never calls the problem, and keeps nothing but its `Memory`.

    Attributes:
        breeding: The problem, the population's size, and the settings of the genetic operators.
        children: How many points an arm without gradients proposes.
    """

    breeding: Breeding
    children: int = static()

    name: ClassVar[str]

    @property
    def problem(self) -> ProblemBase:
        return self.breeding.problem

    @property
    def size(self) -> int:
        """Points per request."""
        return self.children

    @property
    def passes(self) -> int:
        """The most reverse passes per point. An arm with any is a descent."""
        return 0

    @property
    def cost(self) -> int:
        return self.size * (1 + self.passes * self.problem.gradient_cost)

    @property
    def has_numbers(self) -> bool:
        """Whether there are variables on which arithmetic has a meaning."""
        return bool(self.problem.is_kind("real", "integer").any())

    def applies(self, budget: Number) -> bool | Bool[Array, ""]:
        """Whether it suits the problem and that many evaluations, which may be traced.

        If it is known beforehand not to, it is not compiled.
        """
        return True

    def start(self, view: View) -> Memory:
        raise NotImplementedError

    def propose(self, memory: Memory, view: View, random: Draws) -> tuple[Proposal, Memory]:
        raise NotImplementedError

    def learn(
        self, memory: Memory, view: View, points: Population, gradients: Gradients | None
    ) -> Memory:
        """The memory after its own request was evaluated."""
        return memory

    def observe(self, memory: Memory, points: Population, given: Bool[Array, " k"]) -> Memory:
        """The memory after the `given` points were evaluated, whoever asked for them."""
        return memory

    def witness(self, memory: Memory, gain: Float[Array, ""]) -> Memory:
        """The memory after another arm's turn, which gained so much normalised hypervolume."""
        return memory

    def scalars(self, memory: Memory) -> Scalars:
        """For a descent, what its last request held."""
        raise NotImplementedError

    def report(self, memory: Memory) -> Report | None:
        """What it has measured that other arms' children can be restored by."""
        return None

    def claim(self, memory: Memory, population: Population) -> Float[Array, ""]:
        """The share of the budget that it needs for work that has gained no hypervolume yet."""
        return jnp.zeros((), self.problem.dtype)


class Memoryless(Arm[tuple[()]]):
    """An arm that only makes children."""

    def start(self, view: View) -> tuple[()]:
        return ()

    def vary(self, view: View, random: Draws) -> Proposal:
        raise NotImplementedError

    def propose(self, memory: tuple[()], view: View, random: Draws) -> tuple[Proposal, tuple[()]]:
        return self.vary(view, random), memory


def ahead(points: Population, population: Population) -> Bool[Array, " k"]:
    """Which points no feasible member beats in every objective."""
    return ~(population.feasible_f[:, None] < points.f[None]).all(axis=2).any(axis=0)

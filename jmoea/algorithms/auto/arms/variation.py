"""The arms that vary members by crossover, mutation and differences."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Memoryless, Origin, Proposal
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.arrays import Number
from jmoea.core.population import take, where
from jmoea.core.random import Draws, log_uniform
from jmoea.core.struct import Struct
from jmoea.operators.mating import distinct
from jmoea.operators.variation import de_trials, ordered_only

# F and CR are those of DECMO2's subpopulation Q. MOEA/D-DE has the same F.
_F, _CR = 0.5, 0.2
# The neighbourhood is MOEA/D-DE's. Now and then a difference is between any two members.
_NEIGHBOURS, _LOCAL_CHANCE = 20, 0.8
# Selection by violation narrows a population early, and so its past members too. With constraints,
# this share of the jumps therefore draws the variable afresh.
_FRESH_CHANCE = 0.5
# A jump chooses among this many differences, for a length between these parts of the box's width.
_CANDIDATES, _JUMPS = 8, (0.01, 0.5)


class SBX(Memoryless):
    """Simulated binary crossover of tournament winners, and polynomial mutation."""

    name = "sbx"

    def applies(self, budget: Number) -> bool:
        return True

    def vary(self, view: View, random: Draws) -> Proposal:
        a, b = (view.population.take(view.winners(random, self.size)) for _ in range(2))
        return Proposal(self.breeding.breed(random, a.x, b.x, self.size), Origin.at(a))


class DE(Memoryless):
    """DE/rand/1/bin on a few variables."""

    name = "de"

    def vary(self, view: View, random: Draws) -> Proposal:
        population, rows = view.population, view.winners(random, self.size)
        parents, donors = population.take(rows), distinct(random, population.size, 3, rows)
        trials = de_trials(random, self.problem, parents.x, take(population.x, donors), _F, _CR)
        return Proposal(trials, Origin.at(parents))


class NeighbourDE(Memoryless):
    """For linked variables: adds a difference of neighbours to all variables, and mutates."""

    name = "neighbour_de"

    def vary(self, view: View, random: Draws) -> Proposal:
        population, rows = view.population, view.winners(random, self.size)
        local = view.two_neighbours(random, rows, _NEIGHBOURS)
        anywhere = distinct(random, population.size, 2, rows)
        pair = where((random.uniform(self.size) < _LOCAL_CHANCE)[None], local, anywhere)
        parents, (a, b) = population.take(rows), take(population.x, pair)
        moved = ordered_only(self.problem, parents.x + _F * (a - b), parents.x)
        trials = self.breeding.mutate(random, self.problem.repair(moved))
        return Proposal(trials, Origin.at(parents))


class Reservoir(Struct):
    """A reservoir sample of the members' variables, over the first `generations`."""

    x: Float[Array, "N n"]
    generations: Int[Array, ""]


class Jump(Arm[Reservoir]):
    """Leaves local fronts, by moving one variable by a difference between past members.

    Past members still differ after a local optimum has filled the population with its children.
    Most of their differences are tiny even so, so it takes the one nearest to a random length.
    """

    name = "jump"

    def start(self, view: View) -> Reservoir:
        return Reservoir(x=view.population.x, generations=view.generation + 1)

    def propose(self, memory: Reservoir, view: View, random: Draws) -> tuple[Proposal, Reservoir]:
        population, rows = view.population, view.winners(random, self.size)
        parents, now = population.take(rows), view.generation + 1
        columns = random.integers(self.problem.n_var, self.size)
        sides = self.problem._sides
        pairs = random.integers(population.size, 2, _CANDIDATES, self.size)
        differences = jnp.subtract(*memory.x[pairs, columns[None, None]])
        wanted = log_uniform(random, _JUMPS, self.size) * sides[columns]
        nearest = jnp.abs(jnp.log(jnp.abs(differences) / wanted[None])).argmin(axis=0)
        values = parents.x + jnp.take_along_axis(differences, nearest[None], axis=0).T
        if self.problem.n_constraints:
            fresh = random.uniform(self.size) < _FRESH_CHANCE
            values = where(fresh, self.problem.sample(random, self.size), values)
        jumps = jnp.where(
            jax.nn.one_hot(columns, self.problem.n_var, dtype=bool), values, parents.x
        )
        stays = random.integers(now, population.size) < memory.generations
        reservoir = Reservoir(x=where(stays, memory.x, population.x), generations=now)
        return Proposal(ordered_only(self.problem, jumps, parents.x), Origin.at(parents)), reservoir

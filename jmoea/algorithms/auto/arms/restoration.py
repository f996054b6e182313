"""Projecting the arms' children onto the constraints, and repairing those that still miss."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jmoea.algorithms.auto.arms.arm import Origin
from jmoea.algorithms.auto.arms.view import View, ahead
from jmoea.core.population import Population, join, take, where
from jmoea.core.problem_base import ProblemBase
from jmoea.core.random import Draws
from jmoea.core.struct import Struct, stored_as
from jmoea.numerics.box import in_widths
from jmoea.numerics.jacobians import JacobianCache, regress, secant_update
from jmoea.numerics.linear import finite, row_lengths
from jmoea.numerics.projection import projected
from jmoea.operators.variation import for_kinds

# A child is repaired again while that leaves at most this part of its distance.
_MOST_REPAIRS, _ENOUGH_PROGRESS = 5, 0.7
# The latest points to which Jacobians are fitted.
_POINTS_PER_VARIABLE, _FEWEST_POINTS, _MOST_POINTS = 10, 100, 1000
# Fits per step: more than one only within this many multiplications.
_MOST_FITS, _FITTING_WORK = 4, 10**7
# An arm's success with and without projection is averaged over about 50 children, and it
# always tries both.
_LEARNING_RATE, _FIRST_RATE, _LEAST_RATE, _LEAST_CHANCE = 0.02, 0.1, 1e-3, 0.1


class Children(Struct):
    """Points, those they were made from, and their evaluations so far; 0 marks an empty row."""

    points: Origin
    before: Origin
    tries: Int[Array, "... k"]


class Restoration(Struct):
    """The state of the projection that brings children onto the constraints.

    A child is projected onto the constraints as linearised at its origin. If it is infeasible
    even so, and no member beats its objectives, it is projected again from its own values, in
    place of a new child at its arm's next turn. So that arm pays, and gets the credit.

    The Jacobian comes from the nearest site of the cache, `jacobians`. Descents add sites to it.
    While they have `measured` none, sites are fitted by regression to the points `seen` last.

    A linear model can do harm, on wavy inequalities for one. Each arm therefore projects its new
    children with a chance that follows its `rates` of success without and with projection.
    """

    jacobians: JacobianCache = stored_as("atlas")
    measured: Bool[Array, ""]
    seen: Origin
    steps: Int[Array, ""]
    waiting: Children
    asked: Children
    projects: Bool[Array, " k"]
    rates: Float[Array, "arms 2"]

    @classmethod
    def empty(
        cls, problem: ProblemBase, first: Population, arms: int, children: int
    ) -> "Restoration":
        def blanks(*shape: int) -> Origin:
            return jax.tree.map(lambda a: jnp.tile(a[0], (*shape, 1)), Origin.at(first.blanks(1)))

        def no_children(*shape: int) -> Children:
            return Children(blanks(*shape), blanks(*shape), tries=jnp.zeros(shape, jnp.int32))

        history = min(max(_POINTS_PER_VARIABLE * problem.n_var, _FEWEST_POINTS), _MOST_POINTS)
        if history < problem.n_var:  # no one fit can be complete, so many small ones must add up
            history = _FEWEST_POINTS
        return cls(
            jacobians=JacobianCache.empty(problem),
            measured=jnp.array(False),
            seen=blanks(max(history, children)),
            steps=jnp.int32(0),
            waiting=no_children(arms, children),
            asked=no_children(children),
            projects=jnp.zeros(children, bool),
            rates=jnp.full((arms, 2), _FIRST_RATE, problem.dtype),
        )

    def _fitted(self, problem: ProblemBase, population: Population, random: Draws) -> JacobianCache:
        """The Jacobian cache with new sites at random members."""
        data = join(self.seen, Origin.at(population))
        count = min(max(_FITTING_WORK // (data.x.size * problem.n_var), 1), _MOST_FITS)
        centres = population.take(random.integers(population.size, count))
        sites = self.jacobians.nearest(problem, centres.x)
        offsets = in_widths(problem, data.x[None] - centres.x[:, None])
        changes = data.constraints[None] - centres.signed[:, None]
        fitted = jax.vmap(regress)(offsets, changes, sites.jacobian)
        sites = sites.replace(x=centres.x, jacobian=fitted, known=jnp.isfinite(centres.violation))
        return self.jacobians.put(count * self.steps + jnp.arange(count, dtype=jnp.int32), sites)

    def aim(
        self,
        problem: ProblemBase,
        view: View,
        arm: Int[Array, ""],
        x: Float[Array, "k n"],
        origin: Origin,
        wanted: Bool[Array, ""],
        random: Draws,
    ) -> tuple[Float[Array, "k n"], "Restoration"]:
        """What to evaluate for an arm's children `x`, which stay as they are unless `wanted`."""
        jacobians = lax.cond(
            self.measured,
            lambda: self.jacobians,
            lambda: self._fitted(problem, view.population, random),
        )
        waiting = take(self.waiting, arm)
        last, again = waiting.points, waiting.tries > 0
        known = jnp.where(jnp.isnan(origin.constraints), jnp.inf, origin.constraints)
        x, origin = where(again, (last.x, last), (x, Origin(origin.x, known)))
        jacobian = jacobians.nearest(problem, origin.x).jacobian
        # A repair crosses the constraints, so unlike the child's first move it tests the Jacobian.
        move = in_widths(problem, last.x - waiting.before.x)
        tested = secant_update(jacobian, move, last.constraints - waiting.before.constraints)
        jacobian = where(waiting.tries > 1, tested, jacobian)
        step = in_widths(problem, x - origin.x)
        aimed = projected(problem, origin.x, origin.constraints, jacobian, step)
        aimed = for_kinds(problem, "real", lambda: aimed, x)
        rates = take(self.rates, arm) + _LEAST_RATE
        chance = jnp.clip(rates[1] / rates.sum(), _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        projects = random.uniform(len(x)) < (1.0 if problem.n_equalities else chance)
        projects = wanted & (again | projects)
        asked = Children(origin, origin, tries=jnp.where(wanted, waiting.tries + 1, 0))
        # A poor Jacobian sends every child to one corner, from which nothing more can be learnt.
        is_new = (problem.repair(aimed)[:, None] != self.seen.x[None]).any(axis=2).all(axis=1)
        x = where(projects & jnp.isfinite(aimed).all(axis=1) & (is_new | self.measured), aimed, x)
        # Emptied now, as the arm may be asked again before it has learnt.
        served = self.waiting.replace(tries=self.waiting.tries.at[arm].set(0))
        return x, self.replace(jacobians=jacobians, waiting=served, asked=asked, projects=projects)

    def learn(
        self, problem: ProblemBase, view: View, arm: Int[Array, ""], points: Population
    ) -> "Restoration":
        """Take in the evaluated points of `aim`, and queue those that are worth a repair."""
        tries, before, children = self.asked.tries, self.asked.before, Origin.at(points)
        lengths = row_lengths(self.jacobians.nearest(problem, points.x).jacobian)
        was, distance = (
            finite(jnp.maximum(problem.excess(at.constraints), 0) / lengths).sum(axis=1)
            for at in (before, children)
        )
        promising = ahead(points, view.population) & jnp.isfinite(points.violation)
        nearer = (distance > 0) & ((tries == 1) | (distance < _ENOUGH_PROGRESS * was))
        repairs = jnp.where(promising & nearer & (tries <= _MOST_REPAIRS), tries, 0)
        waiting = Children(children, before, tries=repairs)

        rates = take(self.rates, arm)
        kinds = jnp.stack([~self.projects, self.projects]) & (tries == 1)[None]
        errors = (promising & points.feasible).astype(rates.dtype)[None] - rates[:, None]
        rates += min(_LEARNING_RATE, 1 / points.size) * jnp.where(kinds, errors, 0).sum(axis=1)
        slots = self.steps * points.size + jnp.arange(points.size, dtype=jnp.int32)
        slots %= len(self.seen.x)
        return self.replace(
            seen=jax.tree.map(lambda old, new: old.at[slots].set(new), self.seen, children),
            steps=self.steps + 1,
            waiting=jax.tree.map(lambda old, new: old.at[arm].set(new), self.waiting, waiting),
            rates=self.rates.at[arm].set(rates),
        )

"""The arms for discrete variables: one for single ones, and three for permutations."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jmoea.algorithms.auto.arms.arm import Arm, Origin, Proposal
from jmoea.algorithms.auto.arms.duplicates import hashes
from jmoea.algorithms.auto.arms.view import View
from jmoea.core.arrays import Number
from jmoea.core.population import Population, take, where
from jmoea.core.random import Draws
from jmoea.core.struct import Struct
from jmoea.numerics.linear import exact
from jmoea.operators.permutations import STYLES
from jmoea.operators.variation import for_kinds, mutate_integer
from jmoea.pareto.order import argmin
from jmoea.problem.space import space_of

Points = Float[Array, "k n"]
Features = Int[Array, "k p"]

# Candidates per child: as many as fit into this many numbers per step, within these limits.
_CANDIDATES, _WORK = (8, 32), 2**15
# One candidate in this many is a crossover with one of the nearest members.
_CROSSOVER_EVERY, _NEIGHBOURS, _TOURNAMENT = 4, 10, 4
# Beyond this many features, several share an effect.
_MOST_FEATURES = 2**14
_MOST_CHANGES = 3
_LEARNING_RATE = 0.1
# A greater error is a failure or a penalty, and its square would overflow.
_HUGE = 1e18


class AdditiveModel(Struct):
    """value(child) - value(parent) ≈ Σ effects[child's features] - Σ effects[parent's features].

    Attributes:
        effects: Each feature's effect on each objective and constraint.
        error: The recent mean size of its errors.
    """

    effects: Float[Array, "features w"]
    error: Float[Array, " w"]

    def totals(self, features: Features) -> Float[Array, "k w"]:
        return jnp.stack([take(column, features).sum(axis=1) for column in self.effects.T], axis=1)

    def updated(
        self, children: Features, parents: Features, changes: Float[Array, "k w"]
    ) -> "AdditiveModel":
        """One step of SART (Andersen and Kak 1984): an error is shared by the changed features."""
        rows = jnp.arange(len(children), dtype=jnp.int32)[:, None]
        none = jnp.zeros((len(children), len(self.effects)), self.effects.dtype)
        changed = none.at[rows, children].add(1).at[rows, parents].add(-1)
        errors = changes - (self.totals(children) - self.totals(parents))
        usable = (jnp.abs(errors) < _HUGE).all(axis=1)
        changed, errors = where(usable, changed, 0), where(usable, errors, 0)
        per_child, per_feature = (jnp.maximum(jnp.abs(changed).sum(axis), 1) for axis in (1, 0))
        steps = exact("kd,kw->dw", changed, errors / per_child[:, None]) / per_feature[:, None]
        error = self.error + _LEARNING_RATE * (jnp.abs(errors).mean(axis=0) - self.error)
        return AdditiveModel(self.effects + steps, error)


def _values(points: Population) -> Float[Array, "k w"]:
    return jnp.hstack([points.f, points.signed])


class ModelState(Struct):
    """The model, and the parents of the last children with their objectives and constraints."""

    model: AdditiveModel
    parents: Points
    values: Float[Array, "k w"]


class Combinatorial(Arm[ModelState]):
    """Makes many candidates for each child, and keeps the untried one that scores best.

    The score is the lead over the front that an `AdditiveModel` predicts, plus noise the size of
    the model's recent errors. So where the problem is far from additive, the choice is nearly
    random, and the arm is a Pareto local search (Paquete et al. 2004).
    """

    def moved(self, random: Draws, x: Points) -> Points:
        raise NotImplementedError

    def crossed(self, random: Draws, a: Points, b: Points) -> Points:
        raise NotImplementedError

    def all_features(self, x: Points) -> tuple[Features, int]:
        """The features of each design, and how many features there are in all."""
        raise NotImplementedError

    def _features(self, x: Points) -> Features:
        return self.all_features(x)[0] % _MOST_FEATURES

    def start(self, view: View) -> ModelState:
        parents = view.population.blanks(self.size)
        count = min(self.all_features(parents.x)[1], _MOST_FEATURES)
        values = _values(parents)
        effects = jnp.zeros((count, values.shape[1]), values.dtype)
        return ModelState(AdditiveModel(effects, jnp.zeros_like(values[0])), parents.x, values)

    def _candidates(self, view: View, random: Draws) -> tuple[Points, Int[Array, " k"]]:
        """Several candidates for each child, and the row of each one's parent."""
        each = int(np.clip(_WORK // (self.size * self.problem.n_var), *_CANDIDATES))
        rows, x = view.winners(random, each * self.size, _TOURNAMENT), view.population.x
        mothers, others = jnp.split(rows, [each // _CROSSOVER_EVERY * self.size])
        fathers = view.two_neighbours(random, mothers, _NEIGHBOURS)[0]
        children = self.crossed(random, take(x, mothers), take(x, fathers))
        return jnp.vstack([children, self.moved(random, take(x, others))]), rows

    def propose(self, memory: ModelState, view: View, random: Draws) -> tuple[Proposal, ModelState]:
        assert view.tried is not None
        (x, rows), model, population = self._candidates(view, random), memory.model, view.population
        before = take(model.totals(self._features(population.x)), rows)
        noise = model.error[None] * random.normal(*before.shape)
        effects = model.totals(self._features(x)) - before + noise
        change, shift = jnp.split(effects, [self.problem.n_obj], axis=1)
        unit = take(view.unit, rows) + change / view.span[None]
        leads = (view.unit[:, None] - unit[None]).max(axis=2)
        lead = jnp.where(population.feasible[:, None], leads, jnp.inf).min(axis=0)
        excess = self.problem.excess(take(population.signed, rows) + shift)
        violation = (jnp.maximum(excess, 0) / view.scales[None]).sum(axis=1)
        keys = view.tried.has(hashes(x)), violation, -lead
        best = argmin(*(jnp.nan_to_num(key, nan=jnp.inf).reshape(-1, self.size) for key in keys))
        chosen = best * self.size + jnp.arange(self.size, dtype=jnp.int32)
        parents = population.take(take(rows, chosen))
        request = Proposal(take(x, chosen), Origin.at(parents))
        return request, memory.replace(parents=parents.x, values=_values(parents))

    def learn(self, memory: ModelState, view: View, points: Population) -> ModelState:
        features = self._features(points.x), self._features(memory.parents)
        changes = _values(points) - memory.values
        return memory.replace(model=memory.model.updated(*features, changes))


class Flip(Combinatorial):
    """Changes up to three bits, choices or integers. A feature is one variable with one value."""

    name = "flip"

    @property
    def _columns(self) -> Int[np.ndarray, " p"]:
        return np.flatnonzero(self.problem.is_kind("integer", "nominal")).astype(np.int32)

    def applies(self, budget: Number) -> bool:
        return len(self._columns) > 0

    def moved(self, random: Draws, x: Points) -> Points:
        problem, rows = self.problem, jnp.arange(len(x), dtype=jnp.int32)[:, None]
        columns = take(self._columns, random.integers(len(self._columns), len(x), _MOST_CHANGES))
        rules = take((problem.lower, problem.upper, problem.is_kind("integer")), columns)
        values = mutate_integer(x[rows, columns], random.uniform(*columns.shape), *rules)
        count = random.integers(_MOST_CHANGES, len(x), 1)
        due = np.arange(_MOST_CHANGES, dtype=np.int32)[None] <= count
        return x.at[rows, jnp.where(due, columns, problem.n_var)].set(values, mode="drop")

    def crossed(self, random: Draws, a: Points, b: Points) -> Points:
        mixed = jnp.where(random.uniform(*a.shape) < 0.5, a, b)
        return for_kinds(self.problem, "integer nominal", lambda: mixed, a)

    def all_features(self, x: Points) -> tuple[Features, int]:
        low, high = (end[self._columns] for end in space_of(self.problem).box)
        counts = np.minimum(high - low + 1, _MOST_FEATURES).astype(np.int64)
        starts = ((counts.cumsum() - counts) % _MOST_FEATURES).astype(np.int32)
        levels = (x[:, self._columns] - low.astype(x.dtype)[None]).astype(jnp.int32)
        return starts[None] + levels, int(counts.sum())


class Permuting(Combinatorial):
    """Varies one permutation of a design in the style that has the arm's name."""

    def applies(self, budget: Number) -> bool:
        return len(self.problem.permutations) > 0

    def _varied(self, random: Draws, operator: str, x: Points, *mates: Points) -> Points:
        blocks = self.problem.permutations
        which = random.integers(len(blocks), len(x))
        for i, columns in enumerate(blocks):
            parents = [parent[:, columns].astype(jnp.int32) for parent in (x, *mates)]
            varied = getattr(STYLES[self.name], operator)(random, *parents)
            x = x.at[:, columns].set(where(which == i, varied, parents[0]).astype(x.dtype))
        return x

    def moved(self, random: Draws, x: Points) -> Points:
        return self._varied(random, "move", x)

    def crossed(self, random: Draws, a: Points, b: Points) -> Points:
        return self._varied(random, "cross", a, b)

    def all_features(self, x: Points) -> tuple[Features, int]:
        parts, count = [], 0
        for columns in self.problem.permutations:
            rows = x[:, columns].astype(jnp.int32)
            parts.append(count % _MOST_FEATURES + STYLES[self.name].features(rows))
            count += rows.shape[1] ** 2
        return jnp.hstack(parts), count


class ByPosition(Permuting):
    """For assignments, where it matters which item has which place."""

    name = "position"


class ByOrder(Permuting):
    """For schedules, where it matters what comes before what."""

    name = "order"


class ByAdjacency(Permuting):
    """For tours, where it matters what is next to what."""

    name = "adjacency"

"""A recorded run of GDE3, played to each method of sorting, so that both do the same work."""

import time
from typing import NamedTuple

import jax
import numpy as np

from experiments.differential_evolution.sorting import compiled, jensen_fortin, linked_front


class Recording(NamedTuple):
    """By generation, the first population being generation 0. An individual keeps one of 2N slots.

    Attributes:
        f, slots: (G, N, m) and (G, N), the newcomers.
        eligible, kept: (G, 2N), who is sorted, and who survives.
    """

    f: np.ndarray
    slots: np.ndarray
    eligible: np.ndarray
    kept: np.ndarray

    def part(self, generations: slice) -> "Recording":
        return Recording(*(values[generations] for values in self))


@jax.jit
def _generation(algo, state, key):
    x, state = algo.ask(state, key)
    f, targets = algo.problem.evaluate(x), state.population
    trials = algo.problem.population(x, f, f[:, :0])
    losers = algo.replaces(trials, targets), targets.dominates(trials)
    return algo.tell(state, x, f), f, losers


def record(algo, seed: int, generations: int, x=None) -> tuple[Recording, np.ndarray]:
    """The run, and its last decision vectors."""
    key, size = jax.random.key(seed), algo.pop_size
    state, slots = algo.init(key, x), np.arange(2 * size)
    rows = [(np.asarray(state.population.f), slots[:size], slots < size, slots < size)]
    for generation in range(generations):
        before = np.asarray(state.population.f)
        state, f, losers = _generation(algo, state, jax.random.fold_in(key, generation))
        masked_f, places = ~np.concatenate(losers), {}
        for slot, point in zip(slots[masked_f], np.vstack([before, f])[masked_f], strict=True):
            places.setdefault(point.tobytes(), []).append(slot)
        survivors = [places[point.tobytes()].pop() for point in np.asarray(state.population.f)]
        masks = [np.isin(np.arange(2 * size), some) for some in (slots[masked_f], survivors)]
        rows.append((np.asarray(f), slots[size:], *masks))
        slots = np.r_[survivors, np.flatnonzero(~masks[1])]
    return Recording(*map(np.array, zip(*rows, strict=True))), np.asarray(state.population.x)


@compiled
def with_mfront(front, run, ranks):
    """Algorithm 6. Leaves the last generation's `ranks`, and returns the comparisons."""
    comparisons = 0
    for g in range(len(run.f)):
        front.f[run.slots[g]] = run.f[g]
        for slot in run.slots[g]:
            comparisons += linked_front.insert(front, slot, linked_front.METRIC_EVALUATIONS)
        comparisons += linked_front.rank_until(front, run.eligible[g], run.f.shape[1], ranks)
        for slot in np.flatnonzero(front.is_member & ~run.kept[g]):
            linked_front.remove(front, slot)
        linked_front.rebalance(front)
    return comparisons


@compiled
def with_jensen_fortin(f, run, ranks):
    for g in range(len(run.f)):
        f[run.slots[g]] = run.f[g]
        masked_f = np.flatnonzero(run.eligible[g])
        ranks[masked_f] = jensen_fortin.rank(f[masked_f])
    return 0


def costs(run: Recording, last: int) -> dict[str, float]:
    """Each method's seconds, and the M-front's comparisons: in all, and per `last` generation."""
    size, n_obj = run.f.shape[1:]
    methods = {
        "mfront": (with_mfront, lambda: linked_front.empty(2 * size, n_obj)),
        "jensen_fortin": (with_jensen_fortin, lambda: np.zeros((2 * size, n_obj))),
    }
    found, ranks = {}, np.zeros(2 * size, int)
    for name, (play, empty) in methods.items():
        play(empty(), run.part(slice(1)), ranks)  # compiles
        held, spent = empty(), []
        for part in run.part(slice(-last)), run.part(slice(-last, None)):
            start = time.perf_counter()
            spent.append((play(held, part, ranks), time.perf_counter() - start))
        measures = ["comparisons", "seconds"]
        for measure, (early, late) in zip(measures, np.transpose(spent), strict=True):
            if early:
                found |= {f"{name}_{measure}": early + late, f"last_{name}_{measure}": late / last}
    return found

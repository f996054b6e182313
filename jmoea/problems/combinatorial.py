"""Problems over bits and permutations. All objectives are minimised, so gains are negated."""

import itertools
from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Shaped

from jmoea.core import checks
from jmoea.core.named_variables import Design
from jmoea.problem.variables import Binary, Permutation
from jmoea.problems.benchmark import Benchmark, fixed
from jmoea.problems.fronts import Front, best_of, finite_front

# Exact fronts of larger instances would take minutes.
_MOST_ITEMS, _MOST_ORDERED = 150, 9


def _instance(n_var: int, seed: int) -> tuple[int, int]:
    return checks.integer("n_var", n_var, 2, 10**4), checks.integer("seed", seed, 0)


def _lotz(design: Design) -> Int[Array, "2"]:
    bits = jnp.asarray(design["bits"], jnp.int32)
    return -jnp.stack([jnp.cumprod(bits).sum(), jnp.cumprod(1 - bits[::-1]).sum()])


def _lotz_points(length: int) -> Front:
    return np.column_stack([-np.arange(length + 1), np.arange(length + 1) - length])


def lotz(n_var: int = 40) -> Benchmark:
    """Leading ones against trailing zeros (Laumanns et al. 2002)."""
    length = checks.integer("n_var", n_var)
    front = fixed(finite_front, _lotz_points, length)
    return Benchmark.over({"bits": Binary(length)}, _lotz, name="lotz", front=front)


def _items(count: int, seed: int) -> Int[np.ndarray, "3 n"]:
    """Two profits and a weight for each."""
    return np.random.RandomState(seed).randint(10, 101, (3, count))


def _profits(design: Design, items: Float[Array, "3 n"]) -> Float[Array, "2"]:
    return -jnp.where(design["packed"][None], items[:2], 0).sum(axis=1)


def _overweight(design: Design, items: Float[Array, "3 n"]) -> Float[Array, ""]:
    return jnp.where(design["packed"], items[2], 0).sum() - items[2].sum() // 2


@cache
def _best_packings(count: int, seed: int) -> Front:
    """By dynamic programming over the items (Nemhauser and Ullmann 1969)."""
    items = _items(count, seed).T * [-1, -1, 1]
    capacity, states = items[:, 2].sum() // 2, np.zeros((1, 3))
    # With the most profitable first, few packings stay undominated.
    items = items[np.argsort(items[:, :2].sum(axis=1) / items[:, 2])]
    for item, rest in zip(items, items[::-1, 2].cumsum()[::-1], strict=True):
        # A packing with room for all that remains takes it.
        without, with_it = states[states[:, 2] + rest > capacity], states + item
        states = best_of(np.vstack([without, with_it[with_it[:, 2] <= capacity]]))
    return states[:, :2]


def knapsack(n_var: int = 100, seed: int = 0) -> Benchmark:
    """Two profits, in one knapsack that holds half of the weight.

    Profits and weights are random from 10 to 100, as in Zitzler and Thiele 1999.
    """
    instance = _instance(n_var, seed)
    return Benchmark.over(
        {"packed": Binary(instance[0])},
        _profits,
        constraints=_overweight,
        args=_items(*instance).astype(float),
        name="knapsack",
        front=fixed(finite_front, _best_packings, *instance) if n_var <= _MOST_ITEMS else None,
    )


def _every_order(values: Callable, data: Callable, count: int, seed: int) -> Front:
    orders = np.array(list(itertools.permutations(range(count))))
    return values({"order": orders}, data(count, seed))


def _ordering(name: str, values: Callable, data: Callable, count: int, seed: int) -> Benchmark:
    is_small = count <= _MOST_ORDERED
    front = fixed(finite_front, _every_order, values, data, count, seed) if is_small else None
    space = {"order": Permutation(count)}
    return Benchmark.over(space, values, args=data(count, seed), name=name, front=front)


def _distances(count: int, seed: int) -> Float[np.ndarray, "n n 2"]:
    cities = np.random.RandomState(seed).random_sample((count, 2, 2))
    return np.linalg.norm(cities[:, None] - cities[None], axis=-1)


def _lengths(design: Design, distances: Float[Array, "n n 2"]) -> Float[Array, "... 2"]:
    order = design["order"]
    return distances[order, order[..., np.roll(np.arange(order.shape[-1]), -1)]].sum(axis=-2)


def tour(n_var: int = 9, seed: int = 0) -> Benchmark:
    """The lengths of one round trip on two random maps of the same cities."""
    return _ordering("tour", _lengths, _distances, *_instance(n_var, seed))


def _durations(count: int, seed: int) -> Float[np.ndarray, "machines n"]:
    return np.random.RandomState(seed).randint(1, 100, (5, count)).astype(float)


def _times(design: Design, durations: Float[Array, "machines n"]) -> Shaped[Array, "... 2"]:
    order = design["order"]
    xp = jnp if isinstance(order, Array) else np
    finished = xp.zeros(order.shape, durations.dtype)
    for machine in durations:
        busy = xp.cumsum(machine[order], axis=-1)
        # A machine's idle time is the longest that any job so far has kept it waiting.
        idle = xp.maximum.accumulate(finished - busy + machine[order], axis=order.ndim - 1)
        finished = busy + idle
    return xp.stack([finished[..., -1], finished.sum(axis=-1)], axis=-1)


def flow_shop(n_var: int = 9, seed: int = 0) -> Benchmark:
    """Makespan against total flow time, for jobs that pass five machines in one order.

    Durations are random from 1 to 99, as in Taillard 1993.
    """
    return _ordering("flow_shop", _times, _durations, *_instance(n_var, seed))

"""Reference sets taken from a problem's true front."""

import heapq

import moocore
import numpy as np

from jmoea.indicators.exact import host_exclusive


def front_sample(task, count: int) -> np.ndarray:
    """About `count` points of the front.

    Above three objectives, the fronts of DTLZ5 and DTLZ6 have parts off the curve that
    `pareto_front` gives (Huband et al. 2006). Those are found by sampling.
    """
    if task.name not in ("dtlz5", "dtlz6") or task.n_obj <= 3:
        return task.pareto_front(count)
    random, draws, angles = np.random.default_rng(0), 10 * count, task.n_obj - 1
    # The objectives depend on the distance variables only through g, so one value serves all.
    optimum, power = (0.5, 1) if task.name == "dtlz5" else (0.0, 30)
    distance = optimum + (1 - optimum) * random.random((draws, 1)) ** power
    position = np.clip(random.uniform(-1, 2, (draws, angles)), 0, 1)
    position[:, 0] = random.random(draws)
    x = np.hstack([position, np.repeat(distance, task.n_var - angles, axis=1)])
    curve = task.pareto_front(count // 3)
    kept = moocore.is_nondominated(np.vstack([curve, f := np.asarray(task.evaluate(x), float)]))
    return np.vstack([curve, f[kept[len(curve) :]][: count - len(curve)]])


def greedy_subset(points: np.ndarray, ref, count: int) -> np.ndarray:
    """`count` points, each in turn the one that adds the most hypervolume.

    A gain can only shrink, so a stale one is a bound, and few are computed again.
    """
    y, chosen = np.minimum(points - ref, 0), []
    queue = sorted((-box, row, 0) for row, box in enumerate((-y).prod(axis=1)))
    while len(chosen) < count:
        _, row, seen = heapq.heappop(queue)
        if seen == len(chosen):
            chosen.append(row)
        else:
            heapq.heappush(queue, (-host_exclusive(y[row], y[chosen]), row, len(chosen)))
    return points[chosen]

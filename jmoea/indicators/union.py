"""An estimate of the hypervolume with its error, on the host, for sets too large to do exactly."""

import numpy as np
from jaxtyping import Float, Int

from jmoea.pareto.on_host import HOST_LIMIT

# The most points that moocore does exactly in about ten seconds, up to each number of objectives.
_EXACT_POINTS = {4: np.inf, 5: 20_000, 6: 1400, 7: 300, 8: 135, 9: 90, 10: 60, 12: 37, 15: 25}
_EXACT_POINTS |= {20: 16, HOST_LIMIT: 10}
_SAMPLES = 2**16


def exact_is_quick(count: int, n_obj: int) -> bool:
    return count <= next((most for m, most in _EXACT_POINTS.items() if n_obj <= m), 0)


def _covers(
    y: Float[np.ndarray, "N m"], samples: Float[np.ndarray, "s m"]
) -> Int[np.ndarray, " s"]:
    """How many points dominate each sample. Per objective, those below it are a set of bits."""
    orders = y.argsort(axis=0).T
    below = [
        f[order].searchsorted(at, "right")
        for f, order, at in zip(y.T, orders, samples.T, strict=True)
    ]
    counts = np.zeros(len(samples), int)
    for word in range(-(-len(y) // 64)):
        common = np.full(len(samples), ~np.uint64(0))
        for order, places in zip(orders, below, strict=True):
            bits = (order // 64 == word).astype(np.uint64) << (order % 64).astype(np.uint64)
            common &= np.pad(bits, (1, 0)).cumsum()[places]
        counts += np.bitwise_count(common)
    return counts


def sampled_volume(y: Float[np.ndarray, "N m"]) -> tuple[float, float]:
    """The volume of points measured from the reference point, and its standard error.

    Half the samples fall in the box B around the set, which suits a set that fills it. Half fall
    in the points' own boxes, of total volume S, which suits one that does not (Karp and Luby 1983).
    A sample that c points dominate thus has density (1/B + c/S) / 2, and adds the inverse of that.
    """
    y = y[(y < 0).all(axis=1)]
    if not len(y):
        return 0.0, 0.0
    random, extent = np.random.default_rng(0), -y.min(axis=0)
    y = y / extent
    boxes = np.prod(-y, axis=1)
    owners = random.choice(len(y), _SAMPLES, p=boxes / boxes.sum())
    corners = np.vstack([np.full((_SAMPLES, y.shape[1]), -1.0), y[owners]])
    covers = _covers(y, corners * random.random(corners.shape))
    halves = np.where(covers > 0, 1 / (1 + covers / boxes.sum()), 0).reshape(2, -1)
    error = np.sqrt(halves.var(axis=1).sum() / _SAMPLES)
    return float(extent.prod() * halves.mean(axis=1).sum()), float(extent.prod() * error)

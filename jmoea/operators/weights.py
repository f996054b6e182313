"""Weight vectors: points on the unit simplex, as NumPy arrays. All are deterministic."""

import math
from functools import lru_cache

import numpy as np

from jmoea.core import checks

_MAX_NUMBERS = 10**8
# Relaxation takes O(N²) per iteration; larger sets are dense enough without it.
_RELAX_LIMIT = 600


def das_dennis(divisions: int, n_obj: int) -> np.ndarray:
    """Every vector of multiples of 1 / divisions that sums to 1 (Das and Dennis 1998).

    >>> das_dennis(2, 2).tolist()
    [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    divisions, n_obj = checks.integer("divisions", divisions), checks.integer("n_obj", n_obj)
    count = math.comb(divisions + n_obj - 1, n_obj - 1)
    checks.fits(f"{count:,} weight vectors", count * n_obj, _MAX_NUMBERS)
    rows, left = np.zeros((1, 0), int), np.array([divisions])
    for _ in range(n_obj - 1):
        choices = left + 1
        share = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows = np.column_stack([np.repeat(rows, choices, axis=0), share])
        left = np.repeat(left, choices) - share
    return np.column_stack([rows, left]) / divisions


def two_layer(outer: int, inner: int, n_obj: int) -> np.ndarray:
    """Two Das-Dennis lattices, the `inner` one shrunk halfway to the centre (Deb and Jain 2014)."""
    return np.vstack([das_dennis(outer, n_obj), (das_dennis(inner, n_obj) + 1 / n_obj) / 2])


def spread_weights(count: int, n_obj: int) -> np.ndarray:
    """Exactly `count` well-spread weight vectors, the axes among them if `count >= n_obj`.

    The result is a `das_dennis` lattice if one has that size or else, above three objectives, a
    `two_layer` set if one has. Otherwise the next larger lattice is thinned evenly, and its points
    are spread by mutual repulsion.
    """
    count, n_obj = checks.integer("count", count), checks.integer("n_obj", n_obj)
    checks.fits(f"{count:,} weight vectors", count * n_obj, _MAX_NUMBERS)
    return _spread(count, n_obj).copy()


@lru_cache(maxsize=32)
def _spread(count: int, n_obj: int) -> np.ndarray:
    if count == 1 or n_obj == 1:
        return np.full((count, n_obj), 1 / n_obj)
    if n_obj == 2:
        return das_dennis(count - 1, 2)
    if count < n_obj:
        groups = np.arange(n_obj)[None] % count == np.arange(count)[:, None]
        return groups / groups.sum(axis=1, keepdims=True)
    sizes = [1]
    while sizes[-1] < count:
        sizes.append(math.comb(len(sizes) + n_obj - 1, n_obj - 1))
    lattice = das_dennis(len(sizes) - 1, n_obj)
    if len(lattice) == count:
        return lattice
    if n_obj > 3 and count - sizes[-2] in sizes[1:-1]:
        return two_layer(len(sizes) - 2, sizes.index(count - sizes[-2]), n_obj)
    spare = np.flatnonzero(lattice.max(axis=1) < 1)
    surplus = len(lattice) - count
    dropped = spare[((np.arange(surplus) + 0.5) * len(spare) / surplus).astype(int)]
    points = np.delete(lattice, dropped, axis=0)
    return _relax(points, 1 / (len(sizes) - 1)) if count <= _RELAX_LIMIT else points


def _relax(points: np.ndarray, spacing: float, iterations: int = 150) -> np.ndarray:
    """Descend a short-range repulsive energy with shrinking steps. The axes stay put."""
    free = (points.max(axis=1) < 1)[:, None]
    for step in np.geomspace(0.2 * spacing, 0.005 * spacing, iterations):
        norms = (points**2).sum(axis=1)
        squares = (norms[:, None] + norms[None] - 2 * points @ points.T) / spacing**2
        np.fill_diagonal(squares, np.inf)
        push = np.square(np.square(1 / np.maximum(squares, 1e-6)))
        force = push.sum(axis=1, keepdims=True) * points - push @ points
        force /= np.linalg.norm(force, axis=1, keepdims=True) + 1e-12
        points = _onto_simplex(points + step * force * free)
    return points


def _onto_simplex(points: np.ndarray) -> np.ndarray:
    descending = -np.sort(-points, axis=1)
    shifts = (descending.cumsum(axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    return np.maximum(points - shifts.max(axis=1, keepdims=True), 0)

"""Slow, obvious versions of the kernels, and the inputs to try them on."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays


def tied_sets(n_obj, size=40):
    """Points on a coarse grid, so that ties and duplicates abound, and a mask. They are float32,
    as in a run: wider data would be computed in float64.
    """
    points = arrays("f4", (size, n_obj), elements=st.integers(-3, 4).map(float), fill=st.nothing())
    return st.tuples(points, arrays(bool, size))


def sphere_points(seed, size, n_obj):
    """Mutually non-dominated points in general position."""
    points = np.abs(np.random.default_rng(seed).normal(size=(size, n_obj)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def dominance(f):
    return (f[:, None] <= f[None]).all(axis=2) & (f[:, None] < f[None]).any(axis=2)


def sorted_distances(f):
    return np.sort(np.linalg.norm(f[:, None] - f[None], axis=2), axis=1)[:, 1:]


def crowding(f, span=None):
    total = np.zeros(len(f))
    for k, column in enumerate(f.T):
        order = np.argsort(column, kind="stable")
        width = np.ptp(column) if span is None else span[k]
        if width > 0 or len(f) == 1:
            total[order[[0, -1]]] = np.inf
            total[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (width or 1)
    return total


def thin(f, keep, worst):
    """Remove `worst(points, indices)` until `keep` remain; the indices that are left."""
    alive = list(range(len(f)))
    while len(alive) > keep:
        alive.pop(worst(f[alive], alive))
    return alive

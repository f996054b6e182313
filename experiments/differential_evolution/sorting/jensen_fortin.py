"""Divide-and-conquer sorting (Jensen 2003; for tied values, Fortin, Grenier and Parizeau 2013).

Points are distinct and in lexicographic order, so a set is an ascending array of rows, and a row
can dominate only later ones. `k` is the last objective that is still to be compared.

Departure: the points at a median form a third part (Buzdalov and Shalyto 2014), where Fortin et al.
add them to one side. That keeps O(N log^(m-1) N) whatever the ties.
"""

import numpy as np

from experiments.differential_evolution.sorting import compiled


@compiled
def _every_pair(f, ranks, better, worse, k):
    for high in worse:
        for low in better:
            j = 0
            while low < high and j <= k and f[low, j] <= f[high, j]:
                j += 1
            if j > k:
                ranks[high] = max(ranks[high], ranks[low] + 1)


@compiled
def _sweep(f, ranks, better, worse, lowest):
    """Two objectives. `lowest[r]` is the least second objective so far of rank r or more."""
    fronts = seen = 0
    for high in worse:
        while seen < len(better) and better[seen] < high:
            value, r = f[better[seen], 1], ranks[better[seen]]
            lowest[fronts : r + 1] = np.inf
            fronts, seen = max(fronts, r + 1), seen + 1
            while r >= 0 and lowest[r] > value:
                lowest[r], r = value, r - 1
        ranks[high] = max(ranks[high], np.searchsorted(lowest[:fronts], f[high, 1], side="right"))


@compiled
def _median(values):
    return np.partition(values, len(values) // 2)[len(values) // 2]


@compiled
def _between(f, ranks, better, worse, k, lowest):
    """Helper B: raise the ranks of `worse` by the final ones of `better`."""
    if min(len(better), len(worse)) <= 1:
        _every_pair(f, ranks, better, worse, k)
    elif k == 1:
        _sweep(f, ranks, better, worse, lowest)
    else:
        a, b = f[:, k][better], f[:, k][worse]
        if a.max() <= b.min():
            _between(f, ranks, better, worse, k - 1, lowest)
        elif a.min() <= b.max():
            cut = _median(np.concatenate((a, b)))
            _between(f, ranks, better[a < cut], worse[b < cut], k, lowest)
            _between(f, ranks, better[a <= cut], worse[b >= cut], k - 1, lowest)
            _between(f, ranks, better[a > cut], worse[b > cut], k, lowest)


@compiled
def _within(f, ranks, rows, k, lowest):
    """Helper A: finish the ranks of `rows`, which agree in every objective after `k`."""
    if len(rows) <= 2:
        _every_pair(f, ranks, rows, rows, k)
    elif k == 1:
        _sweep(f, ranks, rows, rows, lowest)
    else:
        values = f[:, k][rows]
        cut = _median(values)
        below, at, above = rows[values < cut], rows[values == cut], rows[values > cut]
        _within(f, ranks, below, k, lowest)
        _between(f, ranks, below, at, k - 1, lowest)
        _within(f, ranks, at, k - 1, lowest)
        _between(f, ranks, rows[values <= cut], above, k - 1, lowest)
        _within(f, ranks, above, k, lowest)


@compiled
def _lexicographic(f, rows, k, is_first):
    """Sort `rows` in place from objective `k` on, and mark each first of its kind."""
    if len(rows) == 1 or k == f.shape[1]:
        is_first[0] = 1
        return
    rows[:] = rows[np.argsort(f[:, k][rows])]
    start = 0
    for end in range(1, len(rows) + 1):
        if end == len(rows) or f[rows[end], k] > f[rows[start], k]:
            _lexicographic(f, rows[start:end], k + 1, is_first[start:end])
            start = end


@compiled
def rank(f):
    """Every point's front, as `pareto.rank` gives it, for finite f (N, m) with m of 2 or more."""
    order, is_first = np.arange(len(f)), np.zeros(len(f), np.int64)
    _lexicographic(f, order, 0, is_first)
    distinct = f[order[is_first > 0]]
    ranks, found = np.zeros(len(distinct), np.int64), np.empty(len(f), np.int64)
    _within(distinct, ranks, np.arange(len(distinct)), f.shape[1] - 1, np.empty(len(f)))
    found[order] = ranks[np.cumsum(is_first) - 1]
    return found

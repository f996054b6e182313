"""The M-front on linked lists and a K-d tree: Algorithms 6 to 10 of Drozdík 2015.

`pareto.MFront` is the same archive on fixed-shape arrays. Functions that compare points return
their number of dominance comparisons.
"""

from typing import NamedTuple

import numpy as np

from experiments.differential_evolution.sorting import compiled, kdtree

METRIC_EVALUATIONS = 4
DOWN, UP = 0, 1


class Front(NamedTuple):
    """`beside[j, slot]` is the member below and above in list j.

    The last two slots of `f` are every list's ends, at -inf and inf. `met[DOWN]` and `met[UP]` are
    the lower and upper reference sets, as stacks that may repeat a member (§6.3.5.3).
    """

    f: np.ndarray
    is_member: np.ndarray
    beside: np.ndarray
    met: np.ndarray
    tree: kdtree.Tree


def empty(slots: int, n_obj: int) -> Front:
    f = np.zeros((slots + 2, n_obj))
    f[-2], f[-1] = -np.inf, np.inf
    return Front(
        f=f,
        is_member=np.zeros(slots, bool),
        beside=np.tile([slots, slots + 1], (n_obj, slots + 2, 1)),
        met=np.zeros((2, n_obj * slots), int),
        tree=kdtree.empty(slots, n_obj),
    )


@compiled
def _dominates(f, a, b):
    is_better = False
    for j in range(f.shape[1]):
        if f[a, j] > f[b, j]:
            return False
        is_better |= f[a, j] < f[b, j]
    return is_better


@compiled
def _unlink(beside, slot):
    for j in range(len(beside)):
        below, above = beside[j, slot, DOWN], beside[j, slot, UP]
        beside[j, below, UP], beside[j, above, DOWN] = above, below


@compiled
def remove(front, slot):
    _unlink(front.beside, slot)
    kdtree.remove(front.tree, slot)
    front.is_member[slot] = False


@compiled
def _link(f, beside, met, slot, ref):
    """Algorithm 9: walk each list from `ref` to the newcomer's place. Returns the sets' sizes."""
    lower = upper = 0
    for j in range(f.shape[1]):
        way, here = UP if f[slot, j] >= f[ref, j] else DOWN, ref
        if ref >= len(f) - 2 or f[slot, j] == f[ref, j]:
            here = beside[j, ref, UP]
        else:
            while f[beside[j, here, 1 - way], j] == f[ref, j]:
                here = beside[j, here, 1 - way]
            while way == UP and f[here, j] <= f[slot, j]:
                met[UP, upper], upper, here = here, upper + 1, beside[j, here, UP]
            while way == DOWN and f[here, j] >= f[slot, j]:
                met[DOWN, lower], lower, here = here, lower + 1, beside[j, here, DOWN]
        back = beside[j, here, 1 - way]
        beside[j, slot, way], beside[j, slot, 1 - way] = here, back
        beside[j, back, way] = beside[j, here, 1 - way] = slot
    return lower, upper


@compiled
def insert(front, slot, evaluations):
    """Algorithms 8 and 10, for the point that is in `front.f[slot]`."""
    f, met, is_member = front.f, front.met, front.is_member
    ref = kdtree.nearest(front.tree, f, slot, evaluations)
    if ref != kdtree.NONE and _dominates(f, ref, slot):
        return 1
    lower, upper = _link(f, front.beside, met, slot, len(f) - 2 if ref == kdtree.NONE else ref)
    comparisons, has_won = int(ref != kdtree.NONE) + lower, False
    for other in met[DOWN, :lower]:
        if _dominates(f, slot, other) and is_member[other]:
            remove(front, other)
            has_won = True
    for other in met[UP, : 0 if has_won else upper]:
        comparisons += 1
        if _dominates(f, other, slot):
            _unlink(front.beside, slot)
            return comparisons
    kdtree.insert(front.tree, f, slot)
    is_member[slot] = True
    return comparisons


@compiled
def rebalance(front):
    n_obj = front.f.shape[1]
    box = np.empty((2, n_obj))
    for j in range(n_obj):
        box[0, j] = front.f[front.beside[j, -2, UP], j]
        box[1, j] = front.f[front.beside[j, -1, DOWN], j]
    kdtree.rebalance(front.tree, front.f, front.is_member, box)


@compiled
def rank_until(front, eligible, needed, ranks):
    """Algorithm 7: fill `ranks` with further fronts until they hold `needed`; the rest get -1."""
    f, ranks[:] = front.f, np.where(front.is_member & eligible, 0, -1)
    best, level, comparisons = np.empty(len(ranks), np.int64), 0, 0
    while (ranks >= 0).sum() < needed:
        level, size = level + 1, 0
        for slot in np.flatnonzero(eligible & (ranks < 0)):
            i = 0
            while i < size and not _dominates(f, best[i], slot):
                i += 1
            comparisons += i + 1 if i < size else 2 * size
            if i == size:
                size = 0
                for other in best[:i]:
                    if not _dominates(f, slot, other):
                        best[size], size = other, size + 1
                best[size], size = slot, size + 1
        ranks[best[:size]] = level
    return comparisons

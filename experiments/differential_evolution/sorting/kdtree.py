"""The K-d tree that finds the M-front's reference individual (Drozdík 2015, §6.3.6).

Points are only in the leaves: node i is the point in slot i of `f`, and later nodes are cuts. The
thesis does not say where to cut. We halve the widest objective, at its median in a rebuild.
"""

from typing import NamedTuple

import numpy as np

from experiments.differential_evolution.sorting import compiled

NONE = -1
LEAST_OVERLAP = 0.5


class Tree(NamedTuple):
    """The root is the first child of the last node. `spare[0]` counts the unused cuts after it."""

    parent: np.ndarray
    children: np.ndarray
    axis: np.ndarray
    cut: np.ndarray
    spare: np.ndarray
    box: np.ndarray
    # A search's stack: nodes, and the least distance to any point under each.
    waiting: np.ndarray
    least: np.ndarray


def empty(slots: int, n_obj: int) -> Tree:
    nodes = 2 * slots + 1
    return Tree(
        parent=np.full(nodes, NONE),
        children=np.full((nodes, 2), NONE),
        axis=np.zeros(nodes, int),
        cut=np.zeros(nodes),
        spare=np.r_[slots, slots : 2 * slots],
        box=np.zeros((2, n_obj)),
        waiting=np.zeros(nodes, int),
        least=np.zeros(nodes),
    )


@compiled
def _attach(tree, node, parent, side):
    tree.children[parent, side], tree.parent[node] = node, parent


@compiled
def _new_cut(tree, parent, side, axis, cut):
    node = tree.spare[tree.spare[0]]
    tree.spare[0] -= 1
    tree.axis[node], tree.cut[node] = axis, cut
    _attach(tree, node, parent, side)
    return node


@compiled
def insert(tree, f, slot):
    parent, side, node = len(tree.parent) - 1, 0, tree.children[-1, 0]
    if node == NONE:
        _attach(tree, slot, parent, side)
        return
    while tree.children[node, 0] != NONE:
        parent, side = node, int(f[slot, tree.axis[node]] > tree.cut[node])
        node = tree.children[parent, side]
    axis = 0
    for j in range(1, f.shape[1]):
        if abs(f[slot, j] - f[node, j]) > abs(f[slot, axis] - f[node, axis]):
            axis = j
    cut = _new_cut(tree, parent, side, axis, (f[slot, axis] + f[node, axis]) / 2)
    side = int(f[slot, axis] > f[node, axis])
    _attach(tree, slot, cut, side)
    _attach(tree, node, cut, 1 - side)


@compiled
def remove(tree, slot):
    """Its sibling takes the place of their cut."""
    cut = tree.parent[slot]
    if cut == len(tree.parent) - 1:
        tree.children[cut, 0] = NONE
        return
    sibling, parent = tree.children[cut, int(tree.children[cut, 0] == slot)], tree.parent[cut]
    _attach(tree, sibling, parent, int(tree.children[parent, 1] == cut))
    tree.spare[0] += 1
    tree.spare[tree.spare[0]] = cut


@compiled
def nearest(tree, f, slot, evaluations):
    """The member nearest to `f[slot]` by L1 among the first `evaluations` that the search meets."""
    best, distance = NONE, np.inf
    tree.waiting[0], tree.least[0] = tree.children[-1, 0], 0.0
    depth = int(tree.waiting[0] != NONE)
    while depth and evaluations:
        depth -= 1
        node = tree.waiting[depth]
        if tree.least[depth] >= distance:
            continue
        while tree.children[node, 0] != NONE:
            gap = f[slot, tree.axis[node]] - tree.cut[node]
            tree.waiting[depth], tree.least[depth] = tree.children[node, int(gap <= 0)], abs(gap)
            node, depth = tree.children[node, int(gap > 0)], depth + 1
        length, evaluations = 0.0, evaluations - 1
        for j in range(f.shape[1]):
            length += abs(f[slot, j] - f[node, j])
        if length < distance:
            best, distance = node, length
    return best


@compiled
def _build(tree, f, slots, parent, side):
    if len(slots) == 1:
        _attach(tree, slots[0], parent, side)
        return
    axis = np.argmax(np.array([np.ptp(f[:, j][slots]) for j in range(f.shape[1])]))
    slots, half = slots[np.argsort(f[:, axis][slots])], len(slots) // 2
    node = _new_cut(tree, parent, side, axis, (f[slots[half - 1], axis] + f[slots[half], axis]) / 2)
    _build(tree, f, slots[:half], node, 0)
    _build(tree, f, slots[half:], node, 1)


@compiled
def rebalance(tree, f, is_member, box):
    """Rebuild if the members' `box` (2, m) has moved off that of the last build, by eq. 14."""
    shared = np.maximum(np.minimum(box[1], tree.box[1]) - np.maximum(box[0], tree.box[0]), 0).prod()
    union = (box[1] - box[0]).prod() + (tree.box[1] - tree.box[0]).prod() - shared
    if shared < LEAST_OVERLAP * union:
        slots = len(tree.spare) - 1
        tree.box[:], tree.spare[0], tree.spare[1:] = box, slots, np.arange(slots, 2 * slots)
        _build(tree, f, np.flatnonzero(is_member), len(tree.parent) - 1, np.int64(0))

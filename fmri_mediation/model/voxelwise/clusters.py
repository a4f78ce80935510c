"""Clusters among a few voxels of a large mask. It is done once for each permutation, so it visits only those few."""

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.solver.jit import allocating


@allocating
def label_clusters(members: Array, neighbours: Array, waiting: Array) -> Array:
    """For each member, the number of its cluster, counted from 0.

    Parameters
    ----------
    members : int array of shape (count,)
    neighbours : int array of shape (V, 6)
        The voxels that share a face with each; -1 where there is none.
    waiting : int array of shape (V,)
        Scratch space that is all -1, and is left so.
    """
    for place in range(members.size):
        waiting[members[place]] = place
    labels = np.empty(members.size, np.int64)
    stack = np.empty(members.size, np.int64)
    count = 0
    for seed in members:
        if waiting[seed] < 0:
            continue
        labels[waiting[seed]] = count
        waiting[seed] = -1
        stack[0] = seed
        height = 1
        while height:
            height -= 1
            for neighbour in neighbours[stack[height]]:
                if neighbour >= 0 and waiting[neighbour] >= 0:
                    labels[waiting[neighbour]] = count
                    waiting[neighbour] = -1
                    stack[height] = neighbour
                    height += 1
        count += 1
    return labels


class Clustering:
    """Each thread needs one of its own."""

    def __init__(self, neighbours: Array) -> None:
        self.neighbours = neighbours
        self._waiting = np.full(len(neighbours), -1, np.int64)

    def labels(self, members: Array) -> Array:
        return label_clusters(members, self.neighbours, self._waiting)

    def largest(self, members: Array, is_positive: Array) -> int:
        """The size of the largest cluster of one sign."""
        sides = (members[is_positive], members[~is_positive])
        return max(int(np.bincount(self.labels(side)).max(initial=0)) for side in sides)

"""A stack's mediators and outcome: dual regression, and a region's mean.

Dual regression is least squares, so it needs only sums over locations. The sums over the whole brain are made once.
Leaving out the zone around an outcome is then a subtraction, which needs only that zone's locations.
"""

from dataclasses import replace

import numpy as np

from fmri_mediation.arrays import Array, placed, ratio
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.stacks import Matrix
from fmri_mediation.parallel import chunks, thread_map

#: In the choice of typical locations, this share of the frames at each end of the brain's mean has a limited say.
#: A frame whose sum of squares is the second number of times the usual one has none.
_WILD_SHARE, _WILD_SIZE = 0.05, 100
_BLOCK = 2048
_BLOCKS_A_THREAD = 16


def regression_sums(stack: Matrix, maps: Array, demean: bool, jobs: int | None) -> Array:
    """The maps' products with each other, and below them each frame's products with the maps.

    Parameters
    ----------
    maps : array of shape (K, V)
    demean : bool
        Add a constant map, which removes spatial means as FSL's first stage does. Without it, the maps of a label
        image give the mean of each parcel's voxels.
    """

    def of_block(part: slice) -> Array:
        block = maps[:, part].astype(float)
        if demean:
            block = np.vstack([block, np.ones(block.shape[1])])
        block *= stack.valid[part]
        return np.vstack([block @ block.T, stack.data[:, part].astype(float) @ block.T])

    def of_blocks(part: slice) -> Array:
        return sum(map(of_block, blocks[part]), start=np.zeros(()))

    blocks = chunks(maps.shape[1], _BLOCK)
    return np.sum(thread_map(of_blocks, chunks(len(blocks), _BLOCKS_A_THREAD), jobs), axis=0)


def solve_sums(sums: Array, count: int) -> Array:
    """Each frame's loadings on the first ``count`` maps, shape (frames, count). An empty map gets zero."""
    width = sums.shape[1]
    products = sums[:width]
    sizes = np.diag(products)
    loadings = sums[width:] @ np.linalg.pinv(products, 1e-12, hermitian=True)
    return np.where(sizes > 1e-12 * sizes.max(), loadings, 0)[:, :count]


def region_mean(stack: Matrix, inside: Array | slice = slice(None)) -> Array:
    """The mean over a region's valid locations, shape (frames,); zero if it has none."""
    return stack.data[:, inside].sum(axis=1, dtype=float) / max(np.sum(stack.valid[inside]), 1)


def two_halves(stack: Matrix, keep: Array, is_in_time: bool) -> Array:
    """Marks the kept frames of each half, wild ones aside; shape (2, frames).

    Frames that are no time series alternate in the order of their means, so that their own order has no say.
    """
    sizes = np.einsum("tv,tv->t", stack.data, stack.data)
    keep = keep & (sizes <= _WILD_SIZE * np.median(sizes[keep]))
    ranks = np.arange(keep.sum()) if is_in_time else np.argsort(np.argsort(region_mean(stack)[keep]))
    in_first = ranks < ranks.size // 2 if is_in_time else ranks % 2 == 0
    return placed(np.column_stack([in_first, ~in_first]), keep, keep.size, False).T


def typical_weights(stack: Matrix, halves: Array) -> Array:
    """For each half of the frames, the weights of a mean over typical locations; shape (2, V).

    Those are the half that follow the brain's mean neither most nor least closely. The plain mean would also hold any
    strong source, and so take its b. They are chosen in the other frames, as their own noise would otherwise hold it.
    """
    keep = halves[0] | halves[1]
    if stack.data[~keep].any():  # a wild frame is in every location's mean
        stack = replace(stack, data=stack.data - stack.data.mean(axis=0, where=keep[:, None]))
    mean = region_mean(stack)
    mean = np.clip(mean, *np.quantile(mean[keep], [_WILD_SHARE, 1 - _WILD_SHARE]))
    mean = (mean - mean[keep].mean()).astype(np.float32)
    weights = []
    for in_other in halves[::-1]:
        lengths = np.sqrt(np.einsum("t,tv,tv->v", in_other.astype(np.float32), stack.data, stack.data))
        closeness = ratio(mean * in_other @ stack.data, lengths, otherwise=0)
        low, high = np.quantile(closeness[stack.valid], [0.25, 0.75])
        is_typical = stack.valid & (low <= closeness) & (closeness <= high)
        weights.append(is_typical / is_typical.sum())
    return np.array(weights, np.float32)


def weighted_by_half(stack: Matrix, weights: Array, halves: Array) -> Array:
    """Each frame's sum under the weights of its half."""
    sums = (weights @ stack.data.T).astype(float)
    return np.sum((sums - sums.mean(axis=1, keepdims=True, where=halves.any(axis=0))) * halves, axis=0)


def responses(sums: Array, components: Components) -> Array:
    """Each frame's value for each map, shape (frames, maps). Patterns and spheres are each taken on their own."""
    width = sums.shape[1]
    if components.are_patterns:
        return sums[width:]
    if components.are_spheres:
        return ratio(sums[width:], np.diag(sums[:width]), otherwise=0)
    return solve_sums(sums, len(components.names))

"""Spatial ICA of the group's principal maps: CanICA's model (Varoquaux et al. 2010), with quicker steps."""

import warnings

import nibabel as nib
import numpy as np

from fmri_mediation.arrays import Array, median, robust_spread
from fmri_mediation.datasets.images import load_image
from fmri_mediation.imaging.reduction import combine, gram, leading
from fmri_mediation.imaging.space import Volume
from fmri_mediation.parallel import chunks, thread_map
from fmri_mediation.sources import Source

_RESTARTS = 4
#: Restarts, and the scale of a map's background, use about this many locations.
_SAMPLE = 30_000
_MOST_STEPS = 300
_TOLERANCE = 1e-4
#: FastICA's is 3, at which a Gaussian component's update is mere rounding, and it never settles.
_SHIFT = 2.5
#: A map's background is where it is under this many standard deviations.
_BACKGROUND = 3.0
_CROSS_TALK_ROUNDS = 3
_BLOCK = 4096


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _fast_ica(white: Array, start: Array, jobs: int | None) -> tuple[Array, bool]:
    """Symmetric FastICA with CanICA's cube, damped: the unmixing matrix, and whether it converged.

    Sums are in float32, but the rotation is in float64. scikit-learn's keeps one precision, and in float32 it
    overflows when a component is Gaussian noise.
    """

    def pull(part: slice) -> Array:
        sources = unmixing.astype(np.float32) @ white[:, part]
        return (sources * sources * sources) @ white[:, part].T

    unmixing = _nearest_rotation(start)
    parts = chunks(white.shape[1], _BLOCK)
    for _ in range(_MOST_STEPS):
        pulled = np.sum(thread_map(pull, parts, jobs), axis=0, dtype=float) / white.shape[1]
        before = unmixing
        unmixing = _nearest_rotation(pulled - _SHIFT * unmixing)
        if 1 - np.abs(np.sum(before * unmixing, axis=1)).min() < _TOLERANCE:
            return unmixing, True
    return unmixing, False


def _whitened(rows: Array, jobs: int | None) -> Array:
    """Centred rows with an identity covariance, turned as little as possible."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    values, vectors = leading(gram(centred, jobs) / rows.shape[1], len(rows))
    return combine(vectors.T @ (vectors / np.sqrt(values)[:, None]), centred, jobs)


def unmix(principal: Array, seed: int, jobs: int | None) -> tuple[Array, bool]:
    """Independent maps from principal ones of shape (K, V), strongest first; and whether FastICA converged.

    Restarts run on a sample of locations; the sparsest result, as in CanICA, is refined on all of them.
    """
    count = min(len(principal), principal.shape[1] - 1)
    white = _whitened(principal[:count], jobs)
    stride = white.shape[1] // _SAMPLE
    sample = _whitened(white[:, ::stride], jobs) if stride > 1 else white
    starts = np.random.default_rng(seed).standard_normal((_RESTARTS, count, count))
    attempts = thread_map(lambda start: _fast_ica(sample, start, 1)[0], starts, jobs)
    best = min(attempts, key=lambda unmixing: np.abs(unmixing.astype(np.float32) @ sample).sum())
    unmixing, converged = _fast_ica(white, best, jobs)
    maps = combine(unmixing, white, jobs)
    parts = chunks(maps.shape[1], _BLOCK)
    loadings = np.sum(thread_map(lambda part: principal[:, part] @ maps[:, part].T, parts, jobs), axis=0)
    strength = np.sum(loadings**2, axis=0)
    maps = z_scale(orient(maps[np.argsort(-strength, kind="stable")]), jobs)
    for _ in range(_CROSS_TALK_ROUNDS):
        maps = z_scale(combine(np.eye(count) - _cross_talk(maps, jobs), maps, jobs), jobs)
    return maps, converged


def _cross_talk(maps: Array, jobs: int | None) -> Array:
    """How much of each map's peaks (columns) shows in each other map's background (rows).

    FastICA forces maps to be uncorrelated, which sources that lie apart are not. Each map then holds a little of
    the others, and a mediator with no b borrows some from those with one: enough for a large cohort to confirm.
    """

    def sums(part: slice) -> Array:
        block = maps[:, part]
        is_quiet = np.abs(block) < _BACKGROUND
        ground = block * is_quiet
        peaks = block - ground
        totals = [ground.sum(axis=1), is_quiet.sum(axis=1), np.sum(block * block, axis=1)]
        return np.vstack([ground @ peaks.T, is_quiet.astype(np.float32) @ peaks.T, *totals])

    total = np.sum(thread_map(sums, chunks(maps.shape[1], _BLOCK), jobs), axis=0)
    products, overlaps = np.split(total[:-3], 2)
    ground_sums, quiet_counts, squares = total[-3:]
    covariances = products - (ground_sums / quiet_counts)[:, None] * overlaps
    leak = covariances / np.outer(quiet_counts / maps.shape[1], squares)
    return leak - np.diag(np.diag(leak))


def nilearn_canica(runs: list[Source], space: Volume, count: int, smoothing: float, seed: int) -> tuple[Array, bool]:
    """nilearn's own CanICA, unthresholded, within our mask; and whether all its restarts converged."""
    from nilearn.decomposition import CanICA
    from sklearn.exceptions import ConvergenceWarning

    mask = nib.Nifti1Image(space.mask.astype(np.uint8), space.affine)
    model = CanICA(mask=mask, n_components=count, smoothing_fwhm=smoothing or None, threshold=None, random_state=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        maps = model.fit(list(map(load_image, runs))).components_img_.get_fdata(dtype=np.float32)
    converged = not any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
    return z_scale(orient(space.masked(maps)), None), converged


def orient(maps: Array) -> Array:
    """Flip maps, in place, so that the heavy tail is positive. That flips a and b, but not ab."""
    for row in maps:
        centred = row - row.mean()
        if (centred * centred) @ centred < 0:
            row *= -1
    return maps


def z_scale(maps: Array, jobs: int | None) -> Array:
    """Centre and scale maps, in place, so that their background is about standard normal."""

    def scale(row: Array) -> None:
        step = max(row.size // _SAMPLE, 1)
        row -= median(row[::step])
        row /= robust_spread(row[::step]) or row.std() or 1

    thread_map(scale, maps, jobs)
    return maps

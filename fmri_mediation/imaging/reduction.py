"""CanICA's PCA steps, from small time by time matrices; and how many components there are."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, cosine_basis, remove
from fmri_mediation.imaging.space import Space
from fmri_mediation.parallel import chunks, thread_map

#: Longer runs are reduced in pieces, so that time grows in step with the frames.
_LONGEST_PIECE = 480
_VOXELS = 8192
#: The most that ``auto`` gives.
MOST_COMPONENTS = 150
#: Eigenvalues under this share of the largest are the rounding of float32.
_NULL = 1e-6
#: A semicircle's tenth percentile lies this many radii below its middle; the second number of radii is a safe edge.
_TENTH_PERCENTILE, _SAFE_EDGE = 0.687, 1.4
#: No location is taken to have less noise than this share of its variance.
_LEAST_NOISE = 0.02


def gram(rows: Array, jobs: int | None) -> Array:
    """rows @ rows.T, summed in float64 over fixed blocks of columns."""
    parts = chunks(rows.shape[1], 4 * _VOXELS)
    return np.sum(thread_map(lambda part: rows[:, part] @ rows[:, part].T, parts, jobs), axis=0, dtype=float)


def combine(weights: Array, rows: Array, jobs: int | None) -> Array:
    """weights @ rows, in float32."""
    out = np.empty((len(weights), rows.shape[1]), np.float32)
    weights = weights.astype(np.float32)
    thread_map(lambda part: np.matmul(weights, rows[:, part], out=out[:, part]), chunks(rows.shape[1], _VOXELS), jobs)
    return out


def leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """Up to ``count`` eigenvalues, largest first, and their vectors as rows; null ones are left out."""
    values, vectors = np.linalg.eigh(matrix)
    order = np.flatnonzero(values > _NULL * values[-1])[::-1][:count]
    return values[order], vectors[:, order].T


def estimate_dimension(covariance: Array) -> int:
    """Count the eigenvalues above the noise bulk, by factor analysis.

    The noise has its own variance in each row: rows are frequencies, so autocorrelation is not mistaken for
    signal. The bulk's width is read off its own lower quantiles, because smoothing leaves an unknown number
    of independent voxels.
    """
    variances = np.diag(covariance)
    noise = variances.copy()
    count = 0
    for _ in range(12):
        values, vectors = leading(covariance / np.sqrt(np.outer(noise, noise)), len(noise))
        for _ in range(3):
            low, middle = np.quantile(np.sqrt(values[count:]), [0.1, 0.5])
            edge = middle + _SAFE_EDGE * (middle - low) / _TENTH_PERCENTILE
            count = min(int(np.sum(np.sqrt(values) > edge)), values.size // 2)
        left = values[count:] @ vectors[count:] ** 2 / np.maximum(np.sum(vectors[count:] ** 2, axis=0), 1e-6)
        noise = np.maximum(noise * left, 1e-6 * variances)
    return count


@dataclass(frozen=True)
class PrincipalMaps:
    """One piece of a run: orthonormal principal maps, strongest first, and its estimated dimension."""

    maps: Array
    dimension: int


def reduce_run(
    data: Array, keep: Array, drift: float | None, space: Space, smoothing: float, count: int | None, jobs: int | None
) -> list[PrincipalMaps]:
    """Centre each frame; smooth, detrend and scale each location, then take principal maps. ``data`` is left as it is.

    ``drift`` is the number of slow cosines to remove for each frame; None marks images that are no time series.
    ``smoothing`` is in mm, and ``count`` is the number of components, or None to estimate it.
    """
    frames = np.flatnonzero(keep)
    pieces = np.array_split(frames, math.ceil(frames.size / _LONGEST_PIECE))
    return [_reduce(_centred_frames(data, piece, jobs), drift, space, smoothing, count, jobs) for piece in pieces]


def _centred_frames(data: Array, frames: Array, jobs: int | None) -> Array:
    """Maps are centred, so a signal common to all locations would take a dimension and give no component."""
    parts = chunks(data.shape[1], _VOXELS)
    used = np.concatenate(thread_map(lambda part: data[frames, part].any(axis=0), parts, jobs)).astype(np.float32)
    count = np.float32(np.count_nonzero(used))
    rows = np.empty((frames.size, data.shape[1]), np.float32)

    def centre(places: slice) -> None:
        for row, frame in zip(rows[places], frames[places], strict=True):
            np.subtract(data[frame], used * (data[frame].sum() / count), out=row)

    thread_map(centre, chunks(frames.size, 16), jobs)
    return rows


def _reduce(
    rows: Array, drift: float | None, space: Space, smoothing: float, count: int | None, jobs: int | None
) -> PrincipalMaps:
    n = len(rows)
    slow = 1 + min(int(n * (drift or 0)), n // 4)
    cosines = cosine_basis(n)
    if smoothing > 0:
        space.smooth(rows, smoothing, jobs)
    trends = cosines[:slow].T.astype(np.float32)

    def standardise(part: slice) -> None:
        block = remove(trends, rows[:, part])
        rows[:, part] = block / np.maximum(np.sqrt(np.einsum("tv,tv->v", block, block)), 1e-20)

    thread_map(standardise, chunks(rows.shape[1], _VOXELS // 8), jobs)
    covariance = gram(rows, jobs)
    if count:
        dimension = count
        taken = dimension
    else:
        estimate = estimate_dimension(cosines[slow:] @ covariance @ cosines[slow:].T)
        most = min(n // 3, space.size // 5, MOST_COMPONENTS)
        dimension = max(min(estimate, most), 2)
        taken = dimension + dimension // 4 + 5  # some to spare, as other pieces may ask for more
    values, vectors = leading(covariance, taken)
    maps = combine(vectors / np.sqrt(values)[:, None], rows, jobs)
    return PrincipalMaps(_in_noise_units(maps, values[:dimension], jobs), dimension)


def _in_noise_units(maps: Array, values: Array, jobs: int | None) -> Array:
    """Scale each location by its noise, as MELODIC does; scaled by its whole variance, a source's peak is flat.

    The maps are then made orthonormal again, in their order.
    """
    signal = maps[: values.size]
    explained = np.einsum("k,kv,kv->v", values.astype(np.float32), signal, signal)
    maps /= np.sqrt(np.maximum(1 - explained, _LEAST_NOISE))
    return combine(np.linalg.inv(np.linalg.cholesky(gram(maps, jobs))), maps, jobs)


def group_pca(pieces: Iterable[Array], count: int, jobs: int | None) -> Array:
    """The ``count`` strongest directions that the pieces share, by incremental PCA (Smith et al. 2014).

    No more than five times ``count`` maps are held, however many pieces there are.
    """
    held = np.empty((0, 0), np.float32)
    used = 0
    for piece in pieces:
        if used == 0:
            held = np.empty((5 * count, piece.shape[1]), np.float32)
        if used > 4 * count:
            kept = combine(leading(gram(held[:used], jobs), 3 * count)[1], held[:used], jobs)
            used = len(kept)
            held[:used] = kept
        taken = piece[:count]
        held[used : used + len(taken)] = taken
        used += len(taken)
    return combine(leading(gram(held[:used], jobs), count)[1], held[:used], jobs)

"""Which mediators lie so close together that smoothing may give them each other's signal."""

from collections.abc import Iterator

import numpy as np

from fmri_mediation.arrays import Array

#: Regions of which only the centres are known are neighbours within this many times the usual distance to the nearest
#: one, which takes in the first ring of a parcellation; but never beyond the second number of mm. Parcels that touch
#: lie closer than that in the usual atlases, so regions that are further apart have gaps between them.
_FIRST_RING, _FARTHEST = 1.5, 30.0
#: A parcel keeps at least this share of its locations, the innermost ones.
_LEAST_KEPT = 0.1


def near_centres(centres: Array) -> Array:
    """For centres of shape (K, 3), in mm. A region without a place has no neighbour."""
    distances = np.nan_to_num(np.linalg.norm(centres[:, None] - centres, axis=2), nan=np.inf)
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    usual = np.median(nearest[np.isfinite(nearest)]) if np.isfinite(nearest).any() else 0
    return distances <= min(_FIRST_RING * usual, _FARTHEST)


def kept_apart(members: list[Array], places: Array, margin: float) -> tuple[Array, Array]:
    """The locations that parcels must give up to lie ``margin`` mm apart; and the pairs that then still lie closer.

    ``members`` holds each parcel's locations, and ``places`` the mm of all locations. Both parcels of a pair give way.
    """
    members = [own[np.isfinite(places[own, 0])] for own in members]
    given_up = np.zeros(len(places), dtype=bool)
    for own, (_, distances) in zip(members, _surroundings(members, places, margin), strict=True):
        nearest = distances.min(axis=0, initial=np.inf)
        if own.size:
            innermost = np.quantile(nearest, 1 - _LEAST_KEPT, method="lower")
            given_up[own[(nearest <= margin / 2) & (nearest < innermost)]] = True
    left = [own[~given_up[own]] for own in members]
    are_near = np.zeros((len(members), len(members)), dtype=bool)
    for parcel, (others, distances) in enumerate(_surroundings(left, places, margin)):
        are_near[parcel, others] = distances.min(axis=1, initial=np.inf) < margin
    return given_up, are_near


def _surroundings(members: list[Array], places: Array, reach: float) -> Iterator[tuple[Array, Array]]:
    """For each parcel: those that may lie within reach, and how far each is from each of its locations."""
    from scipy.spatial import KDTree

    points = [places[own] for own in members]
    trees = list(map(KDTree, points))
    lows = np.array([own.min(axis=0, initial=np.inf) for own in points])
    highs = np.array([own.max(axis=0, initial=-np.inf) for own in points])
    for parcel, own in enumerate(points):
        is_near = ((lows <= highs[parcel] + reach) & (highs >= lows[parcel] - reach)).all(axis=1)
        others = np.setdiff1d(np.flatnonzero(is_near), parcel)
        distances = [trees[other].query(own, distance_upper_bound=reach)[0] for other in others]
        yield others, np.reshape(distances, (others.size, len(own)))

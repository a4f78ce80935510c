"""Which mediators lie so close together that smoothing may give them each other's signal."""

import numpy as np
from scipy import sparse

from fmri_mediation.arrays import Array
from fmri_mediation.imaging.space import Volume

#: Regions of which only the centres are known are neighbours within this many times the usual distance to the nearest
#: one, which takes in the first ring of a parcellation; but never beyond the second number of mm.
_FIRST_RING, _FARTHEST = 1.5, 40.0


def near_centres(centres: Array) -> Array:
    """For centres of shape (K, 3), in mm. A region without a place has no neighbour."""
    distances = np.nan_to_num(np.linalg.norm(centres[:, None] - centres, axis=2), nan=np.inf)
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    usual = np.median(nearest[np.isfinite(nearest)]) if np.isfinite(nearest).any() else 0
    return distances <= min(_FIRST_RING * usual, _FARTHEST)


def touching(members: list[Array], space: Volume) -> Array:
    """For each map's locations. Maps touch if they share a voxel, or a voxel's face."""
    maps = np.repeat(np.arange(len(members)), list(map(len, members)))
    locations = np.concatenate(members)
    # A last column stands for what lies outside the mask.
    shape = (len(members), space.size + 1)
    inside = sparse.csr_array((np.ones(maps.size), (maps, locations)), shape)
    around = np.column_stack([locations, space.neighbours()[locations] % shape[1]])
    reach = sparse.csr_array((np.ones(around.size), (np.repeat(maps, around.shape[1]), around.ravel())), shape)
    return ((inside @ reach.T).toarray() > 0) & ~np.eye(len(members), dtype=bool)

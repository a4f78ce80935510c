"""A cohort's effects, painted on its parcels or components, as images that other viewers open."""

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.imaging.maps import Image, MemoryImage, space_of
from fmri_mediation.record import layout
from fmri_mediation.results.data import ResultData

#: Their weights cover the brain, and so are no regions.
_NOT_PAINTED = ("patterns", "learnt pattern")


def _owners(subject: ResultData) -> Array | None:
    """For each location of the whole grid: the row of its parcel, or of the component that weighs it most; or -1."""
    if layout.PARCELS in subject.images:
        return next(subject.images[layout.PARCELS].each_map()).astype(int) - 1
    if layout.THRESHOLDED not in subject.images or subject.record.mediator_source in _NOT_PAINTED:
        return None
    owners, most = np.array(-1), np.zeros((), np.float32)
    for row, weights in enumerate(subject.images[layout.THRESHOLDED].each_map()):
        owners, most = np.where(weights > most, row, owners), np.fmax(weights, most)
    return owners


def painted_images(tables: dict[str, pd.DataFrame], subject: ResultData) -> dict[str, Image]:
    """The cohort has the mediators of this ``subject``, in their order. A network's regions have no one b or ab."""
    if (owners := _owners(subject)) is None:
        return {}
    table = tables["regions"].rename(columns={"total": "a"}) if subject.record.is_network else tables["group"]
    space = space_of(subject.images).within(owners >= 0)
    return {
        name: MemoryImage(space, table[name].fillna(0).to_numpy(np.float32)[owners[owners >= 0]][None], [])
        for name in layout.PAINTED
        if name in table
    }

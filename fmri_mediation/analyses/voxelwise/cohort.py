"""A cohort's maps, from the paths that its subjects have stored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.analyses.voxelwise.recording import cluster_test, with_maps, with_tests
from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, listed
from fmri_mediation.imaging.maps import space_of
from fmri_mediation.imaging.space import Space, whole_space
from fmri_mediation.model.voxelwise.cohort import cohort_maps
from fmri_mediation.model.voxelwise.stored import PLACE
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record import layout
from fmri_mediation.record.findings import COMPARING, MEAN
from fmri_mediation.results.data import ResultData
from fmri_mediation.settings import Settings


def refuse_other_grids(results: Mapping[str, ResultData]) -> None:
    """An atlas serves subjects on any grid, but a voxel has to be the same in all."""
    mapped = {subject: each for subject, each in results.items() if layout.VOXEL_PATHS in each.arrays}
    grids = {subject: whole_space(each.images[layout.MEAN].header).signature for subject, each in mapped.items()}
    first = next(iter(grids), "")
    if others := [subject for subject, grid in grids.items() if grid != grids[first]]:
        raise InputError(
            f"The images of subjects {listed(others)} are on another grid than those of {first}, so their voxels "
            "cannot be compared. Resample all to one grid, or run them without --voxelwise."
        )


def with_cohort_maps(combined: Combined, settings: Settings, clock: Clock) -> ResultData:
    """The result as it is, unless its subjects have stored their voxels."""
    cohort, result = combined.cohort, combined.result
    if layout.VOXEL_PATHS not in cohort.members[0].arrays:
        return result
    with clock.stage("voxelwise", "Voxelwise maps and permutations"), serial_blas():
        space = _common_space(combined)
        terms = [term for term in combined.terms if term.role in (MEAN, *COMPARING)]
        maps, unit = cohort_maps(cohort, np.flatnonzero(space.chosen), terms, cluster_test(space, settings))
    result = with_maps(result, maps.pop((MEAN, None)), unit, space, settings)
    return with_tests(result, maps, space, settings) if maps else result


def _common_space(combined: Combined) -> Space:
    """The voxels that half of the people have."""
    whole = replace(space_of(combined.result.images), is_mni=bool(combined.result.record.mni))
    counts = np.zeros(whole.size, dtype=int)
    for member in combined.cohort.members:
        counts[member.voxels(is_lasting=False)[PLACE]] += 1
    return whole.within(2 * counts >= len(combined.cohort.members))

"""One sample's voxels: their paths for a cohort, and the sample's own maps."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fmri_mediation.analyses.voxelwise.recording import UNSETTLED, cluster_test, with_estimates, with_maps
from fmri_mediation.arrays import Array
from fmri_mediation.imaging.space import Space
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.member import voxels_name
from fmri_mediation.model.paths import MAIN, PAIRS
from fmri_mediation.model.voxelwise.maps import between_people
from fmri_mediation.model.voxelwise.paths import VoxelModel, VoxelPaths
from fmri_mediation.model.voxelwise.stored import stored_voxels
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import Frames, Sample
from fmri_mediation.record import layout
from fmri_mediation.results.data import ResultData
from fmri_mediation.settings import Settings


def kept_rows(sample: Sample, level: FirstLevel) -> Array:
    """For each row that has an image: has the model kept it?"""
    return np.concatenate([run.keep[read.keep] for run, read in zip(level.main.runs, sample.series, strict=True)])


def _kept_voxels(sample: Sample, level: FirstLevel) -> Array:
    assert sample.voxels is not None
    is_kept = kept_rows(sample, level)
    return sample.voxels() if is_kept.all() else sample.voxels()[is_kept]


def _model(level: FirstLevel, is_lasting: bool, settings: Settings) -> VoxelModel:
    models = level.lasting if is_lasting else level.models
    moderated = models[PAIRS].moderated if PAIRS in models else None
    return VoxelModel(models[MAIN], level.whole_brain(is_lasting), moderated, settings.jobs)


def _parts(level: FirstLevel) -> dict[int | None, tuple[FirstLevel, list[bool]]]:
    """All the data, and then each session by its place; with which of the runs each has."""
    labels = [run.session for run in level.runs]
    sessions = [(own, [label == own.runs[0].session for label in labels]) for own in level.sessions]
    return {None: (level, [True] * len(labels)), **dict(enumerate(sessions))}


def _stored(
    result: ResultData, paths: dict[str, list[VoxelPaths]], space: Space, is_tested: Array | slice = slice(None)
) -> ResultData:
    """``paths`` has the slabs of each array, by its name."""
    arrays = {}
    for name, slabs in paths.items():
        places = np.split(np.flatnonzero(space.chosen), np.cumsum([slab.unit.size for slab in slabs])[:-1])
        arrays[name] = np.concatenate(list(map(stored_voxels, slabs, places)))[is_tested]
    has_settled = all(slab.converged for slabs in paths.values() for slab in slabs)
    return replace(result, arrays={**result.arrays, **arrays}).extended(notes=[] if has_settled else [UNSETTLED])


def with_trial_voxels(
    result: ResultData, sample: Sample, level: FirstLevel, space: Space, settings: Settings
) -> ResultData:
    """For one person of a table, who has one image a trial."""
    voxels = _kept_voxels(sample, level)
    lengths = [run.keep.sum() for run in level.main.runs]
    paths = {}
    with serial_blas():
        for session, (own, has_run) in _parts(level).items():
            rows = voxels if session is None else voxels[np.repeat(has_run, lengths)]
            paths[voxels_name(False, session)] = [_model(own, False, settings).of_rows(rows, with_errors=False)]
    return _stored(result, paths, space)


def _with_frame_voxels(result: ResultData, frames: Frames, level: FirstLevel, settings: Settings) -> ResultData:
    paths: dict[str, list[VoxelPaths]] = {}
    for slab in frames.slabs():
        for session, (own, has_run) in _parts(level).items():
            for is_lasting, to_rows in zip((False, True), frames.to_rows, strict=False):
                values, to_own_rows = (list(compress(each, has_run)) for each in (slab, to_rows))
                found = _model(own, is_lasting, settings).of_frames(values, to_own_rows)
                paths.setdefault(voxels_name(is_lasting, session), []).append(found)
    result = _stored(result, paths, frames.space, frames.is_tested)
    return with_estimates(result, result.arrays[layout.VOXEL_PATHS], frames.space.within(frames.is_tested))


def with_voxels(result: ResultData, sample: Sample, level: FirstLevel, settings: Settings) -> ResultData:
    """A subject of ``run`` gets the maps of estimates. One image a row gives tests too."""
    with serial_blas():
        if sample.frames:
            return _with_frame_voxels(result, sample.frames, level, settings)
        space, voxels = sample.mediators.space, _kept_voxels(sample, level)
        assert space is not None
        model = _model(level, False, settings)
        paths = model.of_rows(voxels)
        shared = model.shared[0] if model.shared else None
        maps = between_people(level.main.runs[0], shared, voxels, paths, cluster_test(space, settings))
    return with_maps(_stored(result, {layout.VOXEL_PATHS: [paths]}, space), maps, paths.unit, space, settings)

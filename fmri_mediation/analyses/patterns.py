"""``--patterns learn``: each person's images, scored by a pattern from everyone else, become the one mediator."""

from dataclasses import replace

import numpy as np

from fmri_mediation.analyses.subject import first_level_of
from fmri_mediation.analyses.voxelwise.subject import kept_rows
from fmri_mediation.arrays import Array, digest
from fmri_mediation.errors import InputError, naming, percent
from fmri_mediation.estimate import Estimate
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.maps import MemoryImage
from fmri_mediation.imaging.summary import MapSummary
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.voxelwise.overlap import overlap_p
from fmri_mediation.model.voxelwise.paths import Regressors, VoxelModel
from fmri_mediation.model.voxelwise.pattern import DRAWS, STABLE, PatternModel
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import People, Sample
from fmri_mediation.record import layout
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.series import by_run
from fmri_mediation.settings import Settings

#: The jackknife of fewer people says too little of the error.
_LEAST_PEOPLE = 6
_LEARNING = (
    "The mediator was the response of a learnt pattern. A voxel's weight was the geometric mean of its standardised a "
    "and b, with the sign of a, or zero if its ab lacked the prevailing sign. Each person's images were scored by the "
    f"weights from the other people. Weights that kept their sign in {percent(STABLE)} of {DRAWS} bootstrap samples of "
    "the people were called stable."
)


def with_learnt_pattern(data: Sample | People, settings: Settings) -> Sample | People:
    """Until now the one mediator has been the mean over the mask."""
    with serial_blas():
        if isinstance(data, People):
            return _within_people(data, settings)
        level = first_level_of(data, settings)
        everyone, is_used = _voxels(data), kept_rows(data, level)
        voxels = everyone[is_used]
        paths = VoxelModel(level.main, jobs=settings.jobs).of_rows(voxels)
        run, shared = level.main.runs[0], level.whole_brain()
        model = _checked(PatternModel.between_people(voxels, Regressors.of(run, shared[0] if shared else None), paths))
        # A row that is left out as wild has had no part in any weights.
        left_out = np.where(is_used, np.cumsum(is_used) - 1, -1)
        scores = np.array([image @ model.weights(place) for image, place in zip(everyone, left_out, strict=True)])
        plain = PatternModel.between_people(voxels, Regressors.of(run), paths).overlap
        return _described(_with_scores(data, scores), model, plain, settings)


def _within_people(people: People, settings: Settings) -> People:
    each_person = []
    for person, sample in people.samples.items():
        with naming(f"Subject {person}"):
            level = first_level_of(sample, settings)
        voxels = _voxels(sample)[kept_rows(sample, level)]
        model_of_voxels = VoxelModel(level.main, level.whole_brain(), jobs=settings.jobs)
        each_person.append(model_of_voxels.of_rows(voxels, with_errors=False))
    families = people.known(people.samples).families
    model = _checked(PatternModel.within_people(each_person, families))
    plain = PatternModel.within_people([paths.plain for paths in each_person], families).overlap
    whole = _described(people.whole, model, plain, settings)
    samples = {}
    for (person, sample), family in zip(people.samples.items(), model.families, strict=True):
        scored = _with_scores(sample, _voxels(sample) @ model.weights(family))
        samples[person] = replace(scored, about=whole.about, mediators=whole.mediators)
    return replace(people, whole=whole, samples=samples)


def _checked(model: PatternModel) -> PatternModel:
    if model.family_count < _LEAST_PEOPLE:
        raise InputError(f"--patterns learn needs {_LEAST_PEOPLE} people or families. Give more, or fixed weight maps.")
    return model


def _voxels(sample: Sample) -> Array:
    assert sample.voxels is not None
    return sample.voxels()


def _with_scores(sample: Sample, scores: Array) -> Sample:
    """``scores`` are those of the kept rows, run after run."""
    each_run = zip(sample.series, by_run(sample.series, scores), strict=True)
    series = [run.with_mediators(np.column_stack([own, run.mediators[:, 1:]])) for run, own in each_run]
    return replace(sample, series=series)


def _described(sample: Sample, model: PatternModel, plain_overlap: Estimate, settings: Settings) -> Sample:
    """With the maps of the pattern that all the people give."""
    space, names = sample.mediators.space, sample.mediators.names
    assert space is not None
    weights = model.weights()[None]
    stability = model.stability(Options.of(settings).stream(Purpose.RESAMPLES))
    stable = weights * (stability >= STABLE)
    shown = Components(stable if stable.any() else weights, names, "patterns", digest(weights), [])
    summary = MapSummary(space, shown, np.array([[-1, 1]]) * np.abs(shown.maps[shown.maps != 0]).min(initial=np.inf))
    images = {
        layout.COMPONENTS: MemoryImage(space, weights, names),
        layout.THRESHOLDED: MemoryImage(space, stable, names),
        layout.STABILITY: MemoryImage(space, stability[None].astype(np.float32), []),
    }
    overlap = model.overlap
    found = {
        "ab_overlap": float(overlap.value),
        "p_overlap": overlap_p(overlap, plain_overlap),
        "stable_weights": int(np.count_nonzero(stable)),
    }
    mediators = replace(
        sample.mediators,
        table=summary.table.assign(**found),
        images=sample.mediators.images | images,
        clusters=summary.clusters if stable.any() else None,
    )
    about = sample.about.model_copy(
        update={"mediator_source": "learnt pattern", "components_fingerprint": shown.fingerprint}
    )
    return replace(sample, mediators=mediators, about=about, steps=[*sample.steps, step(Stage.VARIABLES, _LEARNING)])

"""``--voxelwise``: every voxel as the one mediator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.imaging.maps import Image, MemoryImage
from fmri_mediation.imaging.space import Space, Volume
from fmri_mediation.imaging.summary import placed
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.voxelwise.maps import (
    Clusters,
    ClusterTest,
    Maps,
    PeoplesVoxels,
    between_people,
    within_people,
)
from fmri_mediation.model.voxelwise.paths import VoxelPaths, voxel_paths
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import People, Sample
from fmri_mediation.record.facts import VoxelwiseFacts
from fmri_mediation.record.findings import COMPARING
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.settings import Settings
from fmri_mediation.settings.options import ALPHA

_UNSETTLED = Note("unconverged", "In some voxels the robust fit did not settle, so their values are approximate.")
_TESTS = "Each voxel's a, b and ab were regressed on the tested columns too, with one correction for each map."


def kept_rows(sample: Sample, level: FirstLevel) -> Array:
    """For each row that has an image: has the model kept it?"""
    return np.concatenate([run.keep[read.keep] for run, read in zip(level.main.runs, sample.series, strict=True)])


def _kept_voxels(sample: Sample, level: FirstLevel) -> Array:
    assert sample.voxels is not None
    is_kept = kept_rows(sample, level)
    return sample.voxels() if is_kept.all() else sample.voxels()[is_kept]


def _cluster_test(space: Space | None, settings: Settings) -> ClusterTest:
    neighbours = space.neighbours() if isinstance(space, Volume) else None
    rng = Options.of(settings).stream(Purpose.PERMUTATIONS)
    return ClusterTest(neighbours, settings.cluster_p, settings.permutations, rng, settings.jobs)


def sample_voxels(result: ResultData, sample: Sample, level: FirstLevel, settings: Settings) -> ResultData:
    space = sample.mediators.space
    voxels = _kept_voxels(sample, level)
    with serial_blas():
        shared = level.whole_brain
        paths = voxel_paths(level.main, voxels, settings.jobs, shared)
        maps, clusters = between_people(
            level.main.runs[0], shared[0] if shared else None, voxels, paths, _cluster_test(space, settings)
        )
    return _with_maps(result, maps, clusters, space, paths.converged, settings)


def cohort_voxels(combined: Combined, people: People, levels: dict[str, FirstLevel], settings: Settings) -> ResultData:
    """One person's images are in memory at a time, where the reader can manage that."""
    space, cohort = people.whole.mediators.space, combined.cohort
    mean, *others = combined.terms
    compared = [term for term in others if term.role in COMPARING]
    has_sessions = any(term.people is not None for term in compared)
    each, each_session = [], []
    with serial_blas():
        for person, level in levels.items():
            values = _kept_voxels(people.samples[person], level)
            each.append(_own_paths(level, values, settings))
            if has_sessions:
                labels = np.concatenate([np.full(run.keep.sum(), run.session) for run in level.main.runs])
                parts = (_own_paths(own, values[labels == own.runs[0].session], settings) for own in level.sessions)
                each_session += list(parts) or each[-1:] * len(level.facts.sessions)
        voxels = [
            PeoplesVoxels.of(own, model.scales[[0, -1]], model.spreads.values[-1])
            for own, model in [(each, cohort), *([(each_session, cohort.sessions)] if has_sessions else [])]
        ]
        test = _cluster_test(space, settings)
        maps, clusters = within_people(voxels[0], mean, test)
        tested = {term.name: within_people(voxels[term.people is not None], term, test) for term in compared}
    result = _with_maps(combined.result, maps, clusters, space, all(paths.converged for paths in each), settings)
    return _with_tests(result, tested, space, settings) if tested and space else result


def _own_paths(level: FirstLevel, voxels: Array, settings: Settings) -> VoxelPaths:
    return voxel_paths(level.main, voxels, settings.jobs, level.whole_brain, with_errors=False)


def _with_tests(
    result: ResultData, tested: dict[str, tuple[Maps, Clusters]], space: Space, settings: Settings
) -> ResultData:
    """The maps of ``--test`` have one volume a term, and a table counts what passes in each."""
    rows = []
    volumes: dict[str, list[Array]] = {}
    for volume, (term, (maps, clusters)) in enumerate(tested.items(), 1):
        own = maps.effects | {"cluster_p": np.append(clusters.p, 1)[clusters.labels]}
        for quantity, p in maps.chances.items():
            suffix, q = "" if quantity == "ab" else f"_{quantity}", benjamini_hochberg(p)
            own |= {f"p{suffix}": p, f"q{suffix}": q}
            passes = q <= settings.fdr
            counts = {"voxels": passes.sum(), "higher": np.sum(maps.effects[quantity][passes] > 0)}
            counts["clusters"] = np.sum(clusters.p <= ALPHA) if quantity == "ab" else np.nan
            rows.append({"term": term, "volume": volume, "quantity": quantity, **counts, "q": np.nanmin(q, initial=1)})
        for name, values in own.items():
            volumes.setdefault(name, []).append(values)
    images = {
        f"voxelwise_test_{name}": MemoryImage(
            space, np.array(each, np.float32), list(tested), background=float(name not in ("a", "b", "ab"))
        )
        for name, each in volumes.items()
    }
    result = result.extended([step(Stage.TESTS, _TESTS)], tables={"voxelwise_tests": pd.DataFrame(rows)})
    return replace(result, images={**result.images, **images})


def _with_maps(
    result: ResultData, maps: Maps, clusters: Clusters, space: Space | None, converged: bool, settings: Settings
) -> ResultData:
    assert space is not None
    p, q = maps.chances["ab"], maps.q
    facts = VoxelwiseFacts(
        tested=int(np.isfinite(p).sum()),
        discoveries=int(np.sum(q <= settings.fdr)),
        least_q=np.nanmin(q, initial=1),
        uncorrected=int(np.sum(p < settings.cluster_p)),
        threshold=settings.cluster_p,
        permutations=settings.permutations,
        has_clusters=isinstance(space, Volume),
        in_standard_deviations=True,
    )
    steps = _steps(facts, result.record.is_group, settings)
    tables = {"voxelwise_clusters": _cluster_table(maps, clusters, space)}
    result = result.extended(steps, [] if converged else [_UNSETTLED], tables, voxelwise=facts)
    return replace(result, images={**result.images, **_images(maps, clusters, space, result.record)})


def _steps(facts: VoxelwiseFacts, is_within_people: bool, settings: Settings) -> list[Step]:
    if is_within_people:
        test = "in each subject, and the mean of their ab was tested as the other mediators' was"
        shuffling = f"flips of the signs of the {'families' if settings.family else 'subjects'}' maps"
    else:
        test = "with the larger p-value of a and b as that of ab"
        shuffling = "permutations of the treatment's and of the outcome's residuals (Freedman & Lane, 1983)"
    regression = "robust regression (Huber, 1981)" if settings.robust else "least squares"
    where = " within a mask" if settings.mask else ""
    sentences = [
        f"Each of {facts.tested:,} voxels{where} was also fitted as the only mediator, by {regression}, {test}, at a "
        f"false discovery rate of {percent(settings.fdr)} (Benjamini & Hochberg, 1995)."
    ]
    if settings.holds_others:
        sentences.append(
            "A voxel's b held fixed the mean of the brain's typical voxels; its pathway had to pass without that too."
        )
    if facts.has_clusters:
        sentences.append(
            f"Clusters of voxels with p < {facts.threshold:g} were compared in size with the largest cluster in each "
            f"of {facts.permutations:,} {shuffling}."
        )
    return [step(Stage.TESTS, sentence) for sentence in sentences]


def _images(maps: Maps, clusters: Clusters, space: Space, record: Record) -> dict[str, Image]:
    """Outside the mask, effects are 0 and p-values are 1."""
    assert record.treatment_unit and record.outcome_unit
    to_original = {
        "a": maps.unit / record.treatment_unit,
        "b": record.outcome_unit / maps.unit,
        "ab": record.outcome_unit / record.treatment_unit,
    }
    effects = maps.effects | {f"{name}_original": values * to_original[name] for name, values in maps.effects.items()}
    chances = {
        "p_a": maps.chances["a"],
        "p_b": maps.chances["b"],
        "p": maps.chances["ab"],
        "q": maps.q,
        "cluster_p": np.append(clusters.p, 1)[clusters.labels],
    }
    return {
        f"voxelwise_{name}": MemoryImage(space, values[None].astype(np.float32), [], background=float(name in chances))
        for name, values in (effects | chances).items()
    }


def _cluster_table(maps: Maps, clusters: Clusters, space: Space) -> pd.DataFrame:
    """From the largest cluster down. A peak is the voxel with the largest ab."""
    ab = maps.effects["ab"]
    voxels = pd.DataFrame(maps.effects | {"q": maps.q, "size": np.abs(ab)})
    is_member = clusters.labels >= 0
    members = voxels[is_member].groupby(clusters.labels[is_member])
    peaks = members["size"].idxmax().to_numpy(dtype=int)
    columns = {
        "voxels": members.size().to_numpy(),
        "cluster_p": clusters.p,
        "q": members["q"].min().to_numpy(),
        **{path: members[path].mean().to_numpy() for path in maps.effects},
        "peak_value": ab[peaks],
    }
    table = pd.DataFrame(columns | placed(space.coordinates[peaks], space.is_mni))
    return table.sort_values("voxels", ascending=False, kind="stable", ignore_index=True)

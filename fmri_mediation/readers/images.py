"""Signals from images: the mediators by dual regression on maps, and the outcome as a region's mean."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.atlases import atlas_path, is_table, label_table, with_networks
from fmri_mediation.datasets.images import open_image
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.execution.cache import Cache, Entry, file_stamp, stage_key
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.extraction import region_mean, regression_sums, responses
from fmri_mediation.imaging.maps import Image, MemoryImage
from fmri_mediation.imaging.reduction import MOST_COMPONENTS
from fmri_mediation.imaging.region import Region, find_region, margin_for
from fmri_mediation.imaging.space import Space, Surface, whole_space
from fmri_mediation.imaging.stacks import Matrix, Stack
from fmri_mediation.imaging.summary import EDGE_REACH, MapSummary, cutoffs_of
from fmri_mediation.imaging.survey import Survey, survey
from fmri_mediation.names import choose
from fmri_mediation.readers.earlier_maps import EarlierMaps
from fmri_mediation.readers.patterns import Patterns
from fmri_mediation.readers.questions import Place
from fmri_mediation.readers.sample import Mediators, Signals
from fmri_mediation.readers.spheres import Spheres
from fmri_mediation.readers.stages import Stages, ica_components
from fmri_mediation.readers.supplied_maps import SuppliedMaps
from fmri_mediation.record import layout
from fmri_mediation.record.facts import MediatorFacts, OutcomeFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Part, Span, Stage, Step, step
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source


@dataclass(frozen=True)
class Shared:
    """What a cohort has in common when no maps are supplied.

    Attributes
    ----------
    mask : packed bits, or None
        The cohort's brain on the whole grid.
    members, count : str or None, int
        How many subjects there are, with a digest of who they are; and their number alone.
    ica : str or None
        The cache key of their ICA, once it is done.
    """

    mask: Array | None = None
    members: str | None = None
    count: int = 1
    ica: str | None = None


@dataclass(frozen=True)
class MelodicSearch:
    """Where a MELODIC folder may lie, for which task; and the space that the files' names give."""

    places: tuple[Path, ...] = ()
    task: str = ""
    space: str | None = None


class ImageSignals:
    """The stacks of one analysis, checked from their headers and first frames."""

    def __init__(
        self,
        stacks: list[Stack],
        outcomes: list[Place],
        search: MelodicSearch,
        shared: Shared | None,
        settings: Settings,
        cache: Cache,
        clock: Clock,
    ) -> None:
        self.stacks = stacks
        self.shared = shared or Shared()
        self.settings = settings
        self.cache = cache
        self.clock = clock
        whole = whole_space(stacks[0].images[0], search.space, settings.mni, settings.surfaces)
        self.seen = self._survey(whole)
        inside = self.seen.inside
        if self.shared.mask is not None:
            inside = np.unpackbits(self.shared.mask, count=inside.size).astype(bool)
        earlier = EarlierMaps.of_result(settings.maps, whole) if settings.maps else None
        self.space = whole.within(earlier.mask(whole, inside) if earlier else inside)
        margin = margin_for(self.seen.smoothness) if settings.margin is None else settings.margin
        self.regions = {spec: find_region(spec, settings.radius, margin, self.space, self.seen) for spec in outcomes}
        self.supplied = earlier or self._supplied(whole, search)
        self.stages = Stages(stacks, self.space, settings, cache, clock)
        self._check_options(alone=shared is None)

    def _supplied(self, whole: Space, search: MelodicSearch) -> Patterns | Spheres | SuppliedMaps | None:
        settings = self.settings
        if settings.patterns:
            return Patterns.find(settings, self.space)
        if settings.atlas and is_table(table := atlas_path(settings.atlas)):
            return Spheres.find(table, settings.radius, whole)
        return SuppliedMaps.find(settings, self.space, list(search.places), search.task)

    def _survey(self, whole: Any) -> Survey:
        mask = self.settings.mask

        def compute() -> Entry:
            seen = survey(self.stacks, whole, open_image(mask) if mask else None, self.settings.jobs)
            masks = np.packbits(list(seen.masks.values()), axis=1)
            return {"masks": masks, "mean": seen.mean, "smoothness": np.array(seen.smoothness)}

        files = [[*(image.path for image in stack.images), stack.mask] for stack in self.stacks] + [[mask]]
        stamps = [[file_stamp(path) for path in paths if path] for paths in files]
        entry = self.cache.recall(stage_key("survey", stamps, *(stack.choice for stack in self.stacks)), compute)
        masks = np.unpackbits(entry["masks"], axis=1, count=whole.size).astype(bool)
        by_name = {stack.name: inside for stack, inside in zip(self.stacks, masks, strict=True)}
        return Survey(whole, by_name, entry["mean"], float(entry["smoothness"]))

    def _check_options(self, alone: bool) -> None:
        settings = self.settings
        first = self.space.reference
        if self.supplied:
            choose(settings.mediators, self.supplied.names, "--mediators")
            return
        if settings.ica == "nilearn" and first.is_cifti:
            raise InputError(f"{first.path}: nilearn's CanICA reads no CIFTI. Drop --ica nilearn.")
        frames = sum(int(stack.keep.sum()) for stack in self.stacks)
        if alone and (settings.components or 0) > max(frames // 2, MOST_COMPONENTS):
            raise InputError(
                f"{first.path}: {frames} frames cannot give {settings.components} components. Ask for at most "
                f"{max(frames // 2, MOST_COMPONENTS)}, or for --components auto."
            )

    def files(self, outcome: Place | None) -> list[Source]:
        """The inputs beside the stacks' own files."""
        files: list[Source] = [*self.settings.surfaces, *(self.supplied.files if self.supplied else ())]
        files += self.regions[outcome].files if outcome else []
        return [*files, self.settings.mask] if self.settings.mask else files

    def notes(self, outcome: Place | None) -> list[Note]:
        notes = [*self.space.notes, *self.seen.notes, *(self.supplied.notes if self.supplied else ())]
        return notes + self.regions[outcome].notes if outcome else notes

    def describe(self, outcome: Place | None) -> list[str]:
        """For ``--dry-run``. Supplied maps are read, so that what is wrong with them shows now."""
        if self.supplied:
            self._described(self.regions[outcome] if outcome else None)
            mediators = self.supplied.description
        elif self.settings.components:
            mediators = f"CanICA, {self.settings.components} components"
        else:
            mediators = "CanICA, components estimated from the data"
        lines = [f"mediators: {mediators}; {'in' if self.space.is_mni else 'not in'} MNI space"]
        if outcome:
            region = self.regions[outcome]
            lines.insert(
                0, f"outcome: {region.label}, {region.inside.sum()} of {self.space.size:,} locations in the mask"
            )
        return lines

    @cached_property
    def _all_components(self) -> Components:
        if self.supplied:
            with self.clock.stage("maps", "Reading the maps"):
                return self.supplied.components(self.space, self.cache.checksum, self.settings.jobs)
        if self.shared.ica is None:
            return self.stages.ica()
        entry = self.cache.load(self.shared.ica)
        if entry is None:
            raise OSError(f"{self.cache.folder}: the cohort's ICA is gone. Every worker must see this folder")
        return ica_components(entry, self.settings.components)

    @cached_property
    def _chosen(self) -> Array | slice:
        """Dual regression uses every map; ``--mediators`` then keeps some."""
        names = self._all_components.names
        if not self.settings.mediators:
            return slice(None)
        wanted = choose(self.settings.mediators, self.supplied.names if self.supplied else names, "--mediators")
        chosen = np.isin(names, wanted)
        if not chosen.any():
            raise InputError(f"--mediators chooses only parcels outside the brain mask: {listed(wanted)}.")
        return chosen

    @cached_property
    def _summary(self) -> MapSummary:
        everything = self._all_components
        chosen = self._chosen
        components = replace(
            everything,
            maps=everything.maps[chosen],
            names=np.array(everything.names, dtype=object)[chosen].tolist(),
            coverage=None if everything.coverage is None else everything.coverage[chosen],
        )
        if self.settings.mediators:
            components = replace(components, fingerprint=digest(everything.fingerprint, self.settings.mediators))
        key = stage_key("cutoffs", components.fingerprint, components.source, self.space.signature, self.space.chosen)
        entry = self.cache.recall(key, lambda: {"cutoffs": cutoffs_of(components, self.settings.jobs)})
        return MapSummary(self.space, components, entry["cutoffs"])

    @cached_property
    def _sums(self) -> tuple[list[Entry], list[list[Entry]]]:
        return self.stages.sums(self._all_components, list(self.regions.values()))

    @cached_property
    def _images(self) -> dict[str, Image]:
        """The images that every question shares."""
        components = self._summary.components
        whole = self.seen.whole
        mean = self.seen.mean.copy()
        mean[self.space.chosen] = np.mean([entry["mean"] for entry in self._sums[0]], axis=0)
        images: dict[str, Image] = {
            layout.COMPONENTS: MemoryImage(self.space, components.maps, components.names),
            layout.THRESHOLDED: MemoryImage(self.space, components.maps, components.names, self._summary.cutoffs),
            layout.MEAN: MemoryImage(whole, mean[None], []),
        }
        if isinstance(whole, Surface):
            images[layout.COORDINATES] = MemoryImage(whole, whole.places.T, ["x", "y", "z"])
        return images

    def extract(self, outcome: Place | None) -> Signals:
        region = self.regions[outcome] if outcome else None
        wholes, zones = self._sums
        sums = [entry["sums"] for entry in wholes]
        outcomes = None
        if outcome:
            own = [each[list(self.regions).index(outcome)] for each in zones]
            outcomes = [entry["outcome"] for entry in own]
            if not self.settings.follows_paper:
                sums = [whole - entry["sums"] for whole, entry in zip(sums, own, strict=True)]
        values = [responses(each, self._all_components)[:, self._chosen] for each in sums]
        with self.clock.stage("maps", "Describing the components"):
            mediators, notes = self._described(region)
            masks = {"brain": np.ones(self.space.size, dtype=bool)}
            if region:
                masks |= {"outcome": region.inside, "outcome and margin": region.zone}
            images = self._images | {layout.MASKS: MemoryImage(self.space, np.array(list(masks.values())), list(masks))}
        self.cache.keep_recalled()
        return Signals(
            replace(mediators, images=images),
            self._facts(),
            values,
            self._outcome_facts(region) if region else None,
            outcomes,
            [entry["global"] for entry in wholes],
            self._steps(mediators, region),
            notes + self._lost_notes(wholes),
        )

    def stack_means(self) -> tuple[Array, Array]:
        """What centring has taken from each stack's mediators and global signal, beyond the mean of all stacks."""
        wholes = self._sums[0]
        means = np.array([entry["mean"] for entry in wholes])
        valid = ~np.any([entry["lost"] for entry in wholes], axis=0)
        matrix = Matrix((means - means.mean(axis=0)) * valid, means.mean(axis=0), valid)
        components = self._all_components
        sums = regression_sums(matrix, components.maps, components.are_independent, self.settings.jobs)
        return responses(sums, components)[:, self._chosen], region_mean(matrix)

    def _described(self, region: Region | None) -> tuple[Mediators, list[Note]]:
        summary = self._summary
        components = summary.components
        names = np.array(components.names, dtype=object)
        table = summary.table
        notes = list(components.notes)
        excluded = np.zeros(len(names), dtype=bool)
        on_edge = None
        if region:
            overlaps = summary.overlaps(region)
            on_edge = ~overlaps & (summary.reach(region) > EDGE_REACH)
            leaves_out = not self.settings.follows_paper
            excluded = overlaps & leaves_out
            if excluded.all():
                raise InputError(
                    f"Every map lies in the outcome region {region.label} or its margin, so no mediator is left. "
                    "Choose a smaller --radius or --outcome."
                )
            if overlaps.any():
                fate = (
                    "kept out of the model"
                    if leaves_out
                    else "kept in, as in the paper; a pathway through it is circular"
                )
                notes.append(
                    Note(
                        "outcome-in-mediator",
                        f"The outcome region's own signal is in {listed(names[overlaps])}, which is {fate}.",
                    )
                )
        table = table.assign(overlaps_outcome=overlaps if region else False)
        if self.settings.atlas:
            table = with_networks(table, components.names, label_table(atlas_path(self.settings.atlas)))
        if components.coverage is not None:
            uncovered = components.coverage < self.settings.least_coverage
            notes += _coverage_notes(names, components.coverage, uncovered, self.settings.least_coverage)
            excluded = excluded | uncovered
        absent = sorted(set(self.supplied.names) - set(self._all_components.names)) if self.supplied else []
        return Mediators(
            components.names, table, excluded, {}, on_edge, summary.clusters, self.space, absent, summary.neighbours
        ), notes

    def _facts(self) -> MediatorFacts:
        return MediatorFacts(
            mediator_source=self._summary.components.source,
            components_fingerprint=self._summary.components.fingerprint,
            mni=self.space.is_mni,
            mask_locations=self.space.size,
            on_surface=self.space.reference.is_cifti,
        )

    def _outcome_facts(self, region: Region) -> OutcomeFacts:
        return OutcomeFacts(
            outcome=region.label,
            outcome_centre=region.centre.round(3).tolist() if np.isfinite(region.centre).all() else None,
            outcome_margin=region.margin,
            outcome_radius=region.radius,
            outcome_locations=int(region.inside.sum()),
            outcome_coverage=region.coverage,
            outcome_checksum=self.cache.checksum(region.files[0]) if region.files else None,
        )

    def _steps(self, mediators: Mediators, region: Region | None) -> list[Step]:
        count = len(mediators.names)
        chosen = ", chosen in advance" if self.settings.mediators else ""
        if self.supplied:
            steps = self.supplied.steps(count, chosen)
        else:
            steps = self.stages.ica_steps(count, chosen, self.shared.count)
        sentences: list[list[Part]] = []
        if self._all_components.are_independent:
            sentences.append(
                ["Each mediator's values came from a regression of each image on all maps (dual regression)."]
            )
            sentences.append(
                ["For display, maps were thresholded by a Gaussian and Gamma mixture at a posterior of 0.5."]
            )
        if region and not self.settings.follows_paper:
            margin = Span.of(region.margin)
            sentences.append(
                ["The outcome region and a margin of ", margin, " mm around it were left out of the mediators."]
            )
            if own := int(mediators.table["overlaps_outcome"].sum()):
                sentences.append(
                    ["Of the maps, ", Span.of(own), " held that region's own signal and stayed out of the model."]
                )
        if self.space.is_mni:
            sentences.append(["Peaks were named from the Harvard-Oxford atlas (Desikan et al., 2006)."])
        return steps + [step(Stage.VARIABLES, *parts) for parts in sentences]

    def _lost_notes(self, wholes: list[Entry]) -> list[Note]:
        return [
            Note(
                "lost-locations",
                f"In {stack.name}, {entry['lost'].sum():,} of {self.space.size:,} locations in the mask are constant "
                "or hold NaN, and are left out.",
            )
            for stack, entry in zip(self.stacks, wholes, strict=True)
            if entry["lost"].any()
        ]


def _coverage_notes(names: Array, coverage: Array, uncovered: Array, least: float) -> list[Note]:
    if uncovered.all():
        raise InputError(
            f"No map has {least:.0%} of its voxels in the brain mask; the best has {coverage.max():.0%}. Check "
            "that the maps are in the runs' space, or lower --least-coverage."
        )
    if not uncovered.any():
        return []
    shown = listed(
        (f"{name} ({share:.0%})" for name, share in zip(names[uncovered], coverage[uncovered], strict=True)), 6
    )
    return [
        Note(
            "parcels-uncovered",
            f"{counted(uncovered.sum(), 'parcel')} with under {least:.0%} of their voxels in the brain mask, kept out "
            f"of the model: {shown}.",
        )
    ]

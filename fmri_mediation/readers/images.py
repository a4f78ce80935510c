"""Signals from images: the mediators by dual regression on maps, and the outcome as a region's mean."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.atlases import atlas_path, is_table, label_table, with_networks
from fmri_mediation.datasets.images import open_image
from fmri_mediation.errors import InputError, counted, listed, percent
from fmri_mediation.execution.cache import Cache, Entry, file_stamp, stage_key
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.extraction import region_mean, regression_sums, responses
from fmri_mediation.imaging.maps import Image, MemoryImage, geometry_of
from fmri_mediation.imaging.reduction import MOST_COMPONENTS
from fmri_mediation.imaging.region import Region, Zone, find_region, margin_for
from fmri_mediation.imaging.space import Space, whole_space
from fmri_mediation.imaging.stacks import Matrix, Stack
from fmri_mediation.imaging.summary import EDGE_REACH, MapSummary, cutoffs_of
from fmri_mediation.imaging.survey import Survey, survey
from fmri_mediation.names import choose
from fmri_mediation.readers.earlier_maps import EarlierMaps
from fmri_mediation.readers.patterns import Patterns
from fmri_mediation.readers.questions import Place
from fmri_mediation.readers.sample import Frames, Mediators, Signals
from fmri_mediation.readers.spheres import Spheres
from fmri_mediation.readers.stages import Stages, ica_components
from fmri_mediation.readers.supplied_maps import SuppliedMaps
from fmri_mediation.record import layout
from fmri_mediation.record.facts import MediatorFacts, OutcomeFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Part, Span, Stage, Step, step
from fmri_mediation.series import WHOLE_BRAIN
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import SUPPLIED, refuse_combinations
from fmri_mediation.sources import Source

#: A mask, or the parcels of an atlas, stand for the whole brain if they take over this share of it.
_MOST_OF_BRAIN = 0.5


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
        self.seen = self._survey(whole, settings.mask)
        inside = self.seen.inside
        if self.shared.mask is not None:
            inside = np.unpackbits(self.shared.mask, count=inside.size).astype(bool)
        earlier = EarlierMaps.of_result(settings.maps, whole) if settings.maps else None
        self.space = whole.within(earlier.mask(whole, inside) if earlier else inside)
        self.margin = margin_for(self.seen.smoothness) if settings.margin is None else settings.margin
        self.regions = {
            spec: find_region(spec, settings.radius, self.margin, self.space, self.seen) for spec in outcomes
        }
        self.supplied = earlier or self._supplied(whole, search)
        self.stages = Stages(stacks, self.space, self._brain(whole), settings, cache, clock)
        self._check_options(alone=shared is None)

    def _supplied(self, whole: Space, search: MelodicSearch) -> Patterns | Spheres | SuppliedMaps | None:
        settings = self.settings
        if settings.patterns:
            return Patterns.find(settings, self.space)
        if settings.atlas and is_table(table := atlas_path(settings.atlas)):
            return Spheres.find(table, settings.radius, whole)
        return SuppliedMaps.find(settings, self.space, list(search.places), search.task)

    def _survey(self, whole: Any, mask: Source | None) -> Survey:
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

    def _brain(self, whole: Space) -> Space:
        """Where the shared signal is measured. The mean of a small mask would be the signal that is sought there."""
        if not (self.settings.mask and self.settings.holds_others):
            return self.space
        with suppress(InputError):  # the images may show no brain of their own
            brain = self._survey(whole, None).inside | self.space.chosen
            if self.space.size < _MOST_OF_BRAIN * brain.sum():
                return whole.within(brain)
        return self.space

    def _check_options(self, alone: bool) -> None:
        settings = self.settings
        first = self.space.reference
        if settings.voxelwise and self.regions and settings.margin != 0 and np.isnan(self.space.coordinates).any():
            raise InputError(
                f"{first.path}: --voxelwise must keep a margin around the outcome, whose own signal would otherwise "
                "seem to mediate. Give --surfaces for both sides."
            )
        if self.supplied:
            refuse_combinations(settings, [SUPPLIED])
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
    def _chosen(self) -> Array:
        """Dual regression uses every map; ``--mediators`` then names some."""
        names = self._all_components.names
        if not self.settings.mediators:
            return np.ones(len(names), dtype=bool)
        wanted = choose(self.settings.mediators, self.supplied.names if self.supplied else names, "--mediators")
        chosen = np.isin(names, wanted)
        if not chosen.any():
            raise InputError(f"--mediators chooses only parcels outside the brain mask: {listed(wanted)}.")
        return chosen

    @cached_property
    def _columns(self) -> Array:
        """The places of the named maps, and then of the others that are held fixed."""
        return np.append(np.flatnonzero(self._chosen), np.flatnonzero(~self._chosen & self.settings.holds_others))

    @cached_property
    def _all_summary(self) -> MapSummary:
        components = self._all_components
        key = stage_key("cutoffs", components.fingerprint, components.source, self.space.signature, self.space.chosen)
        entry = self.cache.recall(key, lambda: {"cutoffs": cutoffs_of(components, self.settings.jobs)})
        return MapSummary(self.space, components, entry["cutoffs"])

    @cached_property
    def _summary(self) -> MapSummary:
        """Of the named maps."""
        if not self.settings.mediators:
            return self._all_summary
        everything, chosen = self._all_components, self._chosen
        components = replace(
            everything,
            maps=everything.maps[chosen],
            names=list(compress(everything.names, chosen)),
            coverage=None if everything.coverage is None else everything.coverage[chosen],
            fingerprint=digest(everything.fingerprint, self.settings.mediators),
        )
        return MapSummary(self.space, components, self._all_summary.cutoffs[chosen])

    @cached_property
    def _apart(self) -> tuple[Array, Array] | None:
        """What keeps a network's parcels apart. Dual regression on ICA maps undoes their blur by itself."""
        if "all" not in self.settings.outcome or not self._all_components.is_atlas:
            return None
        return self._all_summary.kept_apart(self.margin)

    @cached_property
    def _zones(self) -> dict[Place | None, Zone]:
        """Each outcome's; and, under None, that of a network."""
        zones: dict[Place | None, Zone] = dict(list(self.regions.items()))
        if self._apart and self._apart[0].any():
            zones[None] = Zone(self._apart[0], self._apart[0])
        return zones

    @cached_property
    def _sums(self) -> tuple[list[Entry], list[list[Entry]]]:
        return self.stages.sums(self._all_components, list(self._zones.values()))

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
        return images | geometry_of(whole)

    def extract(self, outcome: Place | None, is_network: bool = False) -> Signals:
        region = self.regions[outcome] if outcome else None
        wholes, zones = self._sums
        has_zone = outcome in self._zones and bool(outcome or is_network)
        own = [each[list(self._zones).index(outcome)] if has_zone else {} for each in zones]
        outcomes = [entry["outcome"] for entry in own] if outcome else None
        left_out = [{} if self.settings.follows_paper else entry for entry in own]
        values = list(map(self._values, wholes, left_out))
        with self.clock.stage("maps", "Describing the components"):
            mediators, notes = self._described(region)
            masks = {"brain": np.ones(self.space.size, dtype=bool)}
            if region:
                masks |= {"outcome": region.inside, "outcome and margin": region.zone}
            images = self._images | {layout.MASKS: MemoryImage(self.space, np.array(list(masks.values())), list(masks))}
        if is_network and self._apart:
            mediators = replace(mediators, neighbours=self._apart[1][np.ix_(self._chosen, self._chosen)])
        self.cache.keep_recalled()
        return Signals(
            replace(mediators, images=images),
            self._facts(),
            values,
            self._outcome_facts(region) if region else None,
            outcomes,
            [entry["global"] for entry in wholes],
            self._steps(mediators, region, has_zone and is_network),
            notes + self._lost_notes(wholes),
        )

    def frames(self, outcome: Place | None, places: list[int], to_rows: list[list[Array]]) -> Frames:
        """Of the stacks at these places."""
        is_tested = ~self.regions[outcome].zone if outcome else np.ones(self.space.size, dtype=bool)
        return Frames(self.space, is_tested, partial(self.stages.slabs, places), to_rows)

    def _values(self, whole: Entry, zone: Entry) -> Array:
        """One stack's mediators and what else is held, without the zone if there is one."""
        values = responses(whole["sums"] - zone.get("sums", 0), self._all_components)[:, self._columns]
        shared = whole["shared"] - zone.get("shared", 0)
        return np.column_stack([values, shared]) if self.settings.holds_others else values

    def stack_means(self) -> tuple[Array, Array]:
        """What centring has taken from each stack's mediators and global signal, beyond the mean of all stacks."""
        wholes = self._sums[0]
        means = np.array([entry["mean"] for entry in wholes])
        valid = ~np.any([entry["lost"] for entry in wholes], axis=0)
        matrix = Matrix((means - means.mean(axis=0)) * valid, means.mean(axis=0), valid)
        components = self._all_components
        sums = regression_sums(matrix, components.maps, components.are_independent, self.settings.jobs)
        values = responses(sums, components)[:, self._columns]
        shared = np.array([entry["shared_mean"] for entry in wholes], dtype=float)
        held = [shared - shared.mean()] if self.settings.holds_others else []
        return np.column_stack([values, *held]), region_mean(matrix)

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
        others = self._others(region)
        excluded = np.append(excluded, list(others.values())).astype(bool)
        described = Mediators(components.names, table, excluded, {}, on_edge, summary.clusters, self.space, absent)
        return replace(described, others=list(others)), notes

    def _others(self, region: Region | None) -> dict[str, bool]:
        """What was recorded but not named, and whether each stays out of the model."""
        if not self.settings.holds_others:
            return {}
        everything = self._all_components
        is_out = np.zeros(len(everything.names), dtype=bool)
        if region and self.settings.mediators:
            is_out |= self._all_summary.overlaps(region)
        if everything.coverage is not None:
            is_out |= everything.coverage < self.settings.least_coverage
        others = dict(compress(zip(everything.names, is_out.tolist(), strict=True), ~self._chosen))
        # Parcels that fill the brain hold its mean already.
        mapped = np.count_nonzero(everything.maps.any(axis=0)) if everything.is_atlas else 0
        return others | {WHOLE_BRAIN: bool(mapped > _MOST_OF_BRAIN * self.stages.brain.size)}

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

    def _steps(self, mediators: Mediators, region: Region | None, are_kept_apart: bool) -> list[Step]:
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
        if self.settings.mediators:
            sentences.append([f"Those mediators were {listed(mediators.names, 40)}."])
        coverage, least = self._summary.components.coverage, self.settings.least_coverage
        if coverage is not None and (few := int(np.sum(coverage < least))):
            reason = f" maps that had under {percent(least)} of their voxels in the mask."
            sentences.append(["We left out ", Span.of(few), reason])
        if are_kept_apart:
            margin = Span.of(self.margin)
            sentences.append(["Parcels gave up their borders, so as to lie ", margin, " mm apart where they could."])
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

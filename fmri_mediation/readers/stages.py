"""The long steps on images, each cached by what it depends on."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError
from fmri_mediation.execution.cache import Cache, Entry, stage_key
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.extraction import (
    region_mean,
    regression_sums,
    two_halves,
    typical_weights,
    weighted_by_half,
)
from fmri_mediation.imaging.ica import nilearn_canica, unmix
from fmri_mediation.imaging.reduction import group_pca, reduce_run
from fmri_mediation.imaging.region import Zone
from fmri_mediation.imaging.space import Space, Volume
from fmri_mediation.imaging.stacks import Matrix, Stack
from fmri_mediation.names import numbered
from fmri_mediation.parallel import chunks, serial_blas, thread_map
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.settings import Settings

#: Stacks stay in memory between stages up to this many bytes; two full-size HCP runs take 600 MB.
_HELD_BYTES = 800_000_000


@dataclass(frozen=True)
class Reduced:
    """Where a stack's principal maps are cached, and the dimension of each of its pieces."""

    key: str
    dimensions: list[int]


def piece_maps(entry: Entry) -> Iterator[Array]:
    """The principal maps of each piece of a cached stack."""
    return (entry[f"maps{number}"] for number in range(len(entry["dimensions"])))


def component_count(reduced: list[Reduced]) -> int:
    return int(np.ceil(np.median([size for each in reduced for size in each.dimensions])))


def ica_key(reduced: list[Reduced], settings: Settings) -> str:
    return stage_key("ica", [each.key for each in reduced], settings.seed)


def group_ica(reduced: list[Reduced], pieces: Iterable[Array], settings: Settings, cache: Cache, clock: Clock) -> Entry:
    """One ICA over the principal maps of all stacks, which are read one at a time and only if it is not cached."""
    count = component_count(reduced)

    def compute() -> Entry:
        with serial_blas():
            maps, converged = unmix(group_pca(pieces, count, settings.jobs), settings.seed, settings.jobs)
        return _ica_entry(maps, converged)

    with clock.stage("ica", f"Group ICA, {count} components"):
        return cache.get(ica_key(reduced, settings), compute)


def _ica_entry(maps: Array, converged: bool) -> Entry:
    return {"maps": maps, "converged": np.array(converged), "fingerprint": np.array(digest(maps))}


def ica_components(entry: Entry, asked: int | None) -> Components:
    maps = entry["maps"]
    notes = []
    if asked and len(maps) < asked:
        notes.append(Note("fewer-components", f"The data hold only {len(maps)} components, not the {asked} asked for."))
    if not entry["converged"]:
        notes.append(
            Note(
                "ica-unconverged",
                "ICA did not converge, which is usual when some components are only noise. The maps are its best "
                "attempt; try fewer --components.",
            )
        )
    return Components(maps, numbered(len(maps)), "CanICA", str(entry["fingerprint"]), notes)


@dataclass
class Stages:
    """Stacks in one space. Their images are read only when a stage is not in the cache.

    ``brain`` is the same space, unless a mask has cut that to a small part of the brain.
    """

    stacks: list[Stack]
    space: Space
    brain: Space
    settings: Settings
    cache: Cache
    clock: Clock
    _held: dict[int, Matrix] = field(default_factory=dict)
    _reading: threading.Lock = field(default_factory=threading.Lock)

    @cached_property
    def _keys(self) -> list[str]:
        """What each stack's matrix depends on."""
        space = digest(self.space.signature, self.space.chosen)
        return [digest(self._checksums(stack), stack.keep, stack.choice, space) for stack in self.stacks]

    def _checksums(self, stack: Stack) -> list[str]:
        return [self.cache.checksum(file) for image in stack.images for file in image.files]

    def _matrix(self, index: int) -> Matrix:
        """If all stacks fit in memory, they are read at once, in parallel, and kept. Otherwise one is kept."""
        with self._reading:
            return self._held.get(index) or self._read(index)

    def _read(self, index: int) -> Matrix:
        self._held.clear()
        fits = 4 * self.space.size * sum(stack.keep.size for stack in self.stacks) <= _HELD_BYTES
        wanted = list(range(len(self.stacks))) if fits else [index]
        with self.clock.stage("read", "Reading the images" if fits else f"Reading {self.stacks[index].name}"):
            matrices = thread_map(lambda i: self.stacks[i].read_brain(self.space), wanted, self.settings.jobs)
        self._held = dict(zip(wanted, matrices, strict=True))
        return self._held[index]

    def _pca_key(self, index: int) -> str:
        settings = self.settings
        return stage_key("pca", self._keys[index], self.stacks[index].drift, settings.smoothing, settings.components)

    def pca(self, index: int) -> Entry:
        """One stack's principal maps, a piece at a time."""

        def compute() -> Entry:
            stack = self.stacks[index]
            data = self._matrix(index).data
            self.clock.tell(f"PCA of {stack.name}")
            smoothing, count = self.settings.smoothing, self.settings.components
            with serial_blas():
                pieces = reduce_run(data, stack.keep, stack.drift, self.space, smoothing, count, self.settings.jobs)
            dimensions = np.array([piece.dimension for piece in pieces])
            return {"dimensions": dimensions, **{f"maps{number}": piece.maps for number, piece in enumerate(pieces)}}

        with self.clock.stage("pca"):
            return self.cache.get(self._pca_key(index), compute)

    def reduced(self) -> list[Reduced]:
        """The dimensions have an entry of their own, so that a cached ICA is found without the maps behind it."""

        def of_stack(index: int) -> Reduced:
            key = self._pca_key(index)
            entry = self.cache.get(stage_key("dimensions", key), lambda: {"sizes": self.pca(index)["dimensions"]})
            return Reduced(key, entry["sizes"].tolist())

        return [of_stack(index) for index in range(len(self.stacks))]

    def ica(self) -> Components:
        """One subject's own group ICA over their runs."""
        settings = self.settings
        if settings.ica == "nilearn":
            return ica_components(self._nilearn_ica(), settings.components)
        pieces = (maps for index in range(len(self.stacks)) for maps in piece_maps(self.pca(index)))
        return ica_components(group_ica(self.reduced(), pieces, settings, self.cache, self.clock), settings.components)

    def ica_steps(self, count: int, chosen: str, subjects: int) -> list[Step]:
        """``chosen`` is a clause that says how the ``count`` mediators were picked."""
        settings = self.settings
        data = f"the runs of {subjects} subjects" if subjects > 1 else "these images"
        origin = f"{chosen}, found in {data} under the CanICA model (Varoquaux et al., 2010)"
        sentences = []
        if settings.smoothing and isinstance(self.space, Volume):
            sentences.append(
                f"To find the maps, and only for that, the images were smoothed by {settings.smoothing:g} mm."
            )
        if settings.ica == "nilearn":
            origin += ", as implemented in nilearn (Abraham et al., 2014)"
        else:
            sentences.append(
                "Before the ICA, the global signal was removed and each location was scaled by its noise; after it, "
                "each map's peaks were regressed out of the other maps' backgrounds, to remove cross-talk."
            )
        if not settings.components:
            sentences.append("The number of components was estimated from the eigenvalues.")
        return [
            mediators_step(count, "independent component", origin),
            *(step(Stage.VARIABLES, each) for each in sentences),
        ]

    def _nilearn_ica(self) -> Entry:
        settings = self.settings
        space = self.space
        if not isinstance(space, Volume) or any(stack.drift is None for stack in self.stacks):
            raise InputError("--ica nilearn takes only NIfTI time series. Drop it.")
        if any(stack.images[0].picks for stack in self.stacks):
            raise InputError("--ica nilearn takes only runs that hold all their frames. Drop it.")
        count = settings.components or component_count(self.reduced())
        paths = [stack.images[0].path for stack in self.stacks]
        key = stage_key("canica", self._keys, count, settings.smoothing, settings.seed)
        with self.clock.stage("ica", f"nilearn's CanICA, {count} components"):
            return self.cache.get(
                key, lambda: _ica_entry(*nilearn_canica(paths, space, count, settings.smoothing, settings.seed))
            )

    def sums(self, components: Components, regions: list[Zone]) -> tuple[list[Entry], list[list[Entry]]]:
        """For each stack: its sums over the whole brain, and its sums and outcome for each region.

        If the whole brain's sums are cached, only the regions' own locations are read.
        """
        with self.clock.stage("series"):
            indices = range(len(self.stacks))
            if all(self.cache.has(self._sums_key(index, components)) for index in indices):
                each = thread_map(lambda i: self._stack_sums(i, components, regions), indices, self.settings.jobs)
            else:
                each = [self._stack_sums(index, components, regions) for index in indices]
        if not self.settings.voxelwise:
            self._held.clear()
        return [whole for whole, _ in each], [zones for _, zones in each]

    def slabs(self, indices: list[int]) -> Iterator[list[Array]]:
        """These stacks' values, for as many locations at a time as fit in memory."""
        at_once = _HELD_BYTES // (4 * sum(stack.keep.size for stack in self.stacks))
        if at_once >= self.space.size:
            yield [self._matrix(index).data for index in indices]
            return
        self._held.clear()
        for part in chunks(self.space.size, at_once // 2):  # the next is read while the last is still in use
            is_inside = np.zeros(self.space.size, dtype=bool)
            is_inside[part] = True
            slab = self.space.within(is_inside)
            yield [self.stacks[index].read(slab).data for index in indices]

    def _sums_key(self, index: int, components: Components) -> str:
        return stage_key("series", self._keys[index], components.fingerprint, components.source, self.brain.chosen)

    def _stack_sums(self, index: int, components: Components, regions: list[Zone]) -> tuple[Entry, list[Entry]]:
        demean = components.are_independent
        any_zone = np.any([region.zone for region in regions], axis=0)
        near: list[Matrix] = []

        def whole_brain() -> Entry:
            matrix = self._matrix(index)
            self.clock.tell(f"Dual regression of {self.stacks[index].name}")
            sums = regression_sums(matrix, components.maps, demean, self.settings.jobs)
            everywhere = matrix if self.brain is self.space else self.stacks[index].read(self.brain)
            halves = two_halves(everywhere, self.stacks[index].keep, self.stacks[index].drift is not None)
            typical = typical_weights(everywhere, halves)
            return {
                "sums": sums,
                "mean": matrix.mean,
                "lost": ~matrix.valid,
                "global": region_mean(matrix),
                "typical": typical[:, self.space.chosen[self.brain.chosen]],
                "halves": halves,
                "shared_mean": typical.mean(axis=0) @ everywhere.mean,
                "shared": weighted_by_half(everywhere, typical, halves),
            }

        def zone(region: Zone) -> Entry:
            if not near:
                held = self._held.get(index)
                near.append(held.within(any_zone) if held else self.stacks[index].read(self.space.within(any_zone)))
            matrix = near[0].within(region.zone[any_zone])
            sums = regression_sums(matrix, components.maps[:, region.zone], demean, 1)
            return {
                "sums": sums,
                "outcome": region_mean(matrix, region.inside[region.zone]),
                "shared": weighted_by_half(matrix, whole["typical"][:, region.zone], whole["halves"]),
            }

        key = self._sums_key(index, components)
        whole = self.cache.get(key, whole_brain)
        zones = [
            self.cache.get(stage_key("zone", key, region.inside, region.zone), partial(zone, region))
            for region in regions
        ]
        return whole, zones

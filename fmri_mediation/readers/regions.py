"""Signals from region series: one region is the outcome, and the others are the mediators."""

from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, digest, ratio, robust_spread
from fmri_mediation.datasets.atlases import (
    atlas_path,
    is_table,
    label_table,
    read_places,
    with_networks,
)
from fmri_mediation.datasets.regions import RegionSeries
from fmri_mediation.datasets.scans import Run, Scans
from fmri_mediation.datasets.text.timeline import filled
from fmri_mediation.errors import InputError, listed, naming, percent
from fmri_mediation.imaging.neighbours import near_centres
from fmri_mediation.imaging.space.volume import names_mni
from fmri_mediation.imaging.summary import placed
from fmri_mediation.names import choose, folded, matching, suggestion
from fmri_mediation.readers.parcels import Parcels
from fmri_mediation.readers.questions import Place
from fmri_mediation.readers.sample import Mediators, Signals
from fmri_mediation.record.facts import MediatorFacts, OutcomeFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Span, Stage, step
from fmri_mediation.screening.runs import check_network_size
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

#: A region that lacks values in more than this share of a run's frames is left out; with fewer, the frames are.
_MOST_GAPS = 0.05


def global_signal(mediators: Array, keep: Array) -> Array:
    """The median over standardised regions, shape (n,). Their mean would only repeat what the model holds."""
    if mediators.shape[1] < LEAST_REGIONS_TO_SHARE:
        raise InputError(
            f"{mediators.shape[1]} regions are too few to tell a global signal from their own. Drop --global-signal."
        )
    centred = mediators - np.median(mediators[keep], axis=0)
    return np.median(ratio(centred, robust_spread(centred[keep]), otherwise=0), axis=1)


class RegionSignals:
    """One subject's region series, with the regions that every run has."""

    def __init__(self, scans: Scans[RegionSeries], outcomes: list[Place], settings: Settings) -> None:
        self.scans = scans
        self.settings = settings
        first = scans.runs[0].bold
        self.names = list(dict.fromkeys(name for run in scans.runs for name in run.bold.names))
        self.values = [self._in_our_order(run.bold) for run in scans.runs]
        self.lacking = {
            run.name: self._lacking(run, values) for run, values in zip(scans.runs, self.values, strict=True)
        }
        self.covered = ~np.any(list(self.lacking.values()), axis=0)
        self.outcomes = {spec: self._find_outcome(str(spec)) for spec in outcomes}
        with naming(first.path):
            self.wanted = np.isin(self.names, choose(settings.mediators, self.names, "--mediators") or self.names)
            check_network_size(self.wanted.sum() if "all" in settings.outcome else 0)

    def _in_our_order(self, series: RegionSeries) -> Array:
        """Shape (frames, regions), with NaN for a region that the run does not have."""
        columns = {name: column for column, name in enumerate(series.names)}
        if 2 * len(columns) <= len(self.names):
            raise InputError(f"{series.path}: its regions are not those of the other runs. Give one parcellation.")
        padded = np.column_stack([series.values, np.full(series.frames, np.nan)])
        return padded[:, [columns.get(name, -1) for name in self.names]]

    @staticmethod
    def _lacking(run: Run, values: Array) -> Array:
        return np.isnan(values[run.confounds.keep]).mean(axis=0) > _MOST_GAPS

    def _find_outcome(self, spec: str) -> int:
        path = self.scans.runs[0].bold.path
        found = matching(spec, self.names)
        if len(found) != 1:
            cause = f"--outcome {spec!r} matches {len(found)} regions" if found else f"no region {spec!r}"
            raise InputError(f"{path}: {cause}. For region series, --outcome names one. {suggestion(spec, self.names)}")
        index = self.names.index(found[0])
        if not self.covered[index]:
            runs = listed(name for name, lacking in self.lacking.items() if lacking[index])
            raise InputError(
                f"{self.scans.folder}: the outcome {found[0]} has no values in run {runs}. Choose another outcome, or "
                "leave that run out with --runs."
            )
        return index

    def _mediating(self, outcome: Place | None) -> Array:
        chosen = self.wanted & self.covered
        if outcome:
            chosen[self.outcomes[outcome]] = False
        if not chosen.any():
            raise InputError(f"{self.scans.folder}: no region with values is left as a mediator. Widen --mediators.")
        return chosen

    def gaps(self, outcome: Place | None) -> list[Array]:
        """For each run, the frames in which a region that is used has no value."""
        used = self._mediating(outcome)
        if outcome:
            used[self.outcomes[outcome]] = True
        return [np.isnan(values[:, used].sum(axis=1)) for values in self.values]

    def files(self, outcome: Place | None) -> list[Source]:
        if not self.settings.atlas:
            return [self.scans.label_table] if self.scans.label_table else []
        atlas = atlas_path(self.settings.atlas)
        return [file for file in (atlas, label_table(atlas), *self.settings.surfaces) if file]

    @cached_property
    def _places(self) -> tuple[Array, bool]:
        """Each region's millimetres, with NaN where they are unknown; and whether they are in MNI space."""
        is_mni = self.settings.mni
        atlas = atlas_path(self.settings.atlas) if self.settings.atlas else None
        if self._parcels:
            known = self._parcels.middles
            is_mni = self._parcels.space.is_mni if is_mni is None else is_mni
        else:
            table = atlas or self.scans.label_table
            known = read_places(table) if table else {}
            label = self.scans.space
            is_mni = (label in (None, "fsLR") or names_mni(str(label))) if is_mni is None else is_mni
        by_name = {folded(name): place for name, place in known.items()}
        places = np.array([by_name.get(folded(name), np.full(3, np.nan)) for name in self.names])
        if self.settings.atlas and np.isnan(places).all():
            raise InputError(
                f"{self.settings.atlas}: it places none of the regions ({listed(self.names, 3)}). Give the atlas that "
                "the series came from, with its table of names; a CIFTI atlas needs --surfaces too."
            )
        return places, bool(is_mni) and bool(np.isfinite(places).any())

    @cached_property
    def _parcels(self) -> Parcels | None:
        """If ``--atlas`` is an image."""
        path = atlas_path(self.settings.atlas) if self.settings.atlas else None
        return Parcels.of(path, self.settings.surfaces, self.names) if path and not is_table(path) else None

    def notes(self, outcome: Place | None) -> list[Note]:
        names = np.array(self.names, dtype=object)
        notes = [
            Note(
                "empty-regions",
                f"These regions lack values in run {run}, and are left out: {listed(names[lacking & self.wanted])}.",
            )
            for run, lacking in self.lacking.items()
            if (lacking & self.wanted).any()
        ]
        unplaced = np.isnan(self._places[0]).any(axis=1)
        if unplaced.any() and not unplaced.all():
            notes.append(
                Note(
                    "unplaced-regions",
                    f"These regions have no place, so the brain figure lacks them: {listed(names[unplaced])}.",
                )
            )
        return notes

    def describe(self, outcome: Place | None) -> list[str]:
        lines = [f"outcome: the region {self.names[self.outcomes[outcome]]}"] if outcome else []
        return [*lines, f"mediators: {self._mediating(outcome).sum()} regions"]

    def extract(self, outcome: Place | None, is_network: bool) -> Signals:
        chosen = self._mediating(outcome)
        places, is_mni = self._places
        bridged = [filled(values) for values in self.values]
        names = np.array(self.names, dtype=object)[chosen].tolist()
        table = pd.DataFrame(index=range(len(names)))
        if np.isfinite(places).any():
            table = pd.DataFrame(placed(places[chosen], is_mni))
        atlas = self.settings.atlas
        table = with_networks(table, names, label_table(atlas_path(atlas)) if atlas else self.scans.label_table)
        facts = MediatorFacts(
            mediator_source="region series",
            components_fingerprint=digest(sorted(self.scans.runs[0].bold.names), self.settings.mediators),
            parcellation=self.scans.parcellation,
            mni=is_mni,
        )
        outcome_facts = None
        outcomes = None
        others = self.covered.copy()
        if outcome:
            index = self.outcomes[outcome]
            centre = places[index].tolist() if np.isfinite(places[index]).all() else None
            outcome_facts = OutcomeFacts(outcome=self.names[index], outcome_centre=centre)
            outcomes = [values[:, index] for values in bridged]
            others[index] = False
        runs = zip(bridged, self.scans.runs, strict=True) if self.settings.global_signal else ()
        global_signals = [
            global_signal(values[:, others], run.confounds.keep)
            if run.confounds.global_signal is None
            else run.confounds.global_signal
            for values, run in runs
        ]
        ends = np.append(np.flatnonzero(chosen), [self.outcomes[outcome]] if outcome else []).astype(int)
        neighbours = near_centres(places)[np.ix_(ends, ends)] if np.isfinite(places).any() else None
        if outcome and neighbours is not None:
            table["neighbours"] = neighbours[:-1, -1]
        elif not is_network and neighbours is not None:  # behaviour has no neighbour
            neighbours = np.pad(neighbours, (0, 1))
        held = others & ~chosen & self.settings.holds_others
        columns = np.append(np.flatnonzero(chosen), np.flatnonzero(held))
        mediators = Mediators(
            names,
            table,
            np.zeros(columns.size, dtype=bool),
            self._parcels.images(names) if self._parcels else {},
            absent=list(compress(self.names, ~self.covered)),
            neighbours=neighbours,
            others=list(compress(self.names, held)),
        )
        origin = f" of the parcellation {self.scans.parcellation}" if self.scans.parcellation else ""
        # The names are those that all subjects' files have, so that a cohort has one sentence.
        named = [
            name for name in compress(self.names, self.wanted) if not outcome_facts or name != outcome_facts.outcome
        ]
        origin += ", chosen in advance" if self.settings.mediators else ""
        steps = [mediators_step(len(names), "region", origin, named)]
        if lacking := int(np.sum(self.wanted & ~self.covered)):
            reason = f" regions that lacked values in over {percent(_MOST_GAPS)} of a run."
            steps.append(step(Stage.CLEANING, "We left out ", Span.of(lacking), reason))
        values = [each[:, columns] for each in bridged]
        return Signals(mediators, facts, values, outcome_facts, outcomes, global_signals, steps, [])

"""``--moderator`` for runs: each event's context, from a column of the events or from a contrast of conditions."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.datasets.coding import Coding
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.contrast import Contrast, parse_contrast, side_name
from fmri_mediation.design.regressors import Timing, responses
from fmri_mediation.errors import InputError, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.influence import tamed
from fmri_mediation.series import Moderator, Terms
from fmri_mediation.settings import Settings

_ALL_ELSE = "all else"


@dataclass(frozen=True)
class Context:
    """A contrast's levels are its negative side and then its positive one. A number has no ``labels``."""

    source: Coding | Contrast
    labels: list[str]
    screens: bool

    @classmethod
    def of(cls, runs: list[Run], name: str, settings: Settings, notes: list[Note]) -> "Context":
        first = runs[0].events
        if first.table is not None and first.table.find(name) is not None:
            tables = [run.events.columns().rows(np.flatnonzero(run.events.chosen)) for run in runs]
            coding = Coding.of(tables, name, "moderator", notes, settings.categorical)
            if coding.levels is not None and len(coding.levels) < 2:
                raise InputError(f"{first.source}: {name} does not vary. Give --moderator a column that does.")
            return cls(coding, coding.context_labels, settings.screen)
        conditions = sorted({condition for run in runs for condition in run.events.conditions})
        try:
            contrast = parse_contrast(name, conditions)
        except InputError as error:
            columns = listed(first.table.names) if first.table else "they have none"
            raise InputError(f"{first.source}: --moderator is no column of the events ({columns}). {error}") from error
        if contrast.is_weighted:
            raise InputError("--moderator compares two sets of conditions. Give it a contrast without weights.")
        sides = (contrast.side(sign) for sign in (-1, 1))
        return cls(contrast, [side_name(side, conditions) if side else _ALL_ELSE for side in sides], settings.screen)

    def of_events(self, run: Run) -> Array:
        """The moderator's terms, with one row an event. The rows of events that have no context are NaN."""
        if isinstance(self.source, Coding):
            terms = self.source.context(run.events.columns())
        else:
            signs = np.array(list(map(self.source.sign, run.events.condition)))
            is_known = (signs != 0) | (self.labels[0] == _ALL_ELSE)
            terms = np.where(is_known[:, None], np.column_stack([signs <= 0, signs > 0]), np.nan)
        return np.where(run.events.chosen[:, None], terms, np.nan)

    def of_frames(self, run: Run, timing: Timing, amounts: Array, has_sides: bool, notes: list[Note]) -> Moderator:
        """The psychological variable of a psychophysiological interaction: the response to each level's events.

        ``amounts`` has one row an event: its treatment, and then its share in each of the treatment's other labels.
        If the treatment ``has_sides``, each level gets the response that they share.
        """
        each = responses(run, timing)
        of_events = self.of_events(run)
        if self.screens and isinstance(self.source, Coding) and not self.labels:
            of_events[:, -1:] = tamed(Terms(of_events[:, -1:], (self.source.name,)), event_names(run), notes).values
        is_known = ~np.isnan(of_events[:, -1])
        terms = np.where(is_known[:, None], of_events, 0)
        present = each @ is_known
        usual_height = ratio(present @ present, np.abs(present).sum(), otherwise=1)
        of_frames = each @ terms / usual_height
        if self.labels[:1] == [_ALL_ELSE]:
            of_frames[:, 0] = 1 - of_frames[:, 1]
        treatment, *other_labels = amounts.T
        held = [(treatment * ~is_known)[:, None], *(label[:, None] * terms for label in other_labels)]
        if has_sides:
            held.append((treatment != 0)[:, None] * np.column_stack([terms, ~is_known]))
        treatments = each @ (treatment[:, None] * terms)
        return Moderator(tuple(self.labels), of_frames, terms[is_known, -1], treatments, each @ np.hstack(held))


def event_names(run: Run) -> list[str]:
    """What a note calls each event."""
    return [f"the event at {onset:g} s in {run.name}" for onset in run.events.onset]

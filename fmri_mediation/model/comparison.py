"""Two questions of the same people, as two levels of one model."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.model.paths import MAIN, Paths
from fmri_mediation.model.spreads import Spreads


class Comparison:
    """It has the first cohort's people, and the mediators that both have.

    A variable that both questions share is put in one unit for both. Otherwise a contrast with fewer events, whose
    regressor has a smaller spread, would seem to have a weaker effect.
    """

    def __init__(
        self, cohorts: list[Cohort], people: list[list[str]], same_treatment: bool, same_outcome: bool
    ) -> None:
        first, second = self.cohorts = cohorts
        self._names, self._same_treatment, self._same_outcome = people, same_treatment, same_outcome
        self.mediators = [name for name in first.mediators if name in set(second.mediators)]
        self.levels: dict[str, list[str]] = {"comparison": []}
        count = len(self.mediators)
        self._people = [pd.Index(own).get_indexer(people[0]) for own in people]
        self._places = [pd.Index(each.mediators).get_indexer(self.mediators) for each in cohorts]
        if not first.is_network:
            self._places = [
                np.append(own, len(each.mediators)) for own, each in zip(self._places, cohorts, strict=True)
            ]
        units = np.array([each.unit[np.append(0, own + 1)] for own, each in zip(self._places, cohorts, strict=True)])
        self.unit = np.sqrt(np.mean(units**2, axis=0))
        is_shared = np.array([same_treatment, *[True] * count, same_outcome][: self.unit.size])
        self._scales = np.where(is_shared, units / self.unit, 1.0)
        self.blocks = np.array_split(np.arange(count), len(first.blocks)) if first.is_network else [np.array([count])]

    @property
    def spreads(self) -> Spreads:
        first = self.cohorts[0].spreads
        return replace(first, values=first.values[self._places[0]], mediators=len(self.mediators))

    @cached_property
    def sessions(self) -> "Comparison":
        cohorts = self.cohorts
        names = [
            [
                f"{name} {label}"
                for name, member in zip(own, each.members, strict=True)
                for label in member.record.sessions
            ]
            for own, each in zip(self._names, cohorts, strict=True)
        ]
        return Comparison([each.sessions for each in cohorts], names, self._same_treatment, self._same_outcome)

    def paths(self, model: str, outcomes: Array) -> Paths:
        each = [cohort.paths(MAIN, own[outcomes]) for cohort, own in zip(self.cohorts, self._places, strict=True)]
        names = dict.fromkeys(name for paths in each for name in paths.versions)
        versions = {name: self._as_levels([paths.version(name) for paths in each], outcomes) for name in names}
        return replace(self._as_levels(each, outcomes), versions=versions, doubts=self._doubts(each, outcomes))

    def _doubts(self, each: list[Paths], outcomes: Array) -> dict[str, Paths]:
        """Questions about one outcome have the same biases. Otherwise each has its own."""
        first, second = each
        doubts = {}
        for name in first.doubts | second.doubts:
            if self._same_outcome:
                doubts[name] = self._as_levels([first.doubted(name), second.doubted(name)], outcomes)
            else:
                doubts[f"{name}, first"] = self._as_levels([first.doubted(name), second], outcomes)
                doubts[f"{name}, second"] = self._as_levels([first, second.doubted(name)], outcomes)
        return doubts

    def halves(self, model: str, outcomes: Array) -> list[Paths]:
        return []

    def _as_levels(self, each: list[Paths], outcomes: Array) -> Paths:
        count = len(self.mediators)
        a, b = [], []
        for paths, places, people, scales in zip(each, self._places, self._people, self._scales, strict=True):
            is_there = np.where(people >= 0, 1, np.nan)
            treatment, signals = scales[0], scales[1:]
            a.append(paths.a[places][..., people] * is_there * (signals / treatment)[:, None, None])
            to_unit = signals[outcomes] / signals[:count, None]
            b.append(paths.b[places[:count]][..., people] * is_there * to_unit[:, :, None, None])
        return Paths(np.concatenate(a, axis=1), np.concatenate(b, axis=2))

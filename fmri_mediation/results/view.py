"""A result as the report sees it: in the present format, with each table read once."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.imaging.maps import Image
from fmri_mediation.names import choose
from fmri_mediation.record import layout
from fmri_mediation.record.facts import TermFacts
from fmri_mediation.record.findings import COMPARING, DIFFERENCE, FINDINGS, MEAN, NAMES, OVERALL, SLOPE, VIEWS
from fmri_mediation.record.record import Record
from fmri_mediation.results import ranking
from fmri_mediation.results.cortex import Cortex, cortex_of, has_cortex
from fmri_mediation.results.differences import without_repeats
from fmri_mediation.results.scene import Layer, Scene
from fmri_mediation.settings.options import HEADLINE

ARROW = " → "
PEAK = ["peak_x", "peak_y", "peak_z"]
#: The kinds of findings.
PATHWAYS, TOTALS, HYPOTHESES = "pathways", "totals", "hypotheses"
LABELS, MODERATION, COMPARISON = "labels", "moderation", "comparison"
REPLICATED, DETECTED, NOT_DETECTED = "replicated", "detected", "not detected"


def verdicts(rows: pd.DataFrame) -> Array:
    """For each of some findings, the one word for it."""
    is_detected = rows["detected"].eq(True).to_numpy()
    is_replicated = is_detected & rows["replicated"].fillna(False).to_numpy(bool)
    return np.select([is_replicated, is_detected], [REPLICATED, DETECTED], NOT_DETECTED)


class View:
    """A result's record, tables and images."""

    def __init__(self, record: Record, tables: Mapping[str, pd.DataFrame], images: Mapping[str, Image]) -> None:
        self.record = record
        self.tables = tables
        self.images = images
        self.treatment = record.treatment
        self.outcome = record.outcome
        #: As a sentence names it.
        self.outcome_in_words = (
            f"the sphere at {self.outcome}" if self.outcome.startswith("(") and record.outcome_radius else self.outcome
        )
        self.claim = record.claim
        self.is_group = record.is_group
        self.is_network = record.is_network
        #: Such as "a false discovery rate of 5%".
        self.rate = f"a false discovery rate of {percent(record.fdr)}"
        self.scene = Scene(images, record.mni)
        #: For a cohort's page: the address of each subject's own.
        self.subject_links: dict[str, str] = {}
        #: Whether the user has chosen the leading mediators.
        self.has_chosen = False
        self._tables: dict[str, pd.DataFrame] = {}
        self._asked: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """Empty if the result has no such table."""
        if name not in self._tables:
            table = self.tables.get(name, pd.DataFrame())
            if name in VIEWS and name != "network" and "outcome" in table:  # of a network, whose rows are pairs
                key = "hypothesis" if name == "hypotheses" else "mediator"
                table = table.assign(**{key: table[key] + ARROW + table["outcome"]}).drop(columns="outcome")
                table = table.sort_values("p", kind="stable", ignore_index=True) if name == "hypotheses" else table
            self._tables[name] = table
        return self._tables[name]

    def has(self, name: str) -> bool:
        return len(self.table(name)) > 0

    @property
    def main_table(self) -> str:
        if self.is_network:
            return "network"
        return "group" if self.is_group else "mediators"

    @cached_property
    def mediators(self) -> pd.DataFrame:
        """The main table, with each mediator's verdict as its ``grade``. A row's index is the number of its map.

        In a network a row is a pathway, which is named after both of its regions.
        """
        table = self.table(self.main_table)
        if self.is_network:
            table = table.assign(source=table["mediator"], mediator=table["mediator"] + ARROW + table["outcome"])
        own = self.asked(PATHWAYS).query("quantity == 'ab'")
        own = own.set_index(own["mediator"] + (ARROW + own["outcome"] if self.is_network else ""))
        own = own.reindex(table["mediator"]).set_index(table.index)
        is_found = ranking.is_finding(table)
        return table.assign(grade=verdicts(own.assign(detected=is_found)), is_found=is_found, q=own["q"], p=own["p"])

    @cached_property
    def ranked(self) -> pd.DataFrame:
        return ranking.ranked(self.mediators)

    @cached_property
    def findings(self) -> pd.DataFrame:
        return ranking.findings(self.mediators)

    @cached_property
    def all_findings(self) -> pd.DataFrame:
        """The table of findings, with every effect that was tested."""
        return self.table(FINDINGS).assign(is_pair=self.is_network)

    @cached_property
    def _kinds(self) -> Array:
        """What each row of the findings answers. A hypothesis that is named after a mediator comes after it."""
        rows, record = self.all_findings, self.record
        level, compared = rows["level"], " - ".join(record.settings.get("compare") or ())
        is_named = rows["mediator"].isin(self.tables["hypotheses"]["hypothesis"] if "hypotheses" in self.tables else ())
        has_a = rows["mediator"].isin(rows.loc[rows["quantity"] == "a", "mediator"])
        is_label = level.isin([*record.treatment_labels, OVERALL]) & bool(record.treatment_column)
        kinds = {
            COMPARISON: (level == (compared if record.moderator else DIFFERENCE)) & bool(compared),
            LABELS: is_label & ~rows.duplicated(NAMES),
            MODERATION: level.notna(),
            TOTALS: rows["mediator"].isna(),
            HYPOTHESES: is_named & (~has_a | rows.duplicated(NAMES)),
        }
        return np.select(list(kinds.values()), list(kinds), PATHWAYS)

    def asked(self, kind: str) -> pd.DataFrame:
        """The findings of one kind, for the sample or the cohort as a whole."""
        if kind not in self._asked:
            self._asked[kind] = self.all_findings[(self._kinds == kind) & (self.all_findings["term"] == MEAN)]
        return self._asked[kind]

    @cached_property
    def differences(self) -> dict[str, tuple[TermFacts, pd.DataFrame]]:
        """For each term that compares people or sessions: what it is, and its findings."""
        terms = self.record.terms
        if not terms and self.has("moderators"):  # earlier records do not describe them
            terms = {name: TermFacts(role=SLOPE, columns=[name]) for name in self.table("moderators")["term"].unique()}
        compared = {name: facts for name, facts in terms.items() if facts.role in COMPARING}
        rows = without_repeats(self.all_findings, self.is_network) if compared else pd.DataFrame()
        return {name: (facts, rows[rows["term"] == name]) for name, facts in compared.items()}

    @cached_property
    def changing_pairs(self) -> pd.DataFrame:
        """The findings on a moderator's change in a network's b: each pair once, from the clearest."""
        rows = self.asked(MODERATION).query("quantity == 'b'")
        tests = rows.groupby(ranking.ENDS).tail(1).dropna(subset="p")
        return ranking.once_a_pair(tests.sort_values("p", kind="stable"))

    @cached_property
    def leading(self) -> pd.DataFrame:
        return ranking.leading(self.mediators)

    @cached_property
    def regions(self) -> pd.DataFrame:
        """A network's regions that have estimates, by name: from the largest direct effect, or else total effect."""
        table = self.table("regions").dropna(subset="total").set_index("region", drop=False)
        return table.iloc[np.lexsort([-table["total"].abs(), -table["direct"].abs().fillna(0)])]

    def leading_maps(self) -> list[Layer]:
        return self.scene.maps(layout.THRESHOLDED, self.leading.index.tolist())

    @property
    def tested(self) -> int:
        """How many mediators were in the model."""
        table = self.mediators
        return int(table["q"].notna().sum() if self.is_group or self.is_network else table["modelled"].sum())

    @cached_property
    def runs(self) -> list[str]:
        """The names of one subject's runs."""
        return [] if self.is_group else [run.name for run in self.record.runs]

    @cached_property
    def halves(self) -> list[str]:
        return self.table("estimates")["half"].unique().tolist() if self.has("estimates") else []

    def half_name(self, half: str) -> str:
        """The halves of a table's rows are a random split, though their files call them first and second."""
        random = {"first half": "random half 1", "second half": "random half 2"}
        return random.get(half, half) if self.record.has_random_halves else half

    @property
    def leads_with_voxels(self) -> bool:
        """Whether there are voxelwise maps, beside which our own components are an aside."""
        return bool(self.record.voxelwise) and self.record.mediator_source == "CanICA"

    def about(self, mediators: str | Sequence[str] | None) -> "View":
        """The same result, with these as its leading mediators."""
        if mediators is None:
            return self
        names = self.mediators["mediator"].tolist()
        chosen = choose([mediators] if isinstance(mediators, str) else list(mediators), names, "mediator")
        view = copy(self)
        view.has_chosen = True
        view.leading = self.mediators.iloc[[names.index(name) for name in chosen]]
        return view

    def headline(self, name: str) -> pd.DataFrame:
        """The rows of a table that belong to Pathway Lasso itself, and not to a method that it is compared with."""
        table = self.table(name)
        return table[table["method"] == HEADLINE] if len(table) else table

    def effect(self, name: str) -> Any:
        """The finding on the one outcome's total, direct or indirect effect; None if it is unknown."""
        rows = self.asked(TOTALS).dropna(subset="estimate").itertuples()
        return None if self.is_network else next((row for row in rows if row.quantity == name), None)

    @property
    def has_cortex(self) -> bool:
        """Whether the images can be shown on the cortical surface."""
        return has_cortex(self.images, bool(self.record.mni))

    @cached_property
    def cortex(self) -> Cortex:
        return cortex_of(self.images)

    @property
    def centre(self) -> Array | None:
        """Where the outcome is, in mm."""
        centre = self.record.outcome_centre
        return np.array(centre, dtype=float) if centre else None

    @property
    def has_places(self) -> bool:
        return PEAK[0] in self.mediators and bool(self.mediators[PEAK[0]].notna().any())


def peak_of(row: Any) -> Array:
    """A mediator's place in mm, shape (3,)."""
    return np.array([getattr(row, column) for column in PEAK], dtype=float)

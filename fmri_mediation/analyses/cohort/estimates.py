"""Reading the subjects' results into a cohort, one subject at a time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fmri_mediation.clock import Clock
from fmri_mediation.design.motion import MOTION_LIKE
from fmri_mediation.errors import InputError, listed
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.model.member import Member
from fmri_mediation.model.paths import LABELS, MAIN, MODERATION, PAIRS
from fmri_mediation.record import layout
from fmri_mediation.results.data import ResultData

_MEASURES = ["l2_difference", "l2_chance", "jaccard", "jaccard_chance", "l1_norm_1", "l1_norm_2"]
#: What the cohort's table says of each mediator: as the subjects' mean, and from the first subject who has it.
_AVERAGED = ["motion_r2", "coverage"]
_COPIED = ["network", "peak_x", "peak_y", "peak_z", "region", "anatomy", "outside_brain", "neighbours"]
_OF_PATTERN = ["ab_overlap", "p_overlap", "stable_weights"]


def gather(
    results: Mapping[str, ResultData], first: ResultData, with_halves: bool, clock: Clock
) -> tuple[Cohort, pd.DataFrame]:
    """The cohort, and what is known of each mediator, by its name.

    The mediators are in the order of ``first``, followed by any that only others have.
    """
    is_network = first.record.is_network
    each_table, members = {}, []
    for done, (subject, result) in enumerate(results.items(), 1):
        table = result.regions.set_index("region") if is_network else result.mediators.set_index("mediator")
        members.append(_member(result, table))
        each_table[subject] = table.filter([*_COPIED, *_AVERAGED, *_OF_PATTERN])
        clock.tell("Reading the subjects' results", done, len(results))
    leading = next(table for subject, table in each_table.items() if results[subject] is first)
    by_mediator = pd.concat([leading, *each_table.values()]).groupby(level=0, sort=False)
    described = by_mediator.first()
    if first.record.mediator_source == "region series":
        _refuse_other_regions(each_table, len(described))
    averaged = pd.concat(each_table.values()).filter(_AVERAGED).groupby(level=0).mean()
    described[list(averaged)] = averaged
    for flag in described.filter(["outside_brain", "neighbours"]):
        described[flag] = described[flag].eq(True)
    if "motion_r2" in described:
        described["motion_like"] = described["motion_r2"] > MOTION_LIKE
    # The mediators are in the order of the first subject, followed by any that they lack.
    neighbours = first.arrays.get(layout.NEIGHBOURS)
    if neighbours is not None:
        lacking = [len(leading)] * (len(described) - len(leading))
        neighbours = np.insert(np.insert(neighbours, lacking, False, axis=0), lacking, False, axis=1)
    return Cohort(members, described.index.tolist(), neighbours, is_network, with_halves), described


def _member(result: ResultData, table: pd.DataFrame) -> Member:
    record = result.record
    # The outcome's own signal counts for nothing, under either recipe.
    overlapping = table.index[table["overlaps_outcome"]].tolist() if "overlaps_outcome" in table else []
    levels = {MAIN: [], LABELS: record.treatment_labels[1:]} | dict.fromkeys(
        (MODERATION, PAIRS), record.moderator_levels
    )
    return Member(result.arrays, levels, overlapping, record)


def _refuse_other_regions(each_table: dict[str, pd.DataFrame], count: int) -> None:
    """A subject may lack some regions. One who lacks half of them has another parcellation."""
    if lacking := [subject for subject, table in each_table.items() if 2 * len(table) <= count]:
        raise InputError(
            f"Subjects {listed(lacking)} have at most half of the cohort's {count} regions, so their pathways cannot "
            "be compared. Give every subject the same parcellation."
        )


def mean_replicability(subjects: list[ResultData]) -> dict[str, pd.DataFrame]:
    """The means of the subjects' own comparisons of runs, by the table's name."""
    means = {}
    for name, keys in (("replicability", ["method"]), ("replicability_path", ["method", "step"])):
        tables = (subject.tables.get(name, pd.DataFrame()) for subject in subjects)
        if own := {place: table for place, table in enumerate(tables) if len(table)}:
            rows = pd.concat(own, names=["subject"]).reindex(columns=keys + _MEASURES)
            each = rows.groupby(["subject", *keys], sort=False).mean()
            means[name] = each.groupby(level=keys, sort=False).mean().reset_index()
    return means

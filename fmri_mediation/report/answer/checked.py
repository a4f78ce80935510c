"""What is told of ``check``: whether each pathway holds, and which way it runs."""

from typing import Any

import pandas as pd

from fmri_mediation.errors import counted, joined
from fmri_mediation.report.wording import named, names_of, share
from fmri_mediation.results.levels import TESTS
from fmri_mediation.results.robustness import FRAGILE, HOLDS, LEAST_MATCH, UNCERTAIN, UNTRIED, verdict
from fmri_mediation.results.view import View
from fmri_mediation.settings.options import ALPHA

_NOT_CHECKED = "This result has not been checked under other reasonable choices. The check command does that."
_JUDGED = {HOLDS: "held", UNCERTAIN: "kept at least half its size, but was not always detected", FRAGILE: "was fragile"}


def _each_checked(view: View) -> list[tuple[Any, pd.DataFrame, str]]:
    """Each pathway's row of the main table, its variants, and how it fared."""
    names = view.table("checks")["mediator"].unique()
    rows = {row.mediator: row for row in view.mediators[view.mediators["mediator"].isin(names)].itertuples()}
    each = []
    for mediator, table in view.table("checks").groupby("mediator", sort=False):
        row, variants = rows[mediator], table.iloc[1:]
        tested = variants[~variants["merged"]]
        each.append(
            (row, variants, verdict(tested["keeps_size"].to_numpy(), tested["detected"].to_numpy() & row.is_found))
        )
    return each


def _pathway(view: View, row: Any) -> str:
    return f"from {row.source} to {row.outcome}" if view.is_network else f"through {named(row)}"


def summary(view: View) -> list[str]:
    """For the first screen."""
    if not view.has("checks"):
        return [_NOT_CHECKED]
    variants = view.table("checks")["variant"].unique()[1:]
    tried = f"one other choice ({variants[0]})" if len(variants) == 1 else counted(len(variants), "other choice")
    fates: dict[str, list[str]] = {}
    for row, _, fate in _each_checked(view):
        fates.setdefault(fate, []).append(_pathway(view, row))
    noun = "pathway" if len(view.findings) else "candidate"
    told = "; ".join(
        f"{'each' if len(own) > 1 else 'the'} {noun} {joined(own)} {_JUDGED[fate]}" for fate, own in fates.items()
    )
    return [f"We checked {tried}: {told}."]


def failures(view: View) -> list[str]:
    """For the verdict: the findings that have failed the check."""
    if not view.has("checks"):
        return []
    found = [(row, fate) for row, _, fate in _each_checked(view) if row.is_found]
    fragile = [_pathway(view, row) for row, fate in found if fate == FRAGILE]
    failing = set(_in_control(view).query("abs(control_ab) > abs(ab) / 2")["mediator"])
    remaining = [_pathway(view, row) for row, _ in found if row.mediator in failing]
    sentences = (
        [f"However, the pathway {joined(fragile)} was fragile under other reasonable choices."] if fragile else []
    )
    return sentences + ([f"The pathway {joined(remaining)} fails its control."] if remaining else [])


def robustness(view: View) -> list[str]:
    """The summary, why any pathway was fragile, and what could not be tried."""
    sentences = summary(view)
    for row, variants, fate in _each_checked(view):
        lost = variants[~variants["keeps_size"] & ~variants["merged"]]
        is_gone = ~(lost["map_match"] >= LEAST_MATCH)
        causes = {
            "lost over half its size": lost.loc[~is_gone, "variant"],
            "had no matching map": lost.loc[is_gone, "variant"],
            "merged with other maps, and could not be tested,": variants.loc[variants["merged"], "variant"],
            "was not detected": variants.loc[~variants["detected"] & row.is_found & (fate == UNCERTAIN), "variant"],
        }
        if told := joined(f"{cause} with {joined(names)}" for cause, names in causes.items() if len(names)):
            sentences.append(f"The ab {_pathway(view, row)} {told}.")
    return sentences + _by_level(view) + [note for note in view.record.all_notes if note.code == UNTRIED]


def _by_level(view: View) -> list[str]:
    sentences = []
    groups = view.table("level_checks").groupby(["level", "mediator"], sort=False) if view.has("level_checks") else ()
    for (level, mediator), rows in groups:
        for path, q in TESTS["moderation" if level == "difference" else "labels"].items():
            passes = rows[q] <= view.record.fdr
            if passes.iloc[0] and len(rows) > 1:
                test = f"The difference in {path}" if level == "difference" else "The overall test"
                sentences.append(
                    f"{test} for {mediator} was detected in {passes.sum() - 1} of {len(rows) - 1} variants."
                )
    return sentences


def _in_control(view: View) -> pd.DataFrame:
    """The pathways that are there too, with their sign, when the outcome is another subject's."""
    table = view.table("direction").reindex(columns=["mediator", "ab", "control_ab", "control_p"])
    return table[(table["control_p"] <= ALPHA / max(len(table), 1)) & (table["control_ab"] * table["ab"] > 0)]


def direction(view: View) -> list[str]:
    """What the reversed model, the interaction and the control show. A network holds each reverse itself."""
    if not view.has("direction"):
        return []
    table = view.table("direction")
    reversed_too = names_of(table[table["reversed_p"] <= ALPHA]) or "no mediator"
    sentences = [
        f"With outcome and mediator exchanged, the pathway had p ≤ {ALPHA} for {reversed_too}. Both models fit any "
        "data equally well, so the direction must come from timing, anatomy or an intervention."
    ]
    if interacting := names_of(table[table["interaction_q"] <= view.record.fdr]):
        sentences.append(f"The treatment changed the b of {interacting}, whose ab is that at the treatment's mean.")
    elif table["interaction_q"].notna().any():
        sentences.append("We detected no interaction of treatment and mediator.")
    if "control_p" in table:
        parts = (
            f"{share(row.control_ab / row.ab)} of that through {row.mediator}" for row in _in_control(view).itertuples()
        )
        remained = joined(parts)
        sentences.append(
            "With another subject's outcome in place of each one's own, "
            + (
                f"{remained} remained, as a response that the events do not model."
                if remained
                else "no pathway remained."
            )
        )
    return sentences

"""The answer in sentences. The terminal, the notebook and the page all give these."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted, listed
from fmri_mediation.names import folded
from fmri_mediation.report import change_sentences, difference_sentences
from fmri_mediation.report.sections import checks, hypotheses, levels, network, sections_of, voxelwise
from fmri_mediation.report.wording import chance, named, names_of, number, sizes_in, verb, with_interval
from fmri_mediation.results.view import View
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE
from fmri_mediation.settings.options import ALPHA

_REPLICATED = {
    "two runs": "each run also shows it on its own",
    "many runs": "the odd runs and the even runs also show it on their own",
    "one run": "one half of the run also selected it, and it passed its test in the other half",
    "rows": "a random half of the rows also selected it, and it passed its test in the other half",
}
_WITHIN = {"one run": " within the run", "rows": " within the sample"}
_PAPER_CAVEAT = (
    "Under the paper's recipe, confirmed means that the interval excludes zero, with one sign, {where}. That controls "
    "no error rate: with autocorrelated noise or many mediators, expect false pathways. --recipe calibrated controls "
    "it."
)
_COHORT_KNOWS_MORE = (
    "This page knows this subject alone. A cohort's page also knows the others, and may still find it probable that "
    "this subject has a pathway."
)
_SHARED_UNKNOWN = (
    f"But under {LEAST_REGIONS_TO_SHARE} other regions were recorded, so a pathway cannot be told from the signal that "
    "the whole brain shares."
)
_DOUBTS = {
    "overlaps_outcome": "holds the outcome region's own signal",
    "motion_like": "follows head motion",
    "outside_brain": "lies mostly outside brain tissue",
}
#: The mediators carry an indirect effect if this share of it is theirs, and not the shared signal's.
_MOSTLY_OWN = 0.5
#: A result's repr is cut to this many letters.
_LONGEST_LINE = 240


@dataclass(frozen=True)
class Answer:
    """The verdict, one line for each leading pathway, and what qualifies them."""

    verdict: str
    pathways: list[str]
    remarks: list[str]


def answer(view: View) -> Answer:
    of_sections = [remark for section in sections_of(view) for remark in section.remarks(view)]
    if view.is_network:
        lines = difference_sentences.details(view) + (
            change_sentences.entries(view) if change_sentences.applies(view) else []
        )
        return Answer(verdict(view), lines + network.entries(view), of_sections + _neighbours(view))
    if view.leads_with_voxels and view.findings.empty:
        return Answer(
            verdict(view),
            difference_sentences.details(view),
            [*of_sections, f"As to independent components: {_count_of_pathways(view)}"],
        )
    pathways = difference_sentences.details(view) + [_pathway(view, row) for row in view.leading.itertuples()]
    remarks = _as_probability(view) + _hidden_cause(view) + _meaning(view)
    if view.findings.empty:
        remarks += _what_was_missed(view)
    remarks += _standard(view) + _neighbours(view) + _alone(view) + _doubts(view.findings)
    return Answer(verdict(view), pathways, remarks + of_sections)


def one_line(view: View) -> str:
    through = names_of(view.findings, 3) or "none"
    line = f"{view.record.title}; {view.treatment} → {view.outcome}; {view.found} pathways: {through}"
    return line if len(line) <= _LONGEST_LINE else line[: _LONGEST_LINE - 1] + "…"


def verdict(view: View) -> str:
    is_in_doubt = view.record.shared_signal == "unknown" and len(view.findings)
    return " ".join(
        [*difference_sentences.verdict(view), _what_was_found(view), *([_SHARED_UNKNOWN] if is_in_doubt else [])]
    )


def _what_was_found(view: View) -> str:
    if view.is_network:
        asked = [change_sentences.verdict(view)] if change_sentences.applies(view) else []
        asked += [hypotheses.verdict(view)] if view.has("hypotheses") else []
        return " ".join([*asked, network.verdict(view), *([levels.labels_verdict(view)] if view.has("labels") else [])])
    sentences = [levels.labels_verdict(view) if view.has("labels") else _count_of_pathways(view)]
    if view.leads_with_voxels:
        sentences = [voxelwise.verdict(view), *([] if view.findings.empty else sentences)]
    elif view.record.voxelwise:
        sentences.append(voxelwise.verdict(view))
    sentences += _together(view) + checks.failures(view)
    if view.has("moderation"):
        sentences.append(levels.moderation_verdict(view))
    if view.has("hypotheses"):
        sentences.append(hypotheses.verdict(view))
    return " ".join(sentences)


def _together(view: View) -> list[str]:
    """Mediators that correlate may carry an effect of which none has enough on its own."""
    indirect = view.effect("indirect")
    is_untested = view.claim == "paper" or view.has("labels") or view.leads_with_voxels
    if len(view.findings) or view.tested < 2 or is_untested or indirect is None or not indirect.p <= ALPHA:
        return []
    if view.mediators["ab"].sum() / indirect.estimate < _MOSTLY_OWN:
        return []
    size = with_interval(indirect.estimate, indirect.ci_low, indirect.ci_high)
    return [f"Together, though, the mediators carry {size} of the total effect, {chance('p', indirect.p)}."]


def _count_of_pathways(view: View) -> str:
    route = f"from {view.treatment} to {view.outcome_in_words}"
    among = f"among {counted(view.tested, 'mediator')}"
    count = len(view.findings)
    if not count:
        return f"No pathway {route} was {view.found} {among}."
    sentence = f"{counted(count, 'pathway')} {route} {verb(count, 'is', 'are')} {view.found} {among}"
    if not view.is_graded:
        return f"{sentence}."
    replicated = int(view.findings["confirmed"].sum())
    within = _WITHIN.get(view.claim, "")
    if replicated == count:
        return f"{sentence}, and {verb(count, 'it replicates', 'they replicate')}{within}."
    if replicated:
        return f"{sentence}; {replicated} of them {verb(replicated, 'replicates', 'replicate')}{within}."
    return f"{sentence}, but not replicated."


def _pathway(view: View, row: Any) -> str:
    size = f"ab = {with_interval(row.ab, row.ci_low, row.ci_high)}"
    if not row.is_found:
        return f"Candidate {named(row)}: {size}, {row.grade}."
    if not view.is_group:
        return f"{named(row)}: {size}, {row.grade}."
    if pd.isna(getattr(row, "share", None)):
        return f"{named(row)}: {size}."
    return (
        f"{named(row)}: {size}. About {row.share:.0%} of subjects have it ({row.share_low:.0%} to "
        f"{row.share_high:.0%})."
    )


def _as_probability(view: View) -> list[str]:
    if (view.record.subject_settings or view.record.settings).get("link") != "logit":
        return []
    labels = next((each for name, each in view.record.labels.items() if folded(name) == folded(view.outcome)), [])
    event = f"that {view.outcome} is {labels[1]}" if labels else f"of {view.outcome}"
    return [
        f"Through {row.mediator}, one unit of {view.treatment} changes the probability {event} by "
        f"{with_interval(row.ab_original, row.original_ci_low, row.original_ci_high)}."
        for row in view.leading.head(1).itertuples()
    ]


def _hidden_cause(view: View) -> list[str]:
    """No test can rule out a common cause, so the leading pathway comes with how strong one would have to be."""
    lead = view.leading.head(1).reindex(columns=["mediator", "confounding_r2"]).dropna()
    return [
        f"A hidden cause of both {row.mediator} and {view.outcome_in_words} would explain their pathway away if it "
        f"accounted for {_percent(row.confounding_r2)} of what is unexplained in each, and no test on these "
        "data can rule that out."
        for row in lead.itertuples()
    ]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _meaning(view: View) -> list[str]:
    if view.leading.empty:
        return ["Pathway Lasso selected no pathway."]
    sentence = (
        "ab is the change in the outcome, in standard deviations, that passes through the mediator when the treatment "
        "rises by one standard deviation."
    )
    total = view.effect("total")
    if total is not None:
        sentence += f" The treatment's total effect is {with_interval(total.estimate, total.ci_low, total.ci_high)}."
    return [sentence]


def _what_was_missed(view: View) -> list[str]:
    """How large a pathway could have gone unseen, and what more data would do."""
    opening = "Finding no pathway does not show that there is none."
    if (view.leading["ci_low"] * view.leading["ci_high"] > 0).any():
        opening = f"A candidate's interval excludes zero, but it is not corrected for the search. {opening}"
    if view.is_group:
        return [
            f"{opening} For {row.mediator}, the interval reaches {number((row.ci_high - row.ci_low) / 2)} to each "
            "side, and four times the subjects would halve that."
            for row in view.leading.head(1).itertuples()
        ]
    sizes = view.record.least_detected or view.record.detectable
    if not sizes:
        return [opening]
    unit = "observation" if view.record.unit == "row" else view.record.unit
    total = view.effect("total")
    if total is not None and sizes["ab"] > abs(total.estimate):
        times = sizes["ab"] / max(abs(total.estimate), total.se) * 2
        return [
            f"{opening} The sample is too small: a pathway would have had to be larger than the whole total effect to "
            f"stand out. One that carries half of it needs roughly {max(np.ceil(times), 2):.0f} times as many {unit}s."
        ]
    return [
        f"{opening} Pathways weaker than about ab = {number(sizes['ab'])} (a = {number(sizes['a'])} and b = "
        f"{number(sizes['b'])}) could well have been missed. Twice as many {unit}s would halve that limit."
    ]


def _standard(view: View) -> list[str]:
    """What the grades mean."""
    if view.claim == "paper":
        return [_PAPER_CAVEAT.format(where="in every run" if len(view.runs) > 1 else "in the data that selected it")]
    if view.findings.empty:
        return [_COHORT_KNOWS_MORE] if view.record.command == "run" else []
    if view.is_group:
        meaning = f"Confirmed means that the mean ab over subjects is not zero, at {view.rate}."
        return [meaning, *_halves_of_cohort(view)]
    if not view.is_graded:
        return [f"Confirmed means that {_REPLICATED[view.claim].replace(' also', '')}, at {view.rate}."]
    meaning = f"Detected means that all the data together show the pathway, at {view.rate}."
    if not view.halves:
        return [f"{meaning} These data are too few to test replication."]
    return [f"{meaning} Replicated means that {_REPLICATED[view.claim]}."]


def _neighbours(view: View) -> list[str]:
    near = view.mediators[view.mediators.reindex(columns=["neighbours"])["neighbours"].eq(True)]
    if near.empty or view.record.migrated_from:
        return []
    if view.is_network:
        return [f"The {len(near) // 2:,} pairs of neighbours are not counted, as the images' blur could join them."]
    return [
        f"No pathway through the outcome's neighbours is counted, as the images' blur could make it: {names_of(near)}."
    ]


def _alone(view: View) -> list[str]:
    """Published trial-level results test one mediator at a time."""
    if not view.is_group or view.record.unit != "trial" or view.tested < 2:
        return []
    passing = view.ranked[view.ranked["p_alone"] <= ALPHA]
    sizes = (
        f"{row.mediator} (ab = {number(row.ab_alone)}, {chance('p', row.p_alone)})" for row in passing.itertuples()
    )
    alone = listed(sizes, 6) or "none"
    return [f"Each ab holds the other mediators fixed. Taken alone, and uncorrected, these pass their test: {alone}."]


def _halves_of_cohort(view: View) -> list[str]:
    if not view.halves:
        return []
    lead = view.leading.iloc[0]
    halves = view.table("estimates").query("mediator == @lead.mediator").dropna(subset="ci_low")
    if len(halves) < 2:
        return []
    is_clear = (halves["ci_low"] * lead["ab"] > 0) & (halves["ci_high"] * lead["ab"] > 0)
    judged = "replicates" if is_clear.all() else "is not clear in both halves of the data"
    if lead.get("p_sessions", 1) <= ALPHA:
        judged = f"differs between sessions ({chance('p', lead['p_sessions'])}), which is no replication"
    return [f"The pathway through {lead['mediator']} {judged}: ab is {sizes_in(view, halves)}."]


def _doubts(findings: pd.DataFrame) -> list[str]:
    doubts = []
    for flag, doubt in _DOUBTS.items():
        flagged = findings[findings[flag].eq(True)] if flag in findings else findings[:0]
        if len(flagged):
            doubts.append(f"Take care with {listed(flagged['mediator'])}: {verb(len(flagged), 'it', 'each')} {doubt}.")
    return doubts

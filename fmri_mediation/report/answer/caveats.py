"""What qualifies the answer: what its words mean, what it rests on, and what could have been missed."""

import numpy as np
import pandas as pd
from scipy import special

from fmri_mediation.errors import counted, joined, listed
from fmri_mediation.names import folded
from fmri_mediation.record.findings import ICC
from fmri_mediation.report.answer import checked
from fmri_mediation.report.answer.pathways import of_mediators
from fmri_mediation.report.answer.planning import WANTED_POWER
from fmri_mediation.report.answer.told import Told
from fmri_mediation.report.wording import (
    chance,
    effect_name,
    in_words,
    measured,
    names_of,
    number,
    share,
    span,
    verb,
    with_interval,
)
from fmri_mediation.results.view import PATHWAYS, View
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE
from fmri_mediation.settings.options import ALPHA

_PAPER = (
    "Under the paper's recipe, detected means that the interval excludes zero, with one sign, in every run. That "
    "controls no error rate, so expect false pathways."
)
_UNIT = (
    "Effects are in standard deviations. A pathway's ab is the treatment's effect on a mediator, a, times that "
    "mediator's effect on the outcome, b."
)
_SHARED_UNKNOWN = (
    f"However, under {LEAST_REGIONS_TO_SHARE} other regions were recorded, so a pathway cannot be told from the signal "
    "that the whole brain shares."
)
_UNCORRECTED = "An interval may exclude zero where nothing is detected, as only the verdict allows for the search."
_DOUBTS = {
    "overlaps_outcome": "holds the outcome region's own signal",
    "motion_like": "follows head motion",
    "outside_brain": "lies mostly outside brain tissue",
}
#: The notes that can change the answer.
WEIGHTY_NOTES = ("old-release", "out-of-date", "rests-on-wild", "influential-rows", "better-lag", "time-on-task")


def grave(view: View) -> list[str]:
    """Those that belong to the verdict itself."""
    is_in_doubt = view.record.shared_signal == "unknown" and len(view.findings) > 0
    return checked.failures(view) + [_SHARED_UNKNOWN] * is_in_doubt


def paragraphs(view: View, told: list[Told], in_manuscript: bool = False) -> list[str]:
    """A manuscript has its methods to say what the words mean, and tells of the checks and the lasso at length."""
    rows = pd.concat([each.rows for each in told])
    misleading = rows[~rows["detected"] & (rows["ci_low"] * rows["ci_high"] > 0)]
    lines = " ".join(line for each in told for line in each.lines)
    seems_clear = any(measured(row) in lines for row in misleading.itertuples())
    each_paragraph = [
        _missed(view) + [_UNCORRECTED] * bool(seems_clear),
        _as_probability(view)
        + _of_pattern(view)
        + _reliability(view)
        + [caveat for each in told for caveat in each.caveats],
        ([] if in_manuscript else checked.summary(view)) + _rests_on(view) + _doubts(view),
    ]
    if not in_manuscript:
        asks_as_paper = view.tested > 2 and not view.is_group and not view.leads_with_voxels
        each_paragraph.append(selections(view) if asks_as_paper else [])
    elif view.claim == "paper":
        each_paragraph.append([_PAPER])
    return [" ".join(sentences) for sentences in each_paragraph if sentences]


def meanings(view: View) -> list[str]:
    if view.claim == "paper":
        return [_UNIT, _PAPER]
    detected = f"Detected means that all the data together show an effect, at {view.rate}."
    if view.all_findings["replicated"].isna().all():
        return [_UNIT, detected, "These data have no two halves in which to test replication."]
    return [_UNIT, detected, f"Replicated means that two independent halves of them also agree on it{_halves(view)}."]


def _halves(view: View) -> str:
    if view.record.has_random_halves:
        return f" (a random split of the {view.record.row_word}s)"
    return f" ({joined(map(in_words, view.halves))})" if view.halves else " (each subject's own)" * view.is_group


def _missed(view: View) -> list[str]:
    """How large a pathway could have gone unseen, and what more data would do."""
    rows = view.asked(PATHWAYS).query("quantity == 'ab'")
    if len(view.findings) or rows.empty:
        return []
    if view.leading.empty:
        return ["Pathway Lasso selected no pathway."]
    least = (view.record.least_detected or view.record.detectable).get("ab")
    through = "a typical mediator"
    best = of_mediators(view, view.leading.head(1)).query("quantity == 'ab'").dropna(subset="se")
    if least is None and len(best):
        through = "the clearest pair" if view.is_network else "the best candidate"
        df = max(len(view.record.subjects) - 1, 1) if view.is_group else np.inf
        errors = special.stdtrit(df, WANTED_POWER) - special.stdtrit(df, view.record.fdr / len(rows) / 2)
        least = errors * best["se"].iloc[0]
    if least is None:
        return []
    sentence = f"Through {through}, only an ab of about {number(least)} or more would have been detected"
    total = view.effect("total")
    is_hopeless = total is not None and least > abs(total.estimate)
    return [f"{sentence}, which is more than the whole total effect." if is_hopeless else f"{sentence}."]


def _as_probability(view: View) -> list[str]:
    if (view.record.subject_settings or view.record.settings).get("link") != "logit":
        return []
    labels = next((each for name, each in view.record.labels.items() if folded(name) == folded(view.outcome)), [])
    event = f"that {view.outcome} is {labels[1]}" if labels else f"of {view.outcome}"
    return [
        f"Through {row.mediator}, one unit of {view.treatment} changed the probability {event} by "
        f"{with_interval(row.ab_original, row.original_ci_low, row.original_ci_high)}."
        for row in view.leading.head(1).itertuples()
    ]


def _of_pattern(view: View) -> list[str]:
    if view.record.mediator_source != "learnt pattern":
        return []
    row = view.mediators.iloc[0]
    return [
        "Each subject was scored by a pattern that was learnt from the others. The test that the same voxels have both "
        f"paths gave {chance('p', row['p_overlap'])}. Of {view.record.mask_locations:,} weights, "
        f"{row['stable_weights']:,} were stable."
    ]


def _rests_on(view: View) -> list[str]:
    notes = [note for note in view.record.all_notes if note.code in WEIGHTY_NOTES]
    wild = sum(run.censored.get("wild value", 0) for run in view.record.runs)
    sentences = [f"We left out {counted(wild, view.record.unit)} with a wild value."] if wild else []
    sentences += list({note.code: note for note in reversed(notes)}.values())
    for row in (
        view.leading.head(1).reindex(columns=["mediator", "confounding_r2", "p_sessions", "is_found"]).itertuples()
    ):
        if pd.notna(row.confounding_r2):
            sentences.append(
                f"A hidden cause of {share(row.confounding_r2)} of what is unexplained in both {row.mediator} and "
                f"{view.outcome_in_words} would explain their pathway away."
            )
        if row.is_found and row.p_sessions <= ALPHA:
            sentences.append(f"That pathway differs between sessions ({chance('p', row.p_sessions)}).")
    return sentences


def _reliability(view: View) -> list[str]:
    if not view.is_group or len(view.record.sessions) < 2 or view.leading.empty:
        return []
    lead = view.leading.iloc[0]
    rows = view.all_findings[view.all_findings["term"] == ICC].query("quantity == 'ab'").dropna(subset="estimate")
    rows = rows[
        (rows["mediator"] == lead.get("source", lead["mediator"]))
        & (rows["outcome"] == lead.get("outcome", view.outcome))
    ]
    return [
        f"Between sessions, the {effect_name(row)} had an ICC of {number(row.estimate)} (95% interval "
        f"{span(row.ci_low, row.ci_high)})."
        for row in rows.itertuples()
    ]


def _doubts(view: View) -> list[str]:
    doubts = []
    for flag, doubt in _DOUBTS.items():
        flagged = view.findings[view.findings[flag].eq(True)] if flag in view.findings else view.findings[:0]
        if len(flagged):
            doubts.append(f"Take care with {listed(flagged['mediator'])}: {verb(len(flagged), 'it', 'each')} {doubt}.")
    near = view.mediators[view.mediators.reindex(columns=["neighbours"])["neighbours"].eq(True)]
    if len(near) and not view.record.migrated_from:
        which = f"between neighbours ({len(near) // 2:,} pairs)" if view.is_network else f"through {names_of(near)}"
        doubts.append(f"No pathway {which} is counted, as the images' blur could make it.")
    return doubts


def of_level(table: pd.DataFrame) -> pd.DataFrame:
    """Of a table of replicability, the rows that are not means over subjects."""
    return table[table["level"] == "cohort"] if "level" in table else table


def selections(view: View) -> list[str]:
    """The paper's own question: how alike Pathway Lasso's selections are between runs, beside chance."""
    pairs = of_level(view.headline("replicability"))
    if pairs.empty:
        return []
    if pairs["jaccard"].isna().all():
        return ["Pathway Lasso selected nothing, so there are no selections to compare."]
    means = pairs.mean(numeric_only=True)
    if len(pairs) > 1:
        parts, tested = (
            "pairs of runs, on average,",
            f"{(pairs['jaccard_p'] <= ALPHA).sum()} of {len(pairs)} pairs had p ≤ {ALPHA}",
        )
    else:
        parts = joined(in_words(pairs.iloc[0][run]) for run in ("run_1", "run_2"))
        parts, tested = "the two halves" if view.record.has_random_halves else parts, chance("p", means["jaccard_p"])
    by_chance = f", against {number(means['l2_chance'])} by chance" if "l2_chance" in means else ""
    return [
        f"Pathway Lasso's selections in {parts} had a Jaccard index of {number(means['jaccard'])}, against "
        f"{number(means['jaccard_chance'])} by chance ({tested}), and an ℓ2 difference of "
        f"{number(means['l2_difference'])}{by_chance}."
    ]


def each_alone(view: View) -> list[str]:
    """Published results test one mediator at a time."""
    if view.record.unit == "frame" or view.tested < 2 or "p_alone" not in view.mediators:
        return []
    passing = view.ranked[view.ranked["p_alone"] <= ALPHA]
    return [
        f"With no other mediator held fixed, and uncorrected, ab had p ≤ {ALPHA} for {names_of(passing) or 'none'}."
    ]

"""The cohort's result: the multilevel model, who has each pathway, moderators, and the cohort's Pathway Lasso."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.estimates import Gathered, gather
from fmri_mediation.analyses.cohort.members import Members, fullest, uses_signal_band
from fmri_mediation.analyses.cohort.recording import cohort_record, shared_images
from fmri_mediation.analyses.hypotheses import parse_hypotheses
from fmri_mediation.analyses.levels import cohort_levels
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.participants import Participants
from fmri_mediation.design.motion import MOTION_LIKE
from fmri_mediation.errors import InputError, counted, joined, listed, percent
from fmri_mediation.model.confirmation import confounding_strength
from fmri_mediation.model.group import coupling, lasso, multilevel
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.moderators import moderator_table
from fmri_mediation.model.group.multilevel import Multilevel
from fmri_mediation.model.group.prior import Frequencies, own_slopes
from fmri_mediation.model.group.share import SMALLEST_PATH, Shares, shares
from fmri_mediation.model.hypotheses.cohort import CohortTests
from fmri_mediation.model.hypotheses.statement import hypothesis_sentences, hypothesis_table
from fmri_mediation.model.options import Options
from fmri_mediation.model.sentences import HIDDEN_CAUSE, NOISE_CORRECTION, TIME_ON_TASK
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record.facts import Description
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.ranking import leading
from fmri_mediation.screening.influence import tamed
from fmri_mediation.settings import Settings


@dataclass(frozen=True)
class Combined:
    """A cohort's result, with the estimates behind it and the people's traits as they were tested."""

    result: ResultData
    cohort: Cohort
    people: Participants


@dataclass
class _Output:
    """What the steps so far have found, and what they say of themselves."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


class Extent(IntEnum):
    """How much of a cohort's result is made. Each holds those before it."""

    #: The tests of the pathways, and all that they rest on.
    TESTS = 0
    #: Who has each pathway.
    SHARES = 1
    #: The cohort's b in each half of the data, each person's own estimates, and Pathway Lasso.
    FULL = 2


def combine(members: Members, settings: Settings, clock: Clock, extent: Extent = Extent.FULL) -> Combined:
    in_full = extent == Extent.FULL
    first = fullest(members.results)
    options = Options.of(settings)
    output = _Output()
    people = members.people
    with serial_blas():
        with clock.stage("read"):
            gathered = gather(members.results, first, members.people.families, clock)
        with clock.stage("model", "Testing each pathway over subjects"):
            in_band = uses_signal_band(first.record)
            sums = coupling.covariances(gathered.cohort, gathered.rows, with_halves=in_band and in_full)
            if in_band or gathered.too_wide.any():
                gathered = _share_b(gathered, sums, output)
            _test_pathways(gathered, sums, members.people, options, output, with_shares=extent >= Extent.SHARES)
            output.sentences.append(_halves_sentence(first.record, gathered.half_names))
            if stated := settings.hypothesis or first.record.settings.get("hypothesis"):
                _test_hypotheses(gathered, stated, options, output)
            if members.about.moderator or members.about.treatment_column:
                _test_levels(gathered, members.about, options, output)
            if members.people.tested:
                people = _tamed(people, gathered.cohort, output) if settings.screen else people
                _test_moderators(gathered.cohort, people, settings, output)
        if in_full:
            if sums:
                _add_own_estimates(gathered, output)
            with clock.stage("lasso", "Pathway Lasso for the cohort"):
                _fit_lasso(gathered, members.people, options, output)
    steps = [step(Stage.TESTS, sentence) for sentence in output.sentences]
    record = cohort_record(members, first.record, len(gathered.cohort.mediators), steps, output.notes)
    return Combined(ResultData(record, output.tables, shared_images(members, first)), gathered.cohort, people)


def _halves_sentence(first: Record, names: list[str]) -> str:
    if len(first.runs) > 1:
        return f"For replication, the two halves of each subject's data were {joined(names)}."
    if first.has_random_halves:
        return "For replication, each subject's rows were split at random into two halves, balanced on the treatment."
    return "For replication, each subject's run was cut into a first and a second half."


def _share_b(gathered: Gathered, sums: list[coupling.Covariances], output: _Output) -> Gathered:
    if not sums:
        output.notes.append(
            Note(
                "own-b",
                "The mediators are too many for the cohort's rows to tell apart, so each subject's own b is used. It "
                "may hold some of the effect of mediators that correlate with it. Choose fewer --mediators.",
            )
        )
        return gathered
    cohort = coupling.with_shared_b(gathered.cohort, sums, gathered.rows)
    output.sentences.append(
        "For the cohort, b was fitted to the mean of the subjects' covariances, with all mediators in one model, and "
        "each subject's b was their pseudo-value in that fit."
    )
    if cohort.uncorrected_b is not None:
        output.sentences.append(NOISE_CORRECTION)
    return replace(gathered, cohort=cohort)


def _test_pathways(
    gathered: Gathered,
    sums: list[coupling.Covariances],
    people: Participants,
    options: Options,
    output: _Output,
    with_shares: bool,
) -> None:
    cohort = gathered.cohort
    model = Multilevel.of(cohort)
    group = multilevel.pathway_table(cohort, model, options.fdr)
    if group["p"].isna().all():
        raise InputError(
            "No mediator has an estimate in three subjects or more. Check that they share their mediators."
        )
    clusters = (
        f", with the {counted(people.family_count, 'family', 'families')} as clusters" if people.family_count else ""
    )
    output.sentences.append(
        "The subjects' a, b and ab entered random-effects models, in which each subject was weighted by their "
        "precision and the variance between subjects (DerSimonian & Laird, 1986). The mean of the subjects' own "
        "products ab, which includes any covariance of a and b, was tested with robust standard errors (Bell & "
        f"McCaffrey, 2002){clusters}, at a false discovery rate of {percent(options.fdr)} over mediators (Benjamini & "
        "Hochberg, 1995)."
    )
    if cohort.rival_ab is not None:
        output.sentences.append(TIME_ON_TASK)
        output.notes += _time_on_task_notes(group, options.fdr)

    having = Shares.unknown(cohort)
    if with_shares:
        having = shares(cohort, model.a.mean.value, model.b.mean.value, options.jobs)
    group = group.assign(share=having.share, share_low=having.low, share_high=having.high).join(gathered.described)
    output.sentences.append(
        "The share of subjects with a pathway came from a Bayesian mixture in which each path was either absent, or "
        f"had the cohort's sign and a size of at least {SMALLEST_PATH:g} standard errors."
    )

    strength = confounding_strength(coupling.partial_strengths(sums[0])) if sums else np.nan
    group["confounding_r2"] = np.where(group["confirmed"], strength, np.nan)
    if group["confounding_r2"].notna().any():
        output.sentences.append(HIDDEN_CAUSE)
    if "motion_r2" in group:
        group["motion_like"] = group["motion_r2"] > MOTION_LIKE

    subjects = _subjects_table(cohort, model, having.probability)
    output.notes += _subject_notes(group, subjects, len(cohort.subjects))
    output.tables |= {
        "group": group,
        "subjects": subjects,
        "totals": multilevel.totals_table(cohort),
        "estimates": multilevel.halves_table(cohort, model, gathered.half_names),
    }


def _subjects_table(cohort: Cohort, model: Multilevel, probability: np.ndarray) -> pd.DataFrame:
    each = {"a": cohort.a.value, "b": cohort.b.value, "ab": cohort.ab, "a_se": cohort.a.se, "b_se": cohort.b.se}
    each |= {"probability": probability, "outlier": multilevel.outlying(cohort, model)}
    labels = {
        "subject": np.repeat(np.array(cohort.subjects, dtype=object), len(cohort.mediators)),
        "mediator": np.tile(np.array(cohort.mediators, dtype=object), len(cohort.subjects)),
    }
    return pd.DataFrame(labels | {name: values.ravel() for name, values in each.items()})


def _add_own_estimates(gathered: Gathered, output: _Output) -> None:
    """The b that is tested is unbiased, and far too noisy to say much of one person. This one has the cohort as prior.

    It is centred on the cohort's b, which may be corrected for scanner noise.
    """
    cohort = gathered.cohort
    independent = Frequencies(None, 0)
    own = own_slopes(
        lambda subject: gathered.rows(subject).columns[0], len(cohort.subjects), independent, slice(-1, None)
    )
    own = np.where(np.isfinite(cohort.ab), own[:, :-1, 0], np.nan)
    own += output.tables["group"]["b"].to_numpy() - multilevel.quietly(np.nanmean, own, 0)
    output.tables["subjects"] = output.tables["subjects"].assign(
        b_own=own.ravel(), ab_own=(cohort.a.value * own).ravel()
    )


def _time_on_task_notes(group: pd.DataFrame, fdr: float) -> list[Note]:
    under_either = np.minimum(group["p_fixed"], group["p_lasting"]) <= fdr / len(group)
    doubtful = group.loc[under_either & ~group["confirmed"], "mediator"]
    text = (
        f"Time on task could explain the pathways through {listed(doubtful)}, which are not confirmed: they appear "
        "only if responses last as long as the reaction, or only if they do not."
    )
    return [Note("time-on-task", text)] if len(doubtful) else []


def _subject_notes(group: pd.DataFrame, subjects: pd.DataFrame, everyone: int) -> list[Note]:
    notes = []
    if fewer := listed(group.loc[group["subjects"] < everyone, "mediator"]):
        text = f"Some or all subjects give no estimate for {fewer}, which they lack or could not model."
        notes.append(Note("missing-estimates", text))
    for mediator in leading(group)["mediator"]:
        if outliers := listed(subjects.loc[subjects["outlier"] & (subjects["mediator"] == mediator), "subject"]):
            text = f"These subjects are outliers for the pathway through {mediator}, and are kept in: {outliers}."
            notes.append(Note("outlying-subjects", text))
    return notes


def _test_hypotheses(gathered: Gathered, stated: Sequence[str], options: Options, output: _Output) -> None:
    cohort = gathered.cohort
    hypotheses = parse_hypotheses(stated, cohort.mediators)
    tests = CohortTests(cohort, Multilevel.of(cohort), gathered.rows)
    estimated = set(output.tables["group"].dropna(subset="p")["mediator"])
    output.tables["hypotheses"] = hypothesis_table(hypotheses, estimated, tests.verdict, options.fdr, output.notes)
    output.sentences += hypothesis_sentences(hypotheses, options.fdr)


def _test_levels(gathered: Gathered, about: Description, options: Options, output: _Output) -> None:
    cohort = gathered.cohort
    found = cohort_levels(cohort, gathered.results, Multilevel.of(cohort).ab.weights, options.fdr)
    output.tables |= found.tables
    output.sentences += found.sentences(about, options.fdr)
    output.notes += found.notes


def _tamed(people: Participants, cohort: Cohort, output: _Output) -> Participants:
    subjects = [f"subject {subject}" for subject in cohort.subjects]
    *tested, adjusted = (tamed(terms, subjects, output.notes) for terms in (*people.tested, people.adjusted))
    return replace(people, tested=tested, adjusted=adjusted)


def _test_moderators(cohort: Cohort, people: Participants, settings: Settings, output: _Output) -> None:
    fdr = settings.fdr
    traits = [
        pd.DataFrame({"subject": cohort.subjects, "term": name, "value": values})
        for terms in people.tested
        for name, values in zip(terms.names, terms.values.T, strict=True)
    ]
    output.tables["moderators"] = moderator_table(cohort, cohort.paths, people.tested, people.adjusted, fdr)
    output.tables["traits"] = pd.concat(traits, ignore_index=True)
    in_turn = " in turn" if len(settings.test) > 1 else ""
    given = f", adjusting for {joined(settings.adjust)}" if settings.adjust else ""
    output.sentences.append(
        f"Each pathway's ab was regressed on {joined(settings.test)}{in_turn}{given}, with the same errors and a false "
        f"discovery rate of {percent(fdr)} over all those tests."
    )


def _fit_lasso(gathered: Gathered, people: Participants, options: Options, output: _Output) -> None:
    cohort = gathered.cohort
    if len(cohort.mediators) > lasso.MOST_MEDIATORS:
        text = f"Pathway Lasso is not fitted to the cohort, which has over {lasso.MOST_MEDIATORS:,} mediators."
        output.notes.append(Note("no-lasso", text))
        return
    rows = (gathered.rows(subject).model for subject in range(len(cohort.subjects)))
    fit = lasso.cohort_lasso(rows, cohort.families, cohort.mediators, gathered.half_names, options.jobs)
    parts = "their odd and their even rows" if gathered.results[0].record.has_random_halves else "each half of them"
    output.sentences.append(
        f"Pathway Lasso (Zhao & Luo, 2022; φ = 2) was fitted to all subjects' data together and to {parts}, "
        f"with λ chosen by cross-validation over {'families' if people.family_count else 'subjects'}."
    )
    if not fit.converged:
        text = "Some fits of the cohort's Pathway Lasso did not converge, so treat its selections with care."
        output.notes.append(Note("unconverged", text))
    output.tables["pathways"] = fit.pathways
    first_half, second_half = gathered.half_names
    for name, table in {"replicability": fit.replicability, "replicability_path": fit.replicability_path}.items():
        levels = [table.assign(level="cohort")]
        if name in gathered.subject_replicability:
            means = gathered.subject_replicability[name].reindex(columns=list(table))
            levels.append(means.assign(level="subjects", run_1=first_half, run_2=second_half))
        output.tables[name] = pd.concat(levels, ignore_index=True)

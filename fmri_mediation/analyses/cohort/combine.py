"""A cohort's result: its findings, how its people differ, and its Pathway Lasso."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import compress

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.estimates import gather, mean_replicability
from fmri_mediation.analyses.cohort.members import Members, fullest, shared_hypotheses
from fmri_mediation.analyses.cohort.painting import painted_images
from fmri_mediation.analyses.cohort.people import OwnPathways
from fmri_mediation.analyses.cohort.recording import cohort_record, shared_images
from fmri_mediation.analyses.cohort.terms import questions_of, refuse_untested, without_changing
from fmri_mediation.analyses.cohort.tested_people import tested_people
from fmri_mediation.analyses.findings import Asked, Output, all_rows, common_tables, network_tables
from fmri_mediation.analyses.hypotheses import hypotheses_of
from fmri_mediation.clock import Clock
from fmri_mediation.design.lag import cohort_lag_notes
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.model.cohort import Cohort, Version
from fmri_mediation.model.findings import corrected
from fmri_mediation.model.lasso import cohort as lasso
from fmri_mediation.model.paths import LABELS, MODERATION, PAIRS
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.sentences import DIRECT_EFFECTS, REPLICATED_IN_HALVES, cohort_sentences
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record.notes import Note
from fmri_mediation.results.data import ResultData
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import NETWORK, refuse_combinations

_OWN_B = Note(
    "own-b",
    "The mediators are too many for the cohort's rows to tell apart, so each subject's own b is used. It may hold some "
    "of the effect of mediators that correlate with it. Give more subjects, or coarser regions.",
)


@dataclass(frozen=True)
class Combined:
    """A cohort's result, with the model behind it and the questions that were asked of its people: the mean first."""

    result: ResultData
    cohort: Cohort
    terms: list[Term]


class Extent(IntEnum):
    """How much of a cohort's result is made. Each holds those before it."""

    #: The tests, and all that they rest on.
    TESTS = 0
    #: Who has each pathway.
    SHARES = 1
    #: The paths in each half of the data, and Pathway Lasso.
    FULL = 2


def combine(members: Members, settings: Settings, clock: Clock, extent: Extent = Extent.FULL) -> Combined:
    about = members.about
    refuse_combinations(settings, [NETWORK] if about.is_network else [])
    first = fullest(members.results)
    output = Output()
    with serial_blas():
        with clock.stage("read"):
            cohort, described = gather(members.results, first, extent == Extent.FULL, clock)
        names = described.index.tolist()
        are_unequal = bool(np.ptp(cohort.weights))
        lends = cohort.solver(Version()).has_many
        output.sentences += cohort_sentences(members.people.family_count, settings.fdr, lends, are_unequal)
        output.notes += _gap_notes(cohort, members, names) + _lag_notes(members)
        with clock.stage("model", "Testing each pathway over subjects"):
            questions = questions_of(members, cohort.weights, extent == Extent.FULL, settings, output)
            terms = questions.asked
            stated = settings.hypothesis or shared_hypotheses(members.results)
            hypotheses = hypotheses_of(stated, names, about.is_network, settings)
            asked = Asked(about, described, hypotheses, settings.fdr, terms + questions.unasked)
            rows = corrected(without_changing(all_rows(cohort, asked, output)), settings.fdr)
            refuse_untested(rows, questions)
            output.tables |= tested_people(cohort, rows, questions, hypotheses)
            output.tables |= common_tables(rows, asked, _moderator_values(members))
            if about.is_network:
                _add_network(rows, cohort, described, list(members.results), output)
            else:
                own = OwnPathways(cohort, terms[0], list(members.results), names)
                own.add_tables(rows, _half_names(members), extent >= Extent.SHARES, settings.jobs, output)
                output.tables["group"] = output.tables["group"].join(described.reset_index(drop=True))
                output.notes += _time_on_task_notes(output.tables["group"], settings.fdr)
            if "halves p" in rows:
                output.sentences += [_halves_sentence(members), REPLICATED_IN_HALVES]
        if extent == Extent.FULL and not about.is_network:
            with clock.stage("lasso", "Pathway Lasso for the cohort"):
                _fit_lasso(cohort, members, settings.jobs, output)
    record = cohort_record(members, first.record, cohort, len(names), output.steps, output.notes)
    record = record.model_copy(update={"terms": questions.facts})
    images = shared_images(members, first) | (painted_images(output.tables, first) if extent == Extent.FULL else {})
    return Combined(ResultData(record, output.tables, images), cohort, terms)


def _gap_notes(cohort: Cohort, members: Members, names: list[str]) -> list[Note]:
    """On what some people lack. A cohort in which too few have a level is refused."""
    subjects = list(members.results)
    notes = [] if cohort.solver(Version()).lends else [_OWN_B]
    lacking = {
        *compress(cohort.mediators, np.isnan(cohort.scales[1:]).any(axis=1)),
        *set(names) - set(cohort.mediators),
    }
    if lacking:
        text = (
            f"Some or all subjects give no estimate for {listed(name for name in names if name in lacking)}, which "
            "they lack or could not model. Who lacks one is also left out for the other mediators that go with it."
        )
        notes.append(Note("missing-estimates", text))
    if rescaled := listed(compress(subjects, cohort.in_other_units)):
        text = (
            f"For these subjects, a variable's spread is over ten times the usual one, or under a tenth: {rescaled}. "
            "It is taken to be in other units, and is rescaled by its own spread."
        )
        notes.append(Note("other-units", text))
    about = members.about
    for table, is_asked in ((LABELS, about.treatment_column), (MODERATION, about.moderator)):
        model = PAIRS if table == MODERATION and about.is_network else table
        having = cohort.has_levels(model) if model in cohort.levels else np.zeros(len(subjects), dtype=bool)
        if is_asked and having.sum() < LEAST_SUBJECTS:
            causes = [note for result in members.results.values() for note in result.notes if note.code == "no-levels"]
            raise InputError(
                f"Under {LEAST_SUBJECTS} subjects have a pathway at every level. {listed(causes[:1])} For a trait of "
                "people, use --test."
            )
        if is_asked and not having.all():
            text = f"These subjects lack a level, and are not in {table}.tsv: {listed(compress(subjects, ~having))}."
            notes.append(Note("no-levels", text))
    return notes


def _lag_notes(members: Members) -> list[Note]:
    each = [result.tables["lags"]["explained"] for result in members.results.values() if "lags" in result.tables]
    shift = fullest(members.results).record.settings.get("onset_shift", 0)
    return cohort_lag_notes(np.array(each), shift) if len(each) >= LEAST_SUBJECTS else []


def _moderator_values(members: Members) -> list[float]:
    """A number's mean value at each of its levels."""
    each = [result.record.moderator_values for result in members.results.values() if result.record.moderator_values]
    return np.mean(each, axis=0).tolist() if each else []


def _add_network(
    rows: pd.DataFrame, cohort: Cohort, described: pd.DataFrame, subjects: list[str], output: Output
) -> None:
    described = described.assign(unit=pd.Series(cohort.unit[1:], cohort.mediators))
    output.tables |= network_tables(rows, described.reset_index(), cohort.neighbours)
    index = pd.MultiIndex.from_product([subjects, cohort.mediators], names=["subject", "mediator"])
    own = {"a": cohort.own_a.value.T.ravel(), "a_se": cohort.own_a.se.T.ravel()}
    output.tables["subjects"] = pd.DataFrame(own, index).reset_index()
    output.sentences.append(DIRECT_EFFECTS)


def _half_names(members: Members) -> list[str]:
    names = {tuple(result.record.halves) for result in members.results.values() if result.record.halves}
    return list(names.pop()) if len(names) == 1 else ["first half", "second half"]


def _halves_sentence(members: Members) -> str:
    first = fullest(members.results).record
    if len(first.runs) > 1:
        return f"For replication, the two halves of each subject's data were {joined(_half_names(members))}."
    if first.has_random_halves:
        split = "were split at random into two halves, balanced on the treatment"
        return f"For replication, each subject's {first.unit}s {split}."
    return "For replication, each subject's run was cut into a first and a second half."


def _time_on_task_notes(group: pd.DataFrame, fdr: float) -> list[Note]:
    if "p_lasting" not in group:
        return []
    under_either = np.minimum(group["p_fixed"], group["p_lasting"]) <= fdr / len(group)
    doubtful = group.loc[under_either & ~group["confirmed"], "mediator"]
    text = (
        f"Time on task could explain the pathways through {listed(doubtful)}, which are not detected: they appear "
        "only if responses last as long as the reaction, or only if they do not."
    )
    return [Note("time-on-task", text)] if len(doubtful) else []


def _fit_lasso(cohort: Cohort, members: Members, jobs: int | None, output: Output) -> None:
    if len(cohort.mediators) > lasso.MOST_MEDIATORS:
        text = f"Pathway Lasso is not fitted to the cohort, which has over {lasso.MOST_MEDIATORS:,} mediators."
        output.notes.append(Note("no-lasso", text))
        return
    people = members.people
    halves = _half_names(members)
    rows = filter(None, map(cohort.lasso_rows, range(len(members.results))))
    fit = lasso.cohort_lasso(rows, people.families, cohort.mediators, halves, jobs)
    output.sentences.append(
        "Pathway Lasso (Zhao & Luo, 2022; φ = 2) was fitted to all subjects' data together and to each half of them, "
        f"with λ chosen by cross-validation over {'families' if people.family_count else 'subjects'}."
    )
    if not fit.converged:
        text = "Some fits of the cohort's Pathway Lasso did not converge, so treat its selections with care."
        output.notes.append(Note("unconverged", text))
    output.tables["pathways"] = fit.pathways
    of_subjects = mean_replicability(list(members.results.values()))
    for name, table in {"replicability": fit.replicability, "replicability_path": fit.replicability_path}.items():
        levels = [table.assign(level="cohort")]
        if name in of_subjects:
            means = of_subjects[name].reindex(columns=list(table))
            levels.append(means.assign(level="subjects", run_1=halves[0], run_2=halves[1]))
        output.tables[name] = pd.concat(levels, ignore_index=True)

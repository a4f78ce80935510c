"""The group's result: the multilevel model, who has each pathway, moderators, and the cohort's Pathway Lasso."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.estimates import Gathered, gather
from fmri_mediation.analyses.cohort.members import Members, fullest, uses_signal_band
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.participants import Participants, read_participants
from fmri_mediation.design.motion import MOTION_LIKE
from fmri_mediation.errors import InputError, counted, joined, listed
from fmri_mediation.execution.cache import digest
from fmri_mediation.files import checksum
from fmri_mediation.inference.confirmation import confounding_strength
from fmri_mediation.inference.group import coupling, lasso, multilevel
from fmri_mediation.inference.group.cohort import Cohort
from fmri_mediation.inference.group.moderators import comparison_table, moderator_table
from fmri_mediation.inference.group.multilevel import Multilevel
from fmri_mediation.inference.group.share import SMALLEST_PATH, shares
from fmri_mediation.inference.options import FDR
from fmri_mediation.inference.ranking import leading
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record import layout
from fmri_mediation.results.migrations import current, estimated_b_at_all_frequencies
from fmri_mediation.results.provenance import Identity, Record, new_record
from fmri_mediation.results.result import Result
from fmri_mediation.settings import Settings
from fmri_mediation.settings.catalogue import recorded

#: What the group's provenance takes over from a subject's, as it is the same for all.
_SHARED_FACTS = (
    *("treatment", "outcome", "outcome_centre", "outcome_margin", "outcome_radius", "outcome_locations", "mni"),
    *("mediator_source", "components_fingerprint", "on_surface", "unit", "layout", "space", "contrast_weights"),
    *("time_on_task", "binary_outcome", "estimation_steps"),
)
_SHARED_IMAGES = (layout.COMPONENTS, layout.THRESHOLDED, layout.MEAN, layout.COORDINATES)


@dataclass(frozen=True)
class Combined:
    """A group's result, with the cohort behind it."""

    result: Result
    cohort: Cohort


def combine(members: Members, settings: Settings, clock: Clock, with_lasso: bool = True) -> Combined:
    first = fullest(members)
    table = _participants_file(settings, first)
    people = Participants.unknown(len(members.results))
    if table:
        people = read_participants(table, list(members.results), settings.test, settings.adjust, settings.family)
    with serial_blas():
        with clock.stage("read"):
            gathered = gather(members.results, first, people.families, clock)
        with clock.stage("model", "Testing each pathway over subjects"):
            in_band = uses_signal_band(first.provenance)
            sums = coupling.covariances(gathered.cohort, gathered.rows, with_halves=in_band)
            gathered, notes, steps = _with_shared_b(gathered, sums, in_band)
            tables = _pathway_tables(gathered, sums, settings.jobs)
            tables |= _moderator_tables(gathered.cohort, people)
        if with_lasso:
            with clock.stage("lasso", "Pathway Lasso for the cohort"):
                tables |= _lasso_tables(gathered, settings.jobs, notes)
    notes = _subject_notes(members, tables) + people.notes + notes + _first_level_notes(members)
    steps += _steps(settings, people, tables)
    facts = _facts(members, first, tables) | {"model_steps": steps, "notes": notes}
    facts["families"] = int(people.families.max()) + 1 if settings.family else None
    images = {name: image for name, image in first.images.items() if name in _SHARED_IMAGES}
    result = Result(
        new_record(_identity(members, first, settings, table), facts),
        tables,
        images,
        given={"members": members.results},
    )
    return Combined(result, gathered.cohort)


def _participants_file(settings: Settings, first: Result) -> Path | None:
    """The one asked for; or else, if it is needed, the data set's own."""
    if settings.adjust and not settings.test:
        raise InputError("--adjust holds columns fixed in the tests of --test. Give that too.")
    if not (settings.test or settings.family):
        return None
    if settings.participants:
        return settings.participants
    recorded_settings = first.provenance["settings"]
    folders = [Path(recorded_settings[name]) for name in ("data", "raw") if recorded_settings.get(name)]
    folders += [parent.parent for folder in folders for parent in folder.parents if parent.name == "derivatives"]
    for folder in folders:
        if (folder / "participants.tsv").is_file():
            return folder / "participants.tsv"
    sought = f"There is no participants.tsv in {listed(folders)}." if folders else "These results name no data set."
    raise InputError(f"--test and --family need a table of subjects. {sought} Give --participants.")


def _with_shared_b(
    gathered: Gathered, sums: list[coupling.Covariances], in_band: bool
) -> tuple[Gathered, list[str], list[str]]:
    """With the notes and the methods' sentences that go with it. Subjects who have rows to spare keep their own b."""
    if not (in_band or gathered.too_wide.any()):
        return gathered, [], []
    if not sums:
        note = (
            "The mediators are too many for the cohort's rows to tell apart, so each subject's own b is used. It may "
            "hold some of the effect of mediators that correlate with it. Choose fewer --mediators."
        )
        return gathered, [note], []
    cohort = coupling.with_shared_b(gathered.cohort, sums, gathered.rows)
    steps = [
        "For the cohort, b was fitted to the mean of the subjects' covariances, with all mediators in one model, and "
        "each subject's b was their pseudo-value in that fit."
    ]
    if cohort.uncorrected_b is not None:
        steps.append(
            "The covariance of scanner noise, measured at frequencies without signal or breathing, was subtracted "
            "first; a pathway had to pass its test both with and without that correction."
        )
    return replace(gathered, cohort=cohort), [], steps


def _pathway_tables(gathered: Gathered, sums: list[coupling.Covariances], jobs: int | None) -> dict[str, pd.DataFrame]:
    cohort = gathered.cohort
    model = Multilevel.of(cohort)
    having = shares(cohort, model.a.mean.value, model.b.mean.value, jobs)
    group = multilevel.pathway_table(cohort, model)
    if group["p"].isna().all():
        raise InputError(
            "No mediator has an estimate in three subjects or more. Check that they share their mediators."
        )
    group = group.assign(share=having.share, share_low=having.low, share_high=having.high).join(gathered.described)
    strength = confounding_strength(coupling.partial_strengths(sums[0])) if sums else np.nan
    group["confounding_r2"] = np.where(group["confirmed"], strength, np.nan)
    if "motion_r2" in group:
        group["motion_like"] = group["motion_r2"] > MOTION_LIKE
    each = {"a": cohort.a.value, "b": cohort.b.value, "ab": cohort.ab, "a_se": cohort.a.se, "b_se": cohort.b.se}
    each |= {"probability": having.probability, "outlier": multilevel.outlying(cohort, model)}
    labels = {
        "subject": np.repeat(np.array(cohort.subjects, dtype=object), len(cohort.mediators)),
        "mediator": np.tile(np.array(cohort.mediators, dtype=object), len(cohort.subjects)),
    }
    return {
        "group": group,
        "subjects": pd.DataFrame(labels | {name: values.ravel() for name, values in each.items()}),
        "totals": multilevel.totals_table(cohort),
        "estimates": multilevel.halves_table(cohort, model, gathered.half_names),
    }


def _moderator_tables(cohort: Cohort, people: Participants) -> dict[str, pd.DataFrame]:
    if not people.tested:
        return {}
    traits = [
        pd.DataFrame({"subject": cohort.subjects, "term": name, "value": values})
        for terms in people.tested
        for name, values in zip(terms.names, terms.values.T, strict=True)
    ]
    moderators = moderator_table(cohort, people.tested, people.adjusted)
    return {"moderators": moderators, "traits": pd.concat(traits, ignore_index=True)}


def _lasso_tables(gathered: Gathered, jobs: int | None, notes: list[str]) -> dict[str, pd.DataFrame]:
    cohort = gathered.cohort
    if len(cohort.mediators) > lasso.MOST_MEDIATORS:
        notes.append(f"Pathway Lasso is not fitted to the cohort, which has over {lasso.MOST_MEDIATORS:,} mediators.")
        return {}
    rows = (gathered.rows(subject).model for subject in range(len(cohort.subjects)))
    fit = lasso.cohort_lasso(rows, cohort.families, cohort.mediators, gathered.half_names, jobs)
    if not fit.converged:
        notes.append("Some fits of the cohort's Pathway Lasso did not converge, so treat its selections with care.")
    tables = {"pathways": fit.pathways}
    compared = {"replicability": fit.replicability, "replicability_path": fit.replicability_path}
    for index, (name, table) in enumerate(compared.items()):
        levels = [table.assign(level="cohort")]
        if gathered.subject_replicability:
            means = gathered.subject_replicability[index].reindex(columns=list(table))
            levels.append(means.assign(level="subjects", run_1=gathered.half_names[0], run_2=gathered.half_names[1]))
        tables[name] = pd.concat(levels, ignore_index=True)
    return tables


def _subject_notes(members: Members, tables: dict[str, pd.DataFrame]) -> list[str]:
    group = tables["group"]
    subjects = tables["subjects"]
    notes = []
    if members.failed:
        notes.append(f"These subjects failed and are not in the group: {listed(members.failed, 30)}.")
    fewer = group.loc[group["subjects"] < len(members.results), "mediator"]
    if len(fewer):
        notes.append(
            f"Some or all subjects give no estimate for {listed(fewer)}: the outcome's own signal, or not modelled."
        )
    for mediator in leading(group)["mediator"]:
        outliers = subjects.loc[subjects["outlier"] & (subjects["mediator"] == mediator), "subject"]
        if len(outliers):
            notes.append(
                f"These subjects are outliers for the pathway through {mediator}, and are kept in: {listed(outliers)}."
            )
    if "p_fixed" in group:
        either = np.minimum(group["p_fixed"], group["p_lasting"]) <= FDR / len(group)
        doubtful = group.loc[either & ~group["confirmed"], "mediator"]
        if len(doubtful):
            notes.append(
                f"Time on task could explain the pathways through {listed(doubtful)}, which are not confirmed: they "
                "appear only if responses last as long as the reaction, or only if they do not."
            )
    return notes


def _first_level_notes(members: Members) -> list[str]:
    """What differs between the subjects' own analyses without being a reason to refuse them."""
    records = [result.provenance for result in members.results.values()]
    notes = []
    old = [label for label, record in zip(members.results, records, strict=True) if record["format_version"] == 1]
    if old:
        notes.append(
            f"These subjects were analysed by release 1.0, which let differences between the conditions of one side "
            f"leak into a: {listed(old)}. If a side of the contrast has several conditions, run them again."
        )
    if any(estimated_b_at_all_frequencies(result) for result in members.results.values()):
        notes.append(
            "These subjects were analysed before release 1.2, which estimated b at all frequencies. Scanner noise then "
            "shrinks it, and breathing can make a pathway. Run them again."
        )
    on_edge = Counter(note for record in records for note in record["notes"] if "on the edge of" in note)
    return notes + [f"For {counted(count, 'subject')}: {note[0].lower()}{note[1:]}" for note, count in on_edge.items()]


def _steps(settings: Settings, people: Participants, tables: dict[str, pd.DataFrame]) -> list[str]:
    units = (
        f", with the {counted(people.families.max() + 1, 'family', 'families')} as clusters" if settings.family else ""
    )
    steps = [
        "The subjects' a, b and ab entered random-effects models, in which each subject was weighted by their "
        "precision "
        "and the variance between subjects (DerSimonian & Laird, 1986). The mean of the subjects' own products ab, "
        "which includes any covariance of a and b, was tested with robust standard errors (Bell & McCaffrey, 2002)"
        f"{units}, at a false discovery rate of 5% over mediators (Benjamini & Hochberg, 1995).",
        "The share of subjects with a pathway came from a Bayesian mixture in which each path was either absent, or "
        f"had the cohort's sign and a size of at least {SMALLEST_PATH:g} standard errors.",
    ]
    if people.tested:
        given = f", adjusting for {joined(settings.adjust)}" if settings.adjust else ""
        steps.append(
            f"Each pathway's ab was regressed on {joined(settings.test)}{' in turn' if len(settings.test) > 1 else ''}"
            f"{given}, with the same errors and a false discovery rate of 5% over all those tests."
        )
    if "pathways" in tables:
        steps.append(
            "Pathway Lasso (Zhao & Luo, 2022; φ = 2) was fitted to all subjects' data together and to each half of "
            f"them, with λ chosen by cross-validation over {'families' if settings.family else 'subjects'}."
        )
    return steps


def _facts(members: Members, first: Result, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    records = {label: _provenance(result) for label, result in members.results.items()}
    own = _provenance(first)
    task = f", task {members.task}" if members.task else ""
    facts = {"outcome_centre": None, "mni": False} | {name: own[name] for name in _SHARED_FACTS if name in own}
    margins = [record["outcome_margin"] for record in records.values() if record.get("outcome_margin") is not None]
    return facts | {
        "title": f"{len(records)} subjects{task}",
        "claim": "group",
        "task": members.task,
        "question": members.question,
        "mediators": len(tables["group"]),
        "subjects": list(records),
        "subject_folders": {
            label: str(each.folder.absolute()) for label, each in members.results.items() if each.folder
        },
        "failed": members.failed,
        "outcome_margins": sorted(set(margins)),
        "runs": [_brief(run) for record in records.values() for run in record["runs"]],
        "scans": own.get("scans", []),
        "nuisance": sorted({name for record in records.values() for run in record["runs"] for name in run["nuisance"]}),
        "trials_left_out": sum(record.get("trials_left_out", 0) for record in records.values()),
        "subject_command": own["command"],
        "subject_settings": own["settings"],
    }


def _provenance(result: Result) -> Record:
    return current(result).provenance


def _brief(run: dict[str, Any]) -> dict[str, Any]:
    return {name: run[name] for name in ("rows", "tr", "censored", "band", "signal_hz")}


def _identity(members: Members, first: Result, settings: Settings, table: Path | None) -> Identity:
    """Each subject counts by a digest of their inputs."""
    inputs = {
        str(result.folder or label): digest(sorted(result.provenance["inputs"].values()))
        for label, result in members.results.items()
    }
    if table:
        inputs[str(table)] = checksum(table)
    question = {
        name: first.provenance["settings"].get(name) for name in ("contrast", "radius", "recipe", "hrf", "onset_shift")
    }
    return Identity("group", question | recorded(settings, "group"), inputs)


def with_comparison(groups: dict[str | None, Combined], names: tuple[str, ...]) -> dict[str | None, Combined]:
    """Both of two questions get the table of their within-subject differences."""
    unknown = [name for name in names if name not in groups]
    if unknown:
        raise InputError(
            f"--compare: no question {unknown[0]!r}. The named ones are: {listed(filter(None, groups)) or 'none'}."
        )
    first, second = (groups[name] for name in names)
    if len({each.result.provenance["components_fingerprint"] for each in (first, second)}) > 1:
        raise InputError(
            f"--compare: {joined(names)} have different mediators. Ask both questions in one call of `run`."
        )
    tables = [pd.DataFrame(each.cohort.ab, each.cohort.subjects, each.cohort.mediators) for each in (first, second)]
    shared = [name for name in first.cohort.mediators if name in tables[1]]
    paired = tables[1].reindex(index=first.cohort.subjects, columns=shared)
    comparison = comparison_table(shared, tables[0][shared].to_numpy(), paired.to_numpy(), first.cohort.families)
    if comparison["p"].isna().all():
        raise InputError(f"--compare: under three subjects have results for both {joined(names)}. Run more.")
    step = (
        f"The questions {joined(names)} were compared by the within-subject difference of each ab, at a false "
        "discovery rate of 5%."
    )
    compared = dict(groups)
    for name, each in zip(names, (first, second), strict=True):
        record = each.result.provenance | {"model_steps": [*each.result.provenance["model_steps"], step]}
        result = replace(each.result, provenance=record, tables={**each.result.tables, "comparison": comparison})
        compared[name] = replace(each, result=result)
    return compared

"""``group``: from a folder of results, or from results in memory, to one cohort for each question."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from fmri_mediation.analyses.cohort.combine import combine
from fmri_mediation.analyses.cohort.comparison import with_comparison
from fmri_mediation.analyses.cohort.members import Members, check_alike, own_participants
from fmri_mediation.analyses.freshness import standing
from fmri_mediation.analyses.voxelwise.cohort import refuse_other_grids, with_cohort_maps
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.choosing import wanted_values
from fmri_mediation.datasets.participants import chosen_subjects, compared_columns, people_in
from fmri_mediation.datasets.scans import choose_task
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.execution.roster import Roster
from fmri_mediation.names import subject_label
from fmri_mediation.record import layout
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.report.publishing import link_pages, publish
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import NO_TRAITS, NO_VOXELS, refuse_combinations

#: Results with their subjects' names. One subject has several if there are several questions.
Named = list[tuple[str, ResultData]]


def group_subjects(
    source: Path | Sequence[ResultData] | Mapping[str, ResultData],
    failed: dict[str, str],
    settings: Settings,
    clock: Clock,
) -> list[ResultData]:
    """They are saved under ``settings.out``, if it is set. Each call replaces the last."""
    place = source if isinstance(source, Path) else "The results"
    named = _named(_stored_under(source) if isinstance(source, Path) else source, settings)
    task, questions = _by_question(named, settings.task, place)
    if isinstance(source, Path):
        failed = Roster(source).failures(task)
    out = settings.out
    places = {name: Destination(out, layout.group_folder(out, task, name), overwrite=True) for name in questions if out}
    for destination in places.values():
        destination.check_place()
    members = {question: _members(results, failed, settings) for question, results in questions.items()}
    groups = {name: combine(each, settings, clock) for name, each in members.items()}
    if settings.compare:
        groups = with_comparison(groups, settings.compare)
    cohorts = {
        name: replace(with_cohort_maps(groups[name], settings, clock), members=each.results)
        for name, each in members.items()
    }
    if out is None:
        return [replace(each, given=settings.objects) for each in cohorts.values()]
    saved = [publish(cohorts[name], places[name], settings.report, clock, settings.jobs) for name in questions]
    # The subjects' pages link to this cohort only if they lie in its folder. Others are not ours to change.
    subjects = [each for _, each in named if each.folder and each.folder.resolve().is_relative_to(out.resolve())]
    link_pages(saved + subjects, settings.report)
    return saved


def _members(results: dict[str, ResultData], failures: dict[str, str], settings: Settings) -> Members:
    if settings.subject and "all" not in settings.subject:
        wanted = list(map(subject_label, settings.subject))
        if unknown := listed(name for name in wanted if name not in results | failures):
            raise InputError(f"There are no results for {unknown}. Choose --subject among {listed(results)}.")
        results = {name: result for name, result in results.items() if name in wanted}
        failures = {name: cause for name, cause in failures.items() if name in wanted}
        if len(results) < LEAST_SUBJECTS:
            raise InputError(f"--subject names {len(results)} with results, but a group needs {LEAST_SUBJECTS}.")
    idle = [] if any(each.record.settings.get("voxelwise") for each in results.values()) else [NO_VOXELS]
    refuse_combinations(settings, idle + [NO_TRAITS] * (not (compared_columns(settings) or settings.only)))
    results, failures, steps = _chosen(results, failures, settings)
    now = standing(results, failures)
    if len(now.results) < LEAST_SUBJECTS:
        subject, cause = next(iter((now.failed or failures).items()))
        raise InputError(
            f"Only {len(now.results)} subjects' results still stand. Run the others again. For {subject}: {cause}"
        )
    check_alike(now.results)
    refuse_other_grids(now.results)
    members = Members.of_results(now.results, settings)
    return replace(members, failed=now.failed, notes=now.notes, steps=steps)


def _chosen(
    results: dict[str, ResultData], failures: dict[str, str], settings: Settings
) -> tuple[dict[str, ResultData], dict[str, str], list[Step]]:
    """The people of ``--only``. One settings file may serve ``run`` too, so what the subjects had is passed over."""
    theirs = next(iter(results.values())).record.settings
    for each in settings.reference:
        if not settings.split_reference(each)[0] and each not in (theirs.get("reference") or ()):
            raise InputError(f"--reference {each} names no column of --test or --adjust. Write it as COL=LABEL.")
    only = [each for each in settings.only if each not in (theirs.get("only") or ())]
    if not only:
        return results, failures, []
    source = settings.participants or own_participants(theirs)
    everyone = list(results | failures)
    chosen = set(chosen_subjects(people_in(source, everyone, list(wanted_values(only)), settings), only))
    results = {subject: result for subject, result in results.items() if subject in chosen}
    if len(results) < LEAST_SUBJECTS:
        raise InputError(f"{source}: under {LEAST_SUBJECTS} of the subjects have {joined(only)}. Ask for less.")
    told = step(Stage.DATA, f"Only the subjects with {joined(only)} were combined.")
    return results, {subject: cause for subject, cause in failures.items() if subject in chosen}, [told]


def _stored_under(root: Path) -> list[ResultData]:
    stored = [open_result(folder) for folder in layout.results_under(root)]
    subjects = [result for result in stored if not result.record.is_group]
    if not subjects and any(result.record.level for result in stored):
        raise InputError(
            f"{root}: `fit` has combined these people already. To compare them, give --test and the other options to "
            "`fit` itself."
        )
    if not subjects:
        raise InputError(f"{root}: no subject's results are here. Give the folder that `run` wrote its results to.")
    return subjects


def _name_of(result: ResultData) -> str | None:
    """A subject's own label. A table's result is named by its folder, or else by the one person in the table."""
    if result.record.command == "run" and result.record.subject:
        return result.record.subject
    if result.folder is None:
        return result.record.subject
    parts = [part for part in result.folder.absolute().parts if part not in layout.BACKUPS]
    return subject_label(next((part for part in parts[:-3:-1] if part.startswith("sub-")), parts[-1]))


def _named(results: Sequence[ResultData] | Mapping[str, ResultData], settings: Settings) -> Named:
    """Fits that have no names are numbered, unless they must be matched with a table of subjects."""
    if isinstance(results, Mapping):
        return [(subject_label(name), result) for name, result in results.items()]
    names = list(map(_name_of, results))
    unsaved_fits = [
        name for name, each in zip(names, results, strict=True) if each.record.command == "fit" and not each.folder
    ]
    if None not in names and len(set(unsaved_fits)) == len(unsaved_fits):
        return list(zip(map(str, names), results, strict=True))
    if settings.test or settings.family or settings.only:
        raise InputError(
            "These results do not say whose they are, and their order in the list is no name to match with "
            "--participants. Give a dict, such as {'sub-01': first, 'sub-02': second}."
        )
    return [(str(number), result) for number, result in enumerate(results, 1)]


def _by_question(
    named: Named, task: str | None, place: Path | str
) -> tuple[str | None, dict[str | None, dict[str, ResultData]]]:
    """The task, and its subjects for each question. Questions that too few subjects answer are passed over."""
    tasks = sorted({result.record.task for _, result in named if result.record.task})
    chosen = choose_task(task, tasks, Path(place)) if tasks else None
    found: dict[str | None, dict[str, ResultData]] = {}
    for number, (name, result) in enumerate(named, 1):
        if result.record.is_group:
            raise InputError(f"{place}: result {number} is a group's already. Give the subjects' own results.")
        if result.record.task != chosen:
            continue
        subjects = found.setdefault(result.record.question, {})
        if name in subjects:
            raise InputError(
                f"{place}: two results are for subject {name} ({subjects[name].folder or 'in memory'} and "
                f"{result.folder or 'in memory'}). Give each subject once."
            )
        subjects[name] = result
    enough = {question: subjects for question, subjects in found.items() if len(subjects) >= LEAST_SUBJECTS}
    if not enough:
        most = max(map(len, found.values()))
        raise InputError(f"{place}: {most} subjects have results, but a group needs {LEAST_SUBJECTS}. Run more.")
    return chosen, enough

"""``run`` and ``fit``, from their checked settings to their results."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from fmri_mediation.analyses.pipeline import analyse, read_question
from fmri_mediation.clock import Clock
from fmri_mediation.commands.aftermath import records_under, supersede, withdraw_cohorts
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError
from fmri_mediation.execution.cache import Cache
from fmri_mediation.execution.pool import Failure, Pool
from fmri_mediation.execution.roster import UNFINISHED, Roster
from fmri_mediation.imaging.maps import encode_all
from fmri_mediation.parallel import count_jobs, meanwhile
from fmri_mediation.readers.batch import Job, for_each_subject
from fmri_mediation.readers.images import Shared
from fmri_mediation.readers.sample import Reader, whole_of
from fmri_mediation.readers.scans import ScanReader
from fmri_mediation.readers.table import TableReader
from fmri_mediation.record import layout
from fmri_mediation.report.drawing import load_libraries
from fmri_mediation.report.publishing import link_pages, publish
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.destination import Destination, InTheWay
from fmri_mediation.results.loading import open_result
from fmri_mediation.results.provenance import is_ours
from fmri_mediation.settings import Settings
from fmri_mediation.solver.ahead import compiling_ahead


def answer_questions(reader: Reader, settings: Settings, clock: Clock) -> Iterator[ResultData]:
    """One result for each of the reader's questions. They are saved if the settings name a folder."""
    with clock.stage("check", "Checking the inputs"):
        if settings.out and settings.report:
            with meanwhile(partial(reader.identity, reader.questions[0]), settings.jobs):  # the files' checksums
                load_libraries()
        for question in reader.questions:
            if place := reader.destination(question):
                place.check(reader.identity(question), settings.report)
    for question in reader.questions:
        data = read_question(reader, question, settings, clock)
        place = reader.destination(question)
        images = whole_of(data).mediators.images
        with meanwhile(partial(encode_all, images.values() if place else ()), settings.jobs):
            result = replace(analyse(data, settings, clock), given=settings.objects)
        if place:
            yield publish(result, place, settings.report, clock, settings.jobs)
        else:
            yield result.extended(seconds=clock.lap())


def run_subjects(settings: Settings, scratch: Path, clock: Clock) -> tuple[list[ResultData], dict[str, Failure]]:
    """A lone subject's bad input is raised. In a cohort it is returned, and the others go on."""
    tree = Tree.detect(settings)
    subjects = tree.labels(settings.subject)
    failures: dict[str, Failure] = {}
    out = settings.out
    replaces_all = settings.overwrite and "all" in settings.subject
    before = [record for _, record in records_under(out)] if out and replaces_all else []
    if len(subjects) == 1 and not settings.scheduler:
        results = _run_one(settings, tree, subjects[0], clock)
    else:
        roster = Roster(settings.out)
        if settings.out:
            Destination(settings.out, settings.out, settings.overwrite).check_place()
            roster.read()
        done, failures = for_each_subject(
            _run_job, settings, tree, subjects, None if settings.out else scratch, clock, roster
        )
        results = [result for each in done.values() for result in each]
    if out:
        now = [result.record for result in results]
        supersede(out, before, now, subjects)
        withdraw_cohorts(out, now)
    Cache.of(settings).evict()
    return results, failures


def _run_one(settings: Settings, tree: Tree, subject: str, clock: Clock) -> list[ResultData]:
    """One subject may be one job of many, so the roster hears how it ends, unless that would start a new folder."""

    def enter(task: str | None, cause: str | None) -> None:
        if settings.out and subject in tree.folders and is_ours(settings.out / layout.DESCRIPTION):
            with suppress(InputError, OSError):  # a cohort.tsv of the user's own, or a full disk
                Roster(settings.out).enter(task, {subject: cause})

    task = settings.task
    has_time = tree.layout != "region series" and count_jobs(settings.jobs) > 1
    try:
        with compiling_ahead(has_time and "all" not in settings.outcome):
            with clock.stage("check"):
                reader = ScanReader(settings, tree, subject, None, Cache.of(settings), clock)
            task = reader.scans.task
            results = list(answer_questions(reader, settings, clock))
    except InTheWay:  # the stored results stand, and nothing was tried
        raise
    except BaseException as error:
        enter(task, str(error) if isinstance(error, Exception) else UNFINISHED)
        raise
    enter(task, None)
    link_pages(results, settings.report)
    return results


def _run_job(job: Job) -> list[ResultData]:
    """What is stored stays on the disk, so that a thousand subjects' results fit in memory."""
    reader = job.reader()
    answers = answer_questions(reader, job.settings, reader.clock)
    results = [open_result(each.folder) if each.folder else each for each in answers]
    link_pages(results, job.settings.report)
    return results


def describe_subjects(settings: Settings) -> tuple[list[str], dict[str, Failure]]:
    """What ``run`` would find and do for each subject. Nothing is written."""
    tree = Tree.detect(settings)
    subjects = tree.labels(settings.subject)

    def describe(subject: str) -> Callable[[], str]:
        shared = Shared() if len(subjects) > 1 else None
        return lambda: "\n".join(ScanReader(settings, tree, subject, shared, Cache.of(settings), Clock()).describe())

    if settings.out:
        Destination(settings.out, settings.out, settings.overwrite).check_place()
    if len(subjects) == 1:
        return [describe(subjects[0])()], {}
    outcomes = Pool(None, settings.jobs, Clock()).map({subject: describe(subject) for subject in subjects}, "Checking")
    failures = {subject: each for subject, each in outcomes.items() if isinstance(each, Failure)}
    return [each for each in outcomes.values() if isinstance(each, str)], failures


def fit_table(settings: Settings, clock: Clock) -> ResultData:
    cache = Cache.of(settings)
    with clock.stage("check"):
        reader = TableReader(settings, cache, clock)
    (result,) = answer_questions(reader, settings, clock)
    cache.evict()
    return result

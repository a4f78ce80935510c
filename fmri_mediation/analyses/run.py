"""``run`` and ``fit``, from their checked settings to their results."""

from collections.abc import Callable
from pathlib import Path

from fmri_mediation.analyses.pipeline import answer_questions
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.execution.cache import Cache
from fmri_mediation.execution.pool import Failure, Pool
from fmri_mediation.execution.roster import read_roster, update_roster
from fmri_mediation.readers.batch import Job, for_each_subject
from fmri_mediation.readers.images import Shared
from fmri_mediation.readers.scans import ScanReader
from fmri_mediation.readers.table import TableReader
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result
from fmri_mediation.results.publishing import link_pages
from fmri_mediation.results.result import Result
from fmri_mediation.settings import Settings


def run_subjects(settings: Settings, scratch: Path, clock: Clock) -> tuple[list[Result], dict[str, Failure]]:
    """A lone subject's bad input is raised. In a cohort it is returned, and the others go on."""
    tree = Tree.detect(settings)
    subjects = tree.labels(settings.subject)
    cache = Cache.of(settings)
    failures: dict[str, Failure] = {}
    if len(subjects) > 1 or settings.scheduler:
        results, failures = _run_many(settings, tree, subjects, None if settings.out else scratch, clock)
    else:
        with clock.stage("check"):
            reader = ScanReader(settings, tree, subjects[0], None, cache, clock)
        results = list(answer_questions(reader, settings, clock))
        link_pages(results, settings.report)
    cache.evict()
    return results, failures


def _run_job(job: Job) -> list[Result]:
    """What is stored stays on the disk, so that a thousand subjects' results fit in memory."""
    reader = job.reader()
    answers = answer_questions(reader, job.settings, reader.clock)
    results = [open_result(each.folder) if each.folder else each for each in answers]
    link_pages(results, job.settings.report)
    return results


def _run_many(
    settings: Settings, tree: Tree, subjects: list[str], scratch: Path | None, clock: Clock
) -> tuple[list[Result], dict[str, Failure]]:
    """Everyone's results, and the failures, which ``cohort.tsv`` lists too."""
    if settings.out:
        Destination(settings.out, settings.out, settings.overwrite).check_place()
        read_roster(settings.out)
    done, failures = for_each_subject(_run_job, settings, tree, subjects, scratch, clock)
    results = [result for each in done.values() for result in each]
    if settings.out:
        task = results[0].record.task if results else settings.task
        update_roster(
            settings.out, task, {name: failures[name].cause if name in failures else None for name in subjects}
        )
    return results, failures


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


def fit_table(settings: Settings, clock: Clock) -> Result:
    cache = Cache.of(settings)
    with clock.stage("check"):
        reader = TableReader(settings, cache, clock)
    (result,) = answer_questions(reader, settings, clock)
    cache.evict()
    return result

"""Each command, from its checked settings to its results."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fmri_mediation.analyses.group import answer_group
from fmri_mediation.analyses.subject import answer
from fmri_mediation.analyses.subjects import analyse_cohort
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.execution.cache import Cache
from fmri_mediation.execution.pool import Failure, Pool
from fmri_mediation.inference.group.cohort import LEAST_SUBJECTS
from fmri_mediation.readers.images import Shared
from fmri_mediation.readers.scans import ScanStudy
from fmri_mediation.readers.table import TableStudy
from fmri_mediation.record import layout
from fmri_mediation.report.publishing import amend, link_pages
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result, stored_results
from fmri_mediation.results.provenance import is_group
from fmri_mediation.results.result import Result
from fmri_mediation.settings import Settings

Additions = tuple[dict[str, pd.DataFrame], dict[str, Any]]


def run_subjects(settings: Settings, scratch: Path, clock: Clock) -> tuple[list[Result], dict[str, Failure]]:
    """A lone subject's bad input is raised. In a cohort it is returned, and the others go on."""
    tree = Tree.detect(settings)
    subjects = tree.labels(settings.subject)
    cache = Cache.of(settings)
    failures: dict[str, Failure] = {}
    if len(subjects) > 1 or settings.scheduler:
        results, failures = analyse_cohort(settings, tree, subjects, None if settings.out else scratch, clock)
    else:
        with clock.stage("check"):
            study = ScanStudy(settings, tree, subjects[0], None, cache, clock)
        results = list(answer(study, settings, clock))
        link_pages(results, settings.report)
    cache.evict()
    return results, failures


def describe_subjects(settings: Settings) -> tuple[list[str], dict[str, Failure]]:
    """What ``run`` would find and do for each subject. Nothing is written."""
    tree = Tree.detect(settings)
    subjects = tree.labels(settings.subject)

    def describe(subject: str) -> Callable[[], str]:
        shared = Shared() if len(subjects) > 1 else None
        return lambda: "\n".join(ScanStudy(settings, tree, subject, shared, Cache.of(settings), Clock()).describe())

    if settings.out:
        Destination(settings.out, settings.out, settings.overwrite).check_place()
    if len(subjects) == 1:
        return [describe(subjects[0])()], {}
    outcomes = Pool(None, settings.jobs, Clock()).map({subject: describe(subject) for subject in subjects}, "Checking")
    failures = {subject: each for subject, each in outcomes.items() if isinstance(each, Failure)}
    return [each for each in outcomes.values() if isinstance(each, str)], failures


def fit_table(table: Path, settings: Settings, clock: Clock) -> Result:
    cache = Cache.of(settings)
    with clock.stage("check"):
        study = TableStudy(table, settings, cache, clock)
    (result,) = answer(study, settings, clock)
    cache.evict()
    return result


def analyses_in(folder: Path, settings: Settings, save: bool, clock: Clock) -> list[Result]:
    """What ``check`` and ``power`` take a folder to mean: its own result, its cohort, or each of its few subjects."""
    if layout.whole_results(folder):
        return [open_result(folder)]
    stored = stored_results(folder)
    groups = [result for result in stored if is_group(result.provenance)]
    if groups:
        return groups
    subjects = {result.folder and result.folder.relative_to(folder).parts[0] for result in stored}
    if len(subjects) < LEAST_SUBJECTS or folder.name.startswith(("sub-", "task-")):
        return stored
    return answer_group(folder, {}, settings.changed(out=folder if save else None), clock)


def with_additions(result: Result, additions: Additions, save: bool, report: bool) -> Result:
    tables, facts = additions
    if not save:
        return replace(result, provenance=result.provenance | facts, tables={**result.tables, **tables})
    return replace(amend(Path(str(result.folder)), tables, facts, report), given=result.given)

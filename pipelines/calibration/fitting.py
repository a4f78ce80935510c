"""The product's own steps on series in memory, without the Pathway Lasso fits, on which no test rests."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from fmri_mediation import Result
from fmri_mediation.analyses import pipeline
from fmri_mediation.analyses.cohort.combine import Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.subject import estimate_subject, first_level_of
from fmri_mediation.array_api import sample_of
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.execution.cache import Cache
from fmri_mediation.model.effects import Hypothesis
from fmri_mediation.model.findings import corrected, tested_rows
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.maskers import with_plain_objects
from fmri_mediation.readers.sample import Sample
from fmri_mediation.readers.scans import ScanReader
from fmri_mediation.series import Series
from fmri_mediation.settings import load_settings


def first_level(runs: list[Series], named: Sequence[int] = (), **options: Any) -> tuple[Sample, FirstLevel]:
    """If some regions are ``named``, the others count as recorded beside them."""
    settings = load_settings("fit", options | {"jobs": 1})
    count = runs[0].mediators.shape[1]
    order = [*named, *(place for place in range(count) if place not in named)]
    names = [f"r{place}" for place in order]
    if named:
        runs = [run.with_mediators(run.mediators[:, order]) for run in runs]
    sample = sample_of(runs, names[: len(named) or count], settings)
    described = replace(sample.mediators, others=names[len(named) or count :], excluded=np.zeros(count, dtype=bool))
    about = sample.about.model_copy(update={"is_network": not runs[0].has_outcome})
    sample = replace(sample, mediators=described, about=about)
    return sample, first_level_of(sample, settings)


def read_subject(**options: Any) -> tuple[Sample, FirstLevel]:
    """As ``run`` reads one, from the same keywords."""
    settings = load_settings("run", with_plain_objects({"subject": "1", "jobs": 1} | options))
    reader = ScanReader(settings, Tree.detect(settings), settings.subject[0], None, Cache.of(settings, None), Clock())
    sample = reader.read(*reader.questions)
    return sample, first_level_of(sample, settings)


def first_levels_only() -> AbstractContextManager[object]:
    """Within it, ``run`` gives subjects no tests of their own. A cohort needs none, and they take most of the time."""
    return patch.object(pipeline, "analyse_subject", lambda sample, level, _: estimate_subject(sample, level))


def own_findings(
    level: FirstLevel, kinds: Sequence[str] = ("pathways",), hypotheses: Sequence[Hypothesis] = ()
) -> pd.DataFrame:
    with serial_blas():
        return corrected(tested_rows(level, kinds, "outcome", [None], hypotheses), level.options.fdr)


def as_cohort(subjects: Sequence[tuple[Sample, FirstLevel]], extent: Extent = Extent.TESTS, **options: Any) -> Result:
    """The subjects are numbered from zero."""
    results = {}
    for number, (sample, level) in enumerate(subjects):
        result = estimate_subject(sample, level, with_halves=bool(level.sessions))
        results[str(number)] = replace(result, tables={**result.tables, **sample.tables})
    settings = load_settings("group", options | {"jobs": 1})
    return Result.of(combine(Members.of_results(results, settings), settings, Clock(), extent).result)

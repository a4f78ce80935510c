"""A treatment with three or more labels: each has an a of its own against the reference, and all share b."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from fmri_mediation.errors import InputError, joined, listed, percent
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.levels.effects import Treatments, at_every_level, effects_of_each, shown_levels
from fmri_mediation.model.levels.tables import LevelPaths, corrected, label_rows
from fmri_mediation.model.tables import pooled_units
from fmri_mediation.series import label_term


def label_table(level: FirstLevel, column: str, labels: list[str]) -> pd.DataFrame:
    """The first of ``labels`` is the reference. The second is the runs' treatment, and the others are nuisance terms.

    All are on the treatment's scale, so that they can be compared.
    """
    names = [label_term(column, label) for label in labels[2:]]
    each_run = []
    for run, spreads in zip(level.estimates.series, level.data.spreads, strict=True):
        others = run.nuisance.values[:, list(map(run.nuisance.names.index, names))] / spreads[0]
        bare = replace(run, nuisance=run.nuisance.without(names))
        each_run.append(Treatments(bare, np.column_stack([run.treatment, others])))
    if lacking := list(compress(labels[1:], ~shown_levels(each_run))):
        raise InputError(f"{column} holds {listed(labels)}, but no run has both {joined(lacking)} and {labels[0]}.")
    model = level.estimates.pooled
    b = at_every_level(model.b, len(labels) - 1)
    paths = LevelPaths.of_sample(effects_of_each(each_run), b, pooled_units(level.data, model))
    table = label_rows(list(compress(level.data.names, level.data.active)), labels[1:], paths)
    return corrected(table, level.options.fdr, by_both_paths=True)


def label_sentence(column: str, labels: list[str], fdr: float) -> str:
    return (
        f"Each of {joined(labels[1:])} in {column} was compared with {labels[0]}, with one b for all. Each mediator "
        f"had one overall test of these pathways (Hotelling's), at a false discovery rate of {percent(fdr)}."
    )

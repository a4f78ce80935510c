"""``--compare``: the difference between two questions, within subjects."""

from dataclasses import replace

import pandas as pd

from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.errors import InputError, joined, listed, percent
from fmri_mediation.inference.group.moderators import comparison_table
from fmri_mediation.record.steps import Stage, step


def with_comparison(groups: dict[str | None, Combined], names: tuple[str, ...]) -> dict[str | None, Combined]:
    """Both of two questions get the table of their differences."""
    if unknown := [name for name in names if name not in groups]:
        named = listed(filter(None, groups)) or "none"
        raise InputError(f"--compare: no question {unknown[0]!r}. The named ones are: {named}.")
    first, second = (groups[name] for name in names)
    if first.result.record.components_fingerprint != second.result.record.components_fingerprint:
        raise InputError(
            f"--compare: {joined(names)} have different mediators. Ask both questions in one call of `run`."
        )
    one, two = (pd.DataFrame(each.cohort.ab, each.cohort.subjects, each.cohort.mediators) for each in (first, second))
    shared = [name for name in one if name in two]
    paired = two.reindex(index=one.index, columns=shared)
    fdr = first.result.record.fdr
    comparison = comparison_table(shared, one[shared].to_numpy(), paired.to_numpy(), first.cohort.families, fdr)
    if comparison["p"].isna().all():
        raise InputError(f"--compare: under three subjects have results for both {joined(names)}. Run more.")
    comparing = step(
        Stage.TESTS,
        f"The questions {joined(names)} were compared by the within-subject difference of each ab, at a false "
        f"discovery rate of {percent(fdr)}.",
    )
    compared = dict(groups)
    for name in names:
        result = groups[name].result
        record = result.record.model_copy(update={"steps": [*result.record.steps, comparing]})
        result = replace(result, provenance=record.as_provenance(), tables={**result.tables, "comparison": comparison})
        compared[name] = replace(groups[name], result=result)
    return compared

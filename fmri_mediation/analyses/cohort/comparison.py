"""``--compare``: the difference between two questions, within subjects."""

from dataclasses import replace

import pandas as pd

from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, joined, listed, percent
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.moderators import comparison_table, moderator_table
from fmri_mediation.record.notes import Note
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
    cohort = first.cohort
    paired = {name: _aligned(values, second.cohort, cohort) for name, values in second.cohort.paths.items()}
    differences = {name: values - paired[name] for name, values in cohort.paths.items()}
    fdr = first.result.record.fdr
    comparison = comparison_table(cohort, differences["ab"], fdr)
    if comparison["p"].isna().all():
        raise InputError(f"--compare: under three subjects have results for both {joined(names)}. Run more.")
    tables = {"comparison": comparison}
    sentences = [
        f"The questions {joined(names)} were compared by the within-subject difference of each ab, at a false "
        f"discovery rate of {percent(fdr)}."
    ]
    if first.people.tested:
        tables["comparison_moderators"] = moderator_table(
            cohort, differences, first.people.tested, first.people.adjusted, fdr
        )
        sentences.append("That difference was regressed on the tested columns in the same way as ab.")
    steps = [step(Stage.TESTS, sentence) for sentence in sentences]
    notes = _shared_b_notes(first, second, paired["b"])
    compared = dict(groups)
    for name in names:
        result = groups[name].result
        result = result.extended(
            steps,
            notes,
            {name: table[table["mediator"].isin(second.cohort.mediators)] for name, table in tables.items()},
        )
        compared[name] = replace(groups[name], result=result)
    return compared


def _aligned(values: Array, source: Cohort, target: Cohort) -> Array:
    table = pd.DataFrame(values, source.subjects, source.mediators)
    return table.reindex(index=target.subjects, columns=target.mediators).to_numpy()


def _shared_b_notes(first: Combined, second: Combined, paired_b: Array) -> list[Note]:
    """Two contrasts in the same frames have nearly one b, as b is fitted to what the task leaves."""
    one, two = first.result.record, second.result.record
    if one.outcome != two.outcome or one.unit != "frame":
        return []
    correlation = pd.Series(first.cohort.b.value.ravel()).corr(pd.Series(paired_b.ravel()))
    text = (
        f"Both questions take b from the same frames, and their b correlate at {correlation:.2f}. So the comparison is "
        "of little but a. To ask whether b differs between conditions, use --moderator."
    )
    return [Note("shared-b", text)]

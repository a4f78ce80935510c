"""``--compare``: the difference between two questions, within subjects."""

from dataclasses import replace

import pandas as pd

from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.analyses.findings import further_views
from fmri_mediation.errors import InputError, joined, listed, percent
from fmri_mediation.model.comparison import Comparison
from fmri_mediation.model.findings import corrected, tested_rows
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record.findings import DIFFERENCE, FINDINGS, findings_table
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
    one, two = first.result.record, second.result.record
    if one.is_network != two.is_network:
        raise InputError(
            f"--compare: of {joined(names)}, only one has all outcomes. Compare two that have, or two that do not."
        )
    # All contrasts are responses to events, and so have the same units.
    same_treatment = one.treatment == two.treatment or bool(one.contrast_weights and two.contrast_weights)
    model = Comparison(
        [first.cohort, second.cohort], [one.subjects, two.subjects], same_treatment, one.outcome == two.outcome
    )
    outcome = joined(dict.fromkeys([one.outcome, two.outcome]))
    with serial_blas():
        rows = corrected(tested_rows(model, ["comparison"], outcome, first.terms), one.fdr)
    if rows["p"].isna().all():
        raise InputError(f"--compare: under three subjects have results for both {joined(names)}. Run more.")
    sentences = [
        f"The questions {joined(names)} were compared by the within-subject difference of each ab, on one scale for "
        f"both, at a false discovery rate of {percent(one.fdr)}."
    ]
    if len(first.terms) > 1:
        sentences.append("That difference was regressed on the tested columns in the same way as ab.")
    steps = [step(Stage.TESTS, sentence) for sentence in sentences]
    # Beside a moderator's differences, these need a name of their own.
    findings = findings_table(rows.assign(level=" - ".join(names) if one.moderator else DIFFERENCE))
    compared = dict(groups)
    for name in names:
        result = groups[name].result
        tables = further_views(rows, one.is_network) | {
            FINDINGS: pd.concat([result.findings, findings], ignore_index=True)
        }
        compared[name] = replace(groups[name], result=result.extended(steps, _shared_b_notes(first, second), tables))
    return compared


def _shared_b_notes(first: Combined, second: Combined) -> list[Note]:
    """Two contrasts in the same frames have nearly one b, as b is fitted to what the task leaves."""
    one, two = first.result.record, second.result.record
    if (
        one.outcome != two.outcome
        or one.unit != "frame"
        or one.subject_settings.get("runs") != two.subject_settings.get("runs")
    ):
        return []
    text = (
        "Both questions take b from the same frames. So the comparison is of little but a. To ask whether b differs "
        "between conditions, use --moderator."
    )
    return [Note("shared-b", text)]

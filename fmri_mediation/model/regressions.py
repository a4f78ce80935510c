"""The kinds of regression: which data each suits, and what the methods paragraph and the notes say of it."""

from dataclasses import replace

import numpy as np

from fmri_mediation.errors import InputError
from fmri_mediation.model.working_outcome import ROWS_A_TERM, SEPARATED, TOO_FEW_ROWS, UNSETTLED
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Regression, Series

_LINEAR = "A linear probability model is fitted instead, which also gives the pathway as a change in probability."
_FAULTS = {
    ("logistic", SEPARATED): Note(
        "separation",
        "The outcome is separated: some combination of the treatment, the mediators, the covariates or the runs "
        f"predicts it without fail, in all rows or in some. Logistic regression then has no finite estimate. {_LINEAR}",
    ),
    ("logistic", TOO_FEW_ROWS): Note(
        "too-few-rows", f"Logistic regression needs {ROWS_A_TERM} rows for each of its terms. {_LINEAR}"
    ),
    ("robust", TOO_FEW_ROWS): Note(
        "too-few-rows",
        f"Robust regression on all mediators needs {ROWS_A_TERM} rows for each term. So outlying outcomes are judged "
        "from the treatment and the covariates alone, which may shrink b a little. Fewer --mediators avoid that.",
    ),
    ("robust", UNSETTLED): Note("unconverged", "The robust fit of the outcome did not settle, so treat b with care."),
}
_BINARY = Note(
    "binary-outcome",
    "The outcome has two values, so it is fitted by a linear probability model, with errors that allow for its unequal "
    "variance. For an outcome of 0 and 1, ab_original is the change in the probability of 1 for each unit of the "
    "treatment. --link logit fits it by logistic regression.",
)


def is_binary(runs: list[Series]) -> bool:
    return runs[0].has_outcome and np.unique(np.concatenate([run.outcome[run.keep] for run in runs])).size == 2


def with_regression(runs: list[Series], regression: Regression) -> list[Series]:
    if regression == "least squares":
        return runs
    if regression == "logistic" and not is_binary(runs):
        raise InputError(
            "--link logit needs an outcome with two values, such as 0 and 1, and enough trials of each person for a "
            "model of their own. With only a few each, drop it, and the outcome is fitted as a linear probability."
        )
    if regression == "logistic" and np.ptp(np.concatenate([run.outcome[run.keep] for run in runs])) != 1:
        highest = max(run.outcome[run.keep].max() for run in runs)
        runs = [replace(run, signals=np.column_stack([run.mediators, run.outcome == highest])) for run in runs]
    return [replace(run, regression=regression) for run in runs]


def regression_notes(runs: list[Series], fault: str) -> list[Note]:
    """``fault`` says why the regression that was asked for could not be made, if it could not."""
    if fault:
        return [_FAULTS[runs[0].regression, fault]]
    return [_BINARY] if is_binary(runs) and runs[0].regression != "logistic" else []


def regression_sentences(runs: list[Series], fault: str) -> list[str]:
    if runs[0].regression == "robust":
        return [
            "To limit the pull of outliers, mediators and outcome were first replaced by their pseudo-values from "
            "robust regressions (Huber, 1981; tuning constant 1.345), so that these estimates were the robust ones."
        ]
    if runs[0].regression == "logistic" and not fault:
        return [
            "The outcome had two values, so b and the direct effect were the average marginal effects of a logistic "
            "regression, and each pathway was a change in probability."
        ]
    return ["The outcome had two values, and was fitted by a linear probability model."] if is_binary(runs) else []

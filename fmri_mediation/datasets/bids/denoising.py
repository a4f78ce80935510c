"""Runs that another program has denoised. What it regressed out has cost degrees of freedom, so we hold it fixed."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fmri_mediation.arrays import bridged
from fmri_mediation.datasets.bids.names import BidsFile, merged_sidecars
from fmri_mediation.datasets.confounds import Confounds, check_rows, complete_column
from fmri_mediation.datasets.text import is_missing, read_table
from fmri_mediation.series import Terms

#: XCP-D, giga_connectome and ICA-AROMA put such words in the ``desc`` of what they have denoised.
_DENOISED = re.compile("denois|clean|aroma", re.IGNORECASE)
#: XCP-D keeps the signal of the columns that start with this, so they are not regressed out.
_KEPT_SIGNAL = "signal__"
_KIND = "the regressors that the data had been denoised with"


def is_denoised(file: BidsFile, sidecars: list[Path], has_outliers: bool) -> bool:
    """By what the sidecars say of confounds; or else by the file's name, or XCP-D's list of outliers beside it."""
    fields = merged_sidecars(sidecars)
    for name in ("nuisanceparameters", "confoundregressors"):
        if name in fields:
            return bool(fields[name]) and fields[name] != "none"
    return has_outliers or "reg" in file.entities or bool(_DENOISED.search(file.entities.get("desc", "")))


def with_design(confounds: Confounds, path: Path) -> Confounds:
    """The confounds with the regressors of XCP-D's ``design.tsv``. A column that marks one frame censors it."""
    table = read_table(path, keep_gaps=True)
    frames = len(confounds.keep)
    check_rows(path, len(table), frames)
    regressors = {}
    # A confound that is an image has a column with no values.
    listed = [column for column in range(len(table.names)) if not all(map(is_missing, table.labels(column)))]
    for column in listed:
        name = table.names[column]
        values = complete_column(table, column, confounds.keep)
        if np.count_nonzero(values) == 1:
            confounds = confounds.censor(values != 0, "listed outlier")
        elif not name.startswith(_KEPT_SIGNAL):
            regressors[name] = values
    if 1 < confounds.keep.sum() < frames:  # XCP-D does so before it filters, but lists them as they were
        regressors = {name: bridged(values, confounds.keep) for name, values in regressors.items()}
    denoised_by = Terms.of(regressors, frames)
    regressors.setdefault("linear trend", np.linspace(-1, 1, frames))  # XCP-D removes it first, and does not list it
    held = Terms.of({f"denoising {name}": values for name, values in regressors.items()}, frames, _KIND)
    confounds = replace(confounds, unlisted=len(table.names) - len(listed))
    return replace(confounds, regressors=confounds.regressors + held, denoised_by=denoised_by, design_file=path)

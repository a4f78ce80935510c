"""How people were scanned and how much they moved, which must not pass for a difference between their brains."""

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError
from fmri_mediation.model.design import Design
from fmri_mediation.record.findings import ANY
from fmri_mediation.record.record import Record
from fmri_mediation.series import Terms
from fmri_mediation.settings.options import ALPHA

_MOTION = "head motion"
#: A comparison is wholly confounded with a rival that leaves under this share of it.
_LEAST_LEFT = 0.1
#: A tested number is our own measure of motion, or as good as that, if it leaves under this share of it.
_SAME_MEASURE = 0.02
#: Motion is allowed for if it is known for this share of the rows. The others count as having the mean.
_LEAST_KNOWN = 0.5


def rivals_of(rows: list[tuple[Record, str | None]]) -> dict[str, Array]:
    """The columns of each thing that differs between these subjects, or between these sessions of theirs."""
    facts = pd.DataFrame([_facts(record, session) for record, session in rows])
    motion = facts.pop(_MOTION)
    rivals = {name: pd.get_dummies(labels, drop_first=True).to_numpy(float) for name, labels in facts.items()}
    if motion.notna().mean() >= _LEAST_KNOWN and motion.nunique() > 1:
        rivals[_MOTION] = motion.fillna(motion.mean()).to_numpy()[:, None]
    return {name: columns for name, columns in rivals.items() if columns.size}


def _facts(record: Record, session: str | None) -> dict[str, object]:
    scans = [scan for scan in record.scans if session in (None, scan.session)]
    runs = [run for run in record.runs if session in (None, run.session)]
    moved = [scan.displacement for scan in scans if scan.displacement is not None]
    seconds = [scan.tr for scan in scans] or [run.tr or 0 for run in runs]
    return {
        "the repetition time (TR)": str(sorted({round(tr, 2) for tr in seconds if tr})),
        "the use of a low-pass filter": any(run.band and run.band.high for run in runs),
        _MOTION: np.mean(moved) if moved else np.nan,
    }


def allowing_for(rivals: dict[str, Array], design: Design, name: str, tested: Terms) -> tuple[Design, list[str]]:
    """The design with the rivals held fixed that need to be, and their names.

    Motion always differs a little, and needs it only if it goes with what is tested.
    """
    held = []
    for rival, columns in rivals.items():
        left = design.share_left(tested.values, columns)
        if rival == _MOTION:
            goes_with = design.testing(name, tested.values, ANY).estimate(columns.T[None]).joint_p[0] <= ALPHA
            if not goes_with or (left < _SAME_MEASURE and np.unique(tested.values).size > len(columns) / 2):
                continue
        if left < _LEAST_LEFT:
            raise InputError(
                f"{name} cannot be tested, as it is wholly confounded with {rival}: a difference could come from "
                "that alone. Compare people who are alike in it; --only chooses them."
            )
        design = design.holding(columns)
        held.append(rival)
    return design, held

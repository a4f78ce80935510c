"""A b that changes with the condition, frame by frame, among real parcels with their own real coupling."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.simulate.recording import standardised
from pipelines import real_noise
from pipelines.calibration.cells import Cell, Scores, within
from pipelines.calibration.fitting import as_cohort, own_findings, read_subject
from pipelines.common import false_share
from pipelines.real_noise import LOAD, PARCELS, TR, WM_FRAMES, load_responses, tables_in

_SCANNER = 0.3


def _run(signals: Array, events: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """r0, r1 and r2 have a pathway to the last region. Only r0's b changes with the load, from 0.1 to 0.4.

    r1 is half as variable again under load.
    """
    high, low = load_responses(events).T
    signals[:, 1] *= 1 + 0.5 * high
    signals[:, :3] += 0.3 * standardised(high - low)[:, None]
    signals[:, -1] += (0.1 + 0.3 * high) * signals[:, 0] + 0.3 * signals[:, 1:3].sum(axis=1)
    return pd.DataFrame(signals + np.sqrt(_SCANNER) * rng.standard_normal(signals.shape)).add_prefix("r")


def _scores(findings: pd.DataFrame) -> dict[str, float]:
    rows = findings.query("quantity == 'b' and level == 'difference'").reset_index()
    return {
        "FDR": false_share(rows["detected"], rows.index == 0),
        "p ≤ 0.05 where there is none": float(np.mean(rows["p"][1:] <= 0.05)),
        "the same, where the variance differs": rows["p"][1] <= 0.05,
        "power": rows["detected"][0],
    }


def trial(mediators: int, data: Path, rng: np.random.Generator) -> Scores:
    """Each of the 15 people at rest, under real working-memory timing."""
    parcels = rng.permutation(PARCELS)[: mediators + 1]
    timings = sorted(data.glob("hcp/wm/sub-*"))
    question: dict[str, Any] = {"contrast": LOAD, "moderator": LOAD, "outcome": f"r{mediators}", "tr": TR}
    subjects = []
    for person in real_noise.resting_signals(data):
        events = tables_in(timings[rng.integers(len(timings))], "events")
        windows = real_noise.windows(person[:, parcels], rng, WM_FRAMES)
        runs = [_run(signals, own, rng) for signals, own in zip(windows, events, strict=True)]
        subjects.append(read_subject(data=runs, events=events, **question))
    own = pd.DataFrame([_scores(own_findings(level, ["moderation"])) for _, level in subjects]).mean()
    return within("one subject", own.to_dict()) | within("cohort", _scores(as_cohort(subjects).findings))


CELLS = [Cell(f"K = {count}", partial(trial, count), 40) for count in (12, 60)]

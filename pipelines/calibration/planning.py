"""What ``power`` predicts for HCP's working-memory task, beside what subsamples of its subjects find."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.analyses.cohort.combine import Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.clock import Clock
from fmri_mediation.settings import load_settings
from pipelines.common import replicate
from pipelines.real_noise import LOAD, WM_MEDIATOR, WM_OUTCOME

_SIZES = (8, 12, 16, 20, 24)
_SUBSAMPLES, _PILOTS, _PILOT = 200, 40, 20


def _subsample(results: list[fm.Result], size: int, seed: int) -> fm.Result:
    chosen = np.random.default_rng([size, seed]).permutation(len(results))[:size]
    settings = load_settings("group", {"jobs": 1})
    members = Members.of_results({str(index): results[index] for index in chosen}, settings)
    return fm.Result.of(combine(members, settings, Clock(), Extent.TESTS).result)


def _finds(results: list[fm.Result], size: int, seed: int) -> bool:
    return bool(_subsample(results, size, seed).group.set_index("mediator").loc[WM_MEDIATOR, "confirmed"])


def _predicted(cohort: fm.Result) -> pd.Series:
    """By number of subjects; empty if the main pathway does not lead in this cohort."""
    return fm.power(cohort).power.query("mediator == @WM_MEDIATOR and runs == 2").set_index("subjects")["power"]


def _from_pilot(results: list[fm.Result], seed: int) -> pd.Series:
    return _predicted(_subsample(results, _PILOT, seed))


def table(data: Path, jobs: int | None) -> pd.DataFrame:
    results = list(
        fm.run(data=data / "hcp/wm", subject="all", contrast=LOAD, outcome=WM_OUTCOME, resamples=0, jobs=jobs)
    )
    from_all = _predicted(fm.group(results))
    pilots = pd.DataFrame(replicate(partial(_from_pilot, results), _PILOTS, jobs)).fillna(0)
    rows = []
    for size in _SIZES:
        found = np.mean(replicate(partial(_finds, results, size), _SUBSAMPLES, jobs))
        low, middle, high = pilots[size].quantile([0.25, 0.5, 0.75])
        row = {"subjects": size, "found in subsamples": f"{found:.2f}", "predicted from all": f"{from_all[size]:.2f}"}
        rows.append(row | {f"from pilots of {_PILOT} (quartiles)": f"{middle:.2f} ({low:.2f} to {high:.2f})"})
    return pd.DataFrame(rows)

"""What ``power`` predicts for HCP's working-memory task, beside what subsamples of its subjects find."""

from functools import partial
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.analyses.cohort.combine import Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.clock import Clock
from fmri_mediation.settings import load_settings
from pipelines.common import publish, replicate
from pipelines.real_noise import HCP

_MAIN = "SupramarginalGyrus_R"
_SIZES = (8, 12, 16, 20, 24)
_PILOT = 20


def _subsample(results: list[fm.Result], size: int, seed: int) -> fm.Result:
    chosen = np.random.default_rng([size, seed]).permutation(len(results))[:size]
    settings = load_settings("group", {"jobs": 1})
    members = Members.of_results({str(index): results[index] for index in chosen}, settings)
    return fm.Result.of(combine(members, settings, Clock(), Extent.TESTS).result)


def _finds(results: list[fm.Result], size: int, seed: int) -> bool:
    return bool(_subsample(results, size, seed).group.set_index("mediator").loc[_MAIN, "confirmed"])


def _predicted(cohort: fm.Result) -> pd.Series:
    """By number of subjects; empty if the main pathway does not lead in this cohort."""
    return fm.power(cohort).power.query("mediator == @_MAIN and runs == 2").set_index("subjects")["power"]


def _from_pilot(results: list[fm.Result], seed: int) -> pd.Series:
    return _predicted(_subsample(results, _PILOT, seed))


def main(*, subsamples: int = 200, data: Path = HCP, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Write power.md."""
    results = list(
        fm.run(data=data / "wm", subject="all", contrast="2bk_*-0bk_*", outcome="MiddleFrontal_R", resamples=0)
    )
    from_all = _predicted(fm.group(results))
    pilots = pd.DataFrame(replicate(partial(_from_pilot, results), max(subsamples // 5, 2), jobs)).fillna(0)
    rows = []
    for size in _SIZES:
        found = np.mean(replicate(partial(_finds, results, size), subsamples, jobs))
        low, middle, high = pilots[size].quantile([0.25, 0.5, 0.75])
        row = {"subjects": size, "found in subsamples": f"{found:.2f}", "predicted from all": f"{from_all[size]:.2f}"}
        rows.append(row | {f"from pilots of {_PILOT} (quartiles)": f"{middle:.2f} ({low:.2f} to {high:.2f})"})
    publish(pd.DataFrame(rows), out / "power.md")


if __name__ == "__main__":
    cyclopts.run(main)

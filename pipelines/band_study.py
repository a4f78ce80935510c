"""Where b should be measured: real subjects at three frame rates, and a known truth beside two decoys, band by band."""

import warnings
from functools import partial
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.simulate.recording import IN_PARCELS, IN_SPHERES
from pipelines import real_noise
from pipelines.common import detected_pathways, false_share, publish, replicate, with_error
from pipelines.group_study import as_cohort
from pipelines.real_noise import BREATHER, BYSTANDER, HCP, MEDIATOR, TR

#: 0 stands for all frequencies.
BANDS = (0.1, 0.125, 0.15, 0.17, 0.2, 0.0)
_SUBJECT_CELLS = ((12, IN_SPHERES), (76, IN_SPHERES), (76, IN_PARCELS))
_MAIN, _OUTCOME = "SupramarginalGyrus_R", "MiddleFrontal_R"
#: A cohort has this many subjects, whose a and b are both this.
_SUBJECTS, _EFFECT = 30, 0.4


def subject_trial(count: int, scanner: float, folder: Path, seed: int) -> dict[float, list[float]]:
    """For each band: is the pathway detected, and which share of the detections is false?"""
    rng = np.random.default_rng([seed, count, round(100 * scanner)])
    runs = real_noise.as_series(*real_noise.with_decoys(count, 0.5, 0.5, scanner, folder, rng))
    scores = {}
    for band in BANDS:
        found = detected_pathways(runs, signal_hz=band)
        scores[band] = [found[MEDIATOR], false_share(found, np.arange(count) == MEDIATOR)]
    return scores


def cohort_trial(count: int, same_parcels: bool, folder: Path, seed: int) -> dict[str, float]:
    """The same parcels in everyone correlate in the cohort's covariance too, which makes scanner noise matter more."""
    rng = np.random.default_rng([seed, count, same_parcels])
    parcels = rng.permutation(real_noise.PARCELS)[: count + 1] if same_parcels else None
    subjects = [
        real_noise.with_decoys(count, _EFFECT, _EFFECT, IN_SPHERES, folder, rng, parcels) for _ in range(_SUBJECTS)
    ]
    cohort = as_cohort([real_noise.as_series(*subject) for subject in subjects])
    group = cohort.group
    total = cohort.totals["estimate"].iloc[0]
    main = group.iloc[MEDIATOR]
    true_ab = _EFFECT**2 * main["ab"] / main["ab_original"]
    return {
        "share": main["ab"] / total,
        "share, uncorrected": main["ab_uncorrected"] / total,
        "power": main["confirmed"],
        "coverage": main["ci_low"] <= true_ab <= main["ci_high"],
        "breather confirmed": group["confirmed"][BREATHER],
        "bystander confirmed": group["confirmed"][BYSTANDER],
        "bystander more than a trace": group["confirmed"][BYSTANDER] and not group["trace"][BYSTANDER],
    }


def real_subject(folders: list[Path], averaged: int, number: int) -> fm.Result:
    """One working-memory subject, with each ``averaged`` frames made into one."""
    folder = folders[number]
    runs = [pd.read_csv(path, sep="\t") for path in sorted(folder.rglob("*_timeseries.tsv"))]
    events = [pd.read_csv(path, sep="\t") for path in sorted(folder.rglob("*_events.tsv"))]
    with warnings.catch_warnings(action="ignore"):
        return fm.run(
            subject=folder.name,
            outcome=_OUTCOME,
            data=[run.groupby(run.index // averaged).mean() for run in runs],
            events=events,
            tr=TR * averaged,
            onset_shift=-TR * (averaged - 1) / 2,  # an averaged frame lies at the middle of its frames
            task="WM",
            resamples=0,
            jobs=1,
        )


def real_cohort(folder: Path, averaged: int, jobs: int | None) -> dict[str, object]:
    folders = sorted((folder / "wm").glob("sub-*"))
    subjects = replicate(partial(real_subject, folders, averaged), len(folders), jobs)
    cohort = fm.group(subjects)
    main = cohort.group.set_index("mediator").loc[_MAIN]
    own = pd.concat([subject.mediators for subject in subjects])
    is_main = own["mediator"] == _MAIN
    return {
        "frames averaged": averaged,
        "ab": f"{main['ab']:.3f} ({main['ci_low']:.3f} to {main['ci_high']:.3f})",
        "b": f"{main['b']:.2f}",
        "share of the total effect": f"{main['ab'] / cohort.totals['estimate'].iloc[0]:.3f}",
        "detected on their own": f"{own['detected'][is_main].mean():.0%}",
        "replicated": f"{own['confirmed'][is_main].mean():.0%}",
        "positive": f"{(own['ab'][is_main] > 0).mean():.0%}",
        "other detections": own["detected"][~is_main].sum(),
    }


def main(
    *, datasets: int = 300, cohorts: int = 40, data: Path = HCP, out: Path = Path("studies"), jobs: int | None = None
) -> None:
    """Write frame_rate.md, band_cohorts.md and band_subjects.md."""
    publish(pd.DataFrame([real_cohort(data, averaged, jobs) for averaged in (1, 2, 3)]), out / "frame_rate.md")
    rows = []
    for count in (12, 100):
        for same_parcels in (False, True):
            scores = pd.DataFrame(replicate(partial(cohort_trial, count, same_parcels, data), cohorts, jobs))
            cell = {"K": count, "parcels": "the same for all" if same_parcels else "each subject's own"}
            rows.append(cell | scores.astype(float).apply(with_error).to_dict())
    publish(pd.DataFrame(rows), out / "band_cohorts.md")
    table = pd.DataFrame({"up to (Hz)": [f"{band:g}" if band else "all" for band in BANDS]})
    for count, scanner in _SUBJECT_CELLS:
        each = replicate(partial(subject_trial, count, scanner, data), datasets, jobs)
        means = [np.mean([scores[band] for scores in each], axis=0) for band in BANDS]
        table[f"K = {count}, noise {scanner:g}: power, FDR"] = [f"{power:.2f}, {fdr:.3f}" for power, fdr in means]
    publish(table, out / "band_subjects.md")


if __name__ == "__main__":
    cyclopts.run(main)

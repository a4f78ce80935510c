"""What the pipeline adds to the model, how the model grows with the mediators, and voxelwise maps beside a loop."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cyclopts
import nibabel as nib
import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.simulate.timeseries import SeriesScenario
from pipelines.common import publish
from pipelines.measure import command, measure

_ME = ("-m", "pipelines.model_benchmark")
_SUBJECTS, _TRIALS, _GRID = 20, 100, (50, 80, 50)
_VOXELS_TIMED = 100
app = cyclopts.App()


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@app.command(show=False)
def loop(data: Path) -> None:
    """What a user would write without the pipeline."""
    from fmri_mediation.design.hrf import event_responses

    for folder in sorted(data.glob("sub-*")):
        runs = []
        for series, events in zip(
            sorted(folder.rglob("*_timeseries.tsv")), sorted(folder.rglob("*_events.tsv")), strict=True
        ):
            regions, blocks = (pd.read_csv(path, sep="\t") for path in (series, events))
            each = event_responses(
                blocks["onset"].to_numpy(), blocks["duration"].to_numpy(), 0.72 * regions.index.to_numpy(), "spm"
            )
            outcome = regions.pop("MiddleFrontal_R")
            runs.append((each @ np.where(blocks["trial_type"].str.startswith("2bk"), 1, -1), regions, outcome))
        fm.analyze_runs(runs)


def _pipeline_overhead(data: Path, scratch: Path) -> dict[str, float]:
    question = ("--contrast", "2bk_*-0bk_*", "--outcome", "MiddleFrontal_R")
    ours = command("run", "--data", data, "--subject", "all", *question, "--no-report", "--out", scratch / "wm").seconds
    return {
        "50 real subjects (s)": ours,
        "that ÷ a plain analyze_runs loop": ours / measure(*_ME, "loop", data).seconds,
    }


def _growth(scratch: Path) -> dict[str, float]:
    """In a warm process, and as the model stage of a fresh one, which includes loading the compiled solver."""
    warm = []
    fresh = []
    for count in (76, 760):
        runs = SeriesScenario(mediators=count).draw(np.random.default_rng(0))
        fm.analyze_runs(runs, resamples=1)
        warm.append(np.median([_seconds(lambda runs=runs: fm.analyze_runs(runs)) for _ in range(3)]))  # type: ignore[misc]
        tables = [
            pd.DataFrame(m).add_prefix("m").assign(x=z, y=r, scan=name)
            for name, (z, m, r) in zip("LR", runs, strict=True)
        ]
        pd.concat(tables).to_csv(path := scratch / f"{count}.csv", index=False)
        command(
            "fit",
            path,
            "--treatment",
            "x",
            "--outcome",
            "y",
            "--run",
            "scan",
            "--no-report",
            "--out",
            scratch / str(count),
        )
        fresh.append(fm.load_results(scratch / str(count)).provenance["seconds"]["model"])
    return {
        "the model with 76 mediators (s)": float(warm[0]),
        "760 mediators ÷ 76, in a warm process": float(warm[1] / warm[0]),
        "760 mediators ÷ 76, a command's model stage": fresh[1] / fresh[0],
    }


def _voxelwise(scratch: Path) -> dict[str, float]:
    """200,000 voxels. Ours is the whole command, with reading the images and the multilevel model of an atlas."""
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"subject": np.repeat(np.arange(_SUBJECTS), _TRIALS), "x": rng.standard_normal(_SUBJECTS * _TRIALS)}
    )
    table["y"] = table["x"] + rng.standard_normal(len(table))
    table.to_csv(scratch / "trials.csv", index=False)
    files = [scratch / f"subject{number}.nii" for number in range(_SUBJECTS)]
    for path in files:
        voxels = rng.standard_normal((*_GRID, _TRIALS), np.float32)
        nib.Nifti1Image(voxels, np.eye(4)).to_filename(path)
    nib.Nifti1Image(np.indices(_GRID, np.int16)[1] // 10 + 1, np.eye(4)).to_filename(scratch / "atlas.nii")
    roles = ("--treatment", "x", "--outcome", "y", "--subject", "subject", "--atlas", scratch / "atlas.nii")
    ours = command(
        "fit",
        scratch / "trials.csv",
        *roles,
        "--images",
        *files,
        "--voxelwise",
        "--no-report",
        "--out",
        scratch / "maps",
    )
    treatment, outcome = table[["x", "y"]][-_TRIALS:].to_numpy().T

    def some_voxels() -> None:
        for voxel in voxels.reshape(-1, _TRIALS)[:_VOXELS_TIMED]:
            sm.OLS(voxel, np.column_stack([np.ones(_TRIALS), treatment])).fit()
            sm.OLS(outcome, np.column_stack([np.ones(_TRIALS), treatment, voxel])).fit()

    peer = min(_seconds(some_voxels) for _ in range(5)) * _SUBJECTS * np.prod(_GRID) / _VOXELS_TIMED
    maps_alone = fm.load_results(scratch / "maps").provenance["seconds"]["voxelwise"]
    return {
        "voxelwise maps with 1,000 permutations (s)": maps_alone,
        "a statsmodels loop without permutations ÷ that": peer / maps_alone,
        "the loop ÷ the whole command": peer / ours.seconds,
        "the command's peak memory (GB)": ours.gigabytes,
    }


@app.default
def main(*, data: Path = Path("../shared/data/hcp"), out: Path = Path("studies")) -> None:
    """Write model.md. It needs 2 GB of temporary space."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        measured = _growth(scratch) | _pipeline_overhead(data / "wm", scratch) | _voxelwise(scratch)
    publish(
        pd.DataFrame({"measure": list(measured), "value": [f"{value:.2f}" for value in measured.values()]}),
        out / "model.md",
    )


if __name__ == "__main__":
    app()

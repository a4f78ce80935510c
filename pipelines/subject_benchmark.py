"""A full-size simulated subject, as ratios to Python's gzip merely reading their files; and beside stock nilearn."""

import gzip
import os
import shutil
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import cyclopts
import pandas as pd

from fmri_mediation import load_results
from pipelines.common import publish, summary_of_rounds
from pipelines.measure import command, compile_solver, measure

COMPONENTS = 76
_OUTCOMES = [f"{x},{y},10" for x in (-45, -30, 30, 45) for y in (-70, -45, -20, 5, 30)]
app = cyclopts.App()


def _runs(data: Path) -> list[Path]:
    return sorted(data.glob("sim001/MNINonLinear/Results/*/tfMRI_*.nii.gz"))


@app.command(show=False)
def stock(data: Path) -> None:
    """The series alone, by nilearn's defaults: no model and no report."""
    from nilearn.decomposition import CanICA
    from nilearn.maskers import NiftiMapsMasker, NiftiSpheresMasker

    maps = CanICA(n_components=COMPONENTS, random_state=0).fit(_runs(data)).components_img_
    for run in _runs(data):
        NiftiMapsMasker(maps).fit_transform(run)
        NiftiSpheresMasker([(-49, 9, 5)], radius=5).fit_transform(run)


def _reading(data: Path) -> float:
    """Seconds to decompress both files, one after the other."""
    start = time.perf_counter()
    for run in _runs(data):
        with gzip.open(run) as file:
            while file.read(1 << 22):
                pass
    return time.perf_counter() - start


def _round(data: Path, out: Path) -> dict[str, float]:
    """Every job once, so that each ratio comes from the same few minutes."""

    def run(*options: object, fresh: bool = True) -> float:
        if fresh:
            shutil.rmtree(out, ignore_errors=True)
        measured = command(
            "run", "--subject", "sim001", "--data", data, "--out", out, "--components", COMPONENTS, *options
        )
        peaks.append(measured.gigabytes)
        return measured.seconds

    peaks: list[float] = []
    reading = _reading(data)
    whole = run()
    drawing = load_results(out).provenance["seconds"]["report"]
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty):
        first = run()
    another = run("--outcome", "49,9,5", "--no-report", "--overwrite", fresh=False)
    one = run("--no-report")
    twenty = run("--no-report", *(word for outcome in _OUTCOMES for word in ("--outcome", outcome)))
    return {
        "gzip reading both runs (s)": reading,
        "a subject with CanICA and report (s)": whole,
        "its peak memory (GB)": peaks[0],
        "that subject ÷ reading": whole / reading,
        "as the first call of a new installation ÷ reading": first / reading,
        "the same with no report ÷ reading": one / reading,
        "another outcome, no report ÷ reading": another / reading,
        "figures and page ÷ reading": drawing / reading,
        "20 outcomes ÷ one, no report": twenty / one,
    }


@app.default
def main(*, rounds: int = 3, cohort: int = 8, with_stock: bool = True, out: Path = Path("studies")) -> None:
    """Write subject.md. It needs 0.7 GB of temporary space for each subject of the cohort."""
    compile_solver()
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data")
        results = Path(folder, "results")
        command("simulate", data, "--voxel-size", 2, "--components", COMPONENTS, "--subjects", cohort)
        table = pd.DataFrame([_round(data, results) for _ in range(rounds)])
        single = table["a subject with CanICA and report (s)"]
        shutil.rmtree(results)
        everyone = command("run", "--subject", "all", "--data", data, "--out", results, "--components", COMPONENTS)
        table[f"a subject's share of a cohort of {cohort} ÷ one alone"] = everyone.seconds / cohort / single
        if with_stock:
            peer = measure("-m", "pipelines.subject_benchmark", "stock", data)
            table["stock nilearn, series only ÷ ours"] = peer.seconds / single
            table["its peak memory, nilearn (GB)"] = peer.gigabytes
    publish(summary_of_rounds(table), out / "subject.md")


if __name__ == "__main__":
    app()

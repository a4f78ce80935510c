"""Time and memory of `run --subject all` and of `group` on region series, with a worker killed on the way."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import cyclopts
import pandas as pd
import psutil

from fmri_mediation import load_results
from pipelines.common import publish, summary_of_rounds
from pipelines.measure import command, compile_solver

PARCELS = 400
_POLL_SECONDS = 0.5
_COMPARED = ("run and group (s)", "run's processes (GB)", "group (GB)")


def _run_with_a_kill(data: Path, outcome: str, results: Path, subjects: int) -> tuple[float, float]:
    """Seconds, and the peak GB of all processes together. A worker is killed when a third of the subjects are done."""
    arguments = ["run", "--subject", "all", "--data", data, "--out", results, "--outcome", outcome, "--no-report"]
    start = time.perf_counter()
    peak = 0
    killed = 0
    with psutil.Popen([sys.executable, "-m", "fmri_mediation", *map(str, arguments)], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with suppress(psutil.Error):
                workers = run.children(recursive=True)
                peak = max(peak, sum(process.memory_info().rss for process in (run, *workers)))
                if not killed and len(list(results.glob("sub-*"))) >= subjects / 3:
                    max(workers, key=lambda worker: worker.cpu_times().user).kill()
                    killed += 1
            time.sleep(_POLL_SECONDS)
    seconds = time.perf_counter() - start
    done = pd.read_csv(results / "cohort.tsv", sep="\t")["status"].eq("done").sum()
    if done != subjects or not killed:
        raise RuntimeError(f"{done} of {subjects} subjects are done, and {killed} workers were killed.")
    return seconds, peak / 1e9


def _cost(data: Path, outcome: str, subjects: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder)
        seconds, gigabytes = _run_with_a_kill(data, outcome, results, subjects)
        group = command("group", results)
        written = sum(path.stat().st_size for path in results.rglob("*") if path.is_file())
        detected = load_results(results / "group").findings.query("quantity == 'ab' and detected")
    return {
        "run and group (s)": seconds + group.seconds,
        "run's processes (GB)": gigabytes,
        "group (GB)": group.gigabytes,
        "written (GB)": written / 1e9,
        "pathways detected": len(detected),
    }


def _round(cohorts: dict[int, Path], outcome: str) -> dict[str, float]:
    """Each cohort once, and the largest as a ratio to the smallest."""
    costs = {size: _cost(data, outcome, size) for size, data in cohorts.items()}
    row = {f"{name}, {size} subjects": value for size, cost in costs.items() for name, value in cost.items()}
    small, large = min(costs), max(costs)
    for name in _COMPARED:
        row[f"{name}, {large} ÷ {small}"] = costs[large][name] / costs[small][name]
    return row


def main(
    *,
    sizes: tuple[int, int] = (100, 1000),
    outcome: str = "BA44",
    frames: int = 316,
    rounds: int = 3,
    out: Path = Path("studies"),
) -> None:
    """Write cohort.md. Each subject has two runs of so many frames, and 400 parcels, of which three mediate."""
    compile_solver()
    with tempfile.TemporaryDirectory() as folder:
        cohorts = {size: Path(folder, str(size)) for size in sizes}
        for size, data in cohorts.items():
            command("simulate", data, "--subjects", size, "--regions", "--components", PARCELS, "--frames", frames)
        rows = []
        for _ in range(rounds):
            rows.append(_round(cohorts, outcome))
            publish(summary_of_rounds(pd.DataFrame(rows)), out / "cohort.md")


if __name__ == "__main__":
    cyclopts.run(main)

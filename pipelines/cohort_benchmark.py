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
from pipelines.common import publish
from pipelines.measure import command

PARCELS = 400
_POLL_SECONDS = 0.5


def _run_with_a_kill(data: Path, outcome: str, results: Path, subjects: int) -> dict[str, object]:
    """The busiest worker is killed when a third of the subjects are done. Memory is that of all processes together."""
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
    return {
        "workers killed": killed,
        "done": done,
        "run (s)": f"{seconds:.0f}",
        "all its processes (GB)": f"{peak / 1e9:.2f}",
    }


def _cost(data: Path, outcome: str, subjects: int) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder)
        row = _run_with_a_kill(data, outcome, results, subjects)
        group = command("group", results)
        written = sum(path.stat().st_size for path in results.rglob("*") if path.is_file())
        row |= {"group (s)": f"{group.seconds:.0f}", "group (GB)": f"{group.gigabytes:.2f}"}
        row["written (GB)"] = f"{written / 1e9:.2f}"
        if outcome != "all":
            detected = load_results(results / "group").group.query("confirmed")
            row["pathways"] = ", ".join(detected["mediator"])
    return row


def main(*, sizes: tuple[int, ...] = (100, 1000), frames: int = 316, out: Path = Path("studies")) -> None:
    """Write cohort.md. Each subject has two runs of so many frames, and 400 parcels, of which three mediate."""
    rows = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder, "data")
            command("simulate", data, "--subjects", size, "--regions", "--components", PARCELS, "--frames", frames)
            for outcome in ("BA44", "all"):
                rows.append({"subjects": size, "outcome": outcome} | _cost(data, outcome, size))
                publish(pd.DataFrame(rows).fillna(""), out / "cohort.md")


if __name__ == "__main__":
    cyclopts.run(main)

"""The cost of the whole network: against one outcome on real data, and with 400 parcels for growing cohorts."""

import tempfile
from pathlib import Path

import cyclopts
import pandas as pd

from pipelines.common import publish
from pipelines.measure import command
from pipelines.real_noise import HCP

PARCELS = 400


def _cost(data: Path, *question: object) -> dict[str, float]:
    """Of `run` and `group` together, in one process each, and with no report."""
    with tempfile.TemporaryDirectory() as out:
        run = command("run", "--data", data, "--subject", "all", *question, "--out", out, "--no-report", "--workers", 1)
        group = command("group", out, "--no-report")
        sizes = [sum(path.stat().st_size for path in folder.rglob("*")) for folder in Path(out).glob("sub-*")]
    return {
        "seconds": run.seconds + group.seconds,
        "GB": max(run.gigabytes, group.gigabytes),
        "MB a subject": max(sizes) / 1e6,
    }


def main(*, sizes: tuple[int, ...] = (25, 100), data: Path = HCP, out: Path = Path("studies")) -> None:
    """Write network_cost.md. A simulated subject has two runs of 316 frames."""
    load = ("--contrast", "2bk_*-0bk_*")
    costs = {
        f"cortex, outcome {outcome}": _cost(data / "cortex", *load, "--outcome", outcome)
        for outcome in ("RH_Cont_PFCl_4", "all")
    }
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            command("simulate", Path(folder, "data"), "--subjects", size, "--regions", "--components", PARCELS)
            costs[f"{PARCELS} parcels, {size} subjects"] = _cost(Path(folder, "data"), "--outcome", "all")
    publish(pd.DataFrame(costs).T.round(2).rename_axis("job").reset_index(), out / "network_cost.md")


if __name__ == "__main__":
    cyclopts.run(main)

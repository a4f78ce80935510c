"""What an option adds: ``--test`` and ``--moderator`` to a network, and ``--voxelwise`` to a full-size subject."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import cyclopts
import pandas as pd

from pipelines.common import publish, summary_of_rounds
from pipelines.measure import Measured, command
from pipelines.real_noise import HCP, LOAD
from pipelines.subject_benchmark import COMPONENTS

_ROUNDS = 3
_NETWORK = ("--subject", "all", "--outcome", "all", "--no-report")
#: Runs a job with these further words on its command line.
Job = Callable[..., Measured]


def _compared(job: Job, options: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    rounds = []
    for _ in range(_ROUNDS):
        plain = job()
        measures = {"without, in seconds": plain.seconds}
        for name, words in options.items():
            own = job(*words)
            measures[f"{name} ÷ without, in time"] = own.seconds / plain.seconds
            measures[f"{name} ÷ without, in memory"] = own.gigabytes / plain.gigabytes
            measures[f"{name}, in GB"] = own.gigabytes
        rounds.append(measures)
    return summary_of_rounds(pd.DataFrame(rounds))


def _test(data: Path, out: Path) -> pd.DataFrame:
    """Each ``group`` of the twins is a whole command, with its files and its report."""
    command("run", "--data", data / "twins", *_NETWORK, "--contrast", "mental-pain", "--onset-shift", 2.5, "--out", out)
    traits = {"a number": ("--test", "age"), "two labels": ("--test", "sex")}
    return _compared(lambda *words: command("group", out, "--family", "family_id", *words), dict(traits))


def _moderator(data: Path, out: Path) -> pd.DataFrame:
    """``run`` and then ``group``, with its report."""

    def job(*words: str) -> Measured:
        shutil.rmtree(out, ignore_errors=True)
        run = command("run", "--data", data / "hcp" / "cortex", *_NETWORK, "--contrast", LOAD, "--out", out, *words)
        group = command("group", out)
        return Measured(run.seconds + group.seconds, max(run.gigabytes, group.gigabytes), False, "")

    return _compared(job, {"--moderator": ("--moderator", LOAD)})


def _voxelwise(_: Path, out: Path) -> pd.DataFrame:
    """With CanICA and the report."""
    simulated = out.with_name("simulated")
    command("simulate", simulated, "--voxel-size", 2, "--components", COMPONENTS)

    def job(*words: str) -> Measured:
        shutil.rmtree(out, ignore_errors=True)
        return command(
            "run", "--data", simulated, "--subject", "sim001", "--components", COMPONENTS, "--out", out, *words
        )

    return _compared(job, {"--voxelwise": ("--voxelwise",)})


_BENCHMARKS = {"test": _test, "moderator": _moderator, "voxelwise": _voxelwise}


def main(*names: str, data: Path = HCP.parent, out: Path = Path("studies")) -> None:
    """Write a table for each of test, moderator and voxelwise; all by default."""
    for name in names or _BENCHMARKS:
        with tempfile.TemporaryDirectory() as scratch:
            publish(_BENCHMARKS[name](data, Path(scratch, "results")), out / f"option_{name}.md")


if __name__ == "__main__":
    cyclopts.run(main)

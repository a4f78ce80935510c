"""What ``--test`` adds to the ``group`` of a large network."""

import tempfile
from pathlib import Path

import cyclopts
import pandas as pd

from pipelines.common import publish, summary_of_rounds
from pipelines.measure import command
from pipelines.real_noise import HCP

_ROUNDS = 3
_QUESTION = ("--subject", "all", "--contrast", "mental-pain", "--onset-shift", 2.5, "--outcome", "all", "--no-report")
_TRAITS = {"a number": "age", "two labels": "sex"}


def main(data: Path = HCP.parent / "twins", out: Path = Path("studies")) -> None:
    """Each ``group`` is a whole command, with its files and its report."""
    rounds = []
    with tempfile.TemporaryDirectory() as scratch:
        command("run", "--data", data, *_QUESTION, "--out", scratch)
        group = ("group", scratch, "--family", "family_id")
        for _ in range(_ROUNDS):
            alone = command(*group)
            ratios = {"group alone, in seconds": alone.seconds}
            for kind, trait in _TRAITS.items():
                tested = command(*group, "--test", trait)
                ratios[f"with {kind} ÷ alone, in time"] = tested.seconds / alone.seconds
                ratios[f"with {kind} ÷ alone, in memory"] = tested.gigabytes / alone.gigabytes
            rounds.append(ratios)
    publish(summary_of_rounds(pd.DataFrame(rounds)), out / "design_benchmark.md")


if __name__ == "__main__":
    cyclopts.run(main)

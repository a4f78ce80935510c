"""Error rates, power and coverage on simulated noise of several kinds, which explain what the real noise shows."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import cyclopts
import pandas as pd

from fmri_mediation import analyze_runs
from fmri_mediation.simulate.timeseries import SeriesScenario
from pipelines.common import generator_of, graded_scores, publish, replicate, with_error

#: Effects of about the size of real ones.
_USUAL = SeriesScenario("ar", a=0.4, b=0.5)
CELLS = {
    "white": replace(_USUAL, noise="white"),
    "AR(1) 0.85 plus white": _USUAL,
    "1/f": replace(_USUAL, noise="pink"),
    "autocorrelation by mediator": replace(_USUAL, noise="mixed"),
    "correlated mediators": replace(_USUAL, noise="correlated"),
    "heavy-tailed spikes": replace(_USUAL, noise="spikes"),
    "response 2 s late": replace(_USUAL, delay=2.0),
    "12 runs of 121": replace(_USUAL, runs=12, frames=121, tr=2.5),
    "one run": replace(_USUAL, runs=1),
    "large effects (a 0.8, b 0.8)": SeriesScenario("ar"),
    "200 independent rows, K = 20": SeriesScenario("white", a=0.4, b=0.25, runs=1, frames=200, mediators=20, tr=None),
    "100 independent rows, K = 300, large effects": SeriesScenario(
        "white", b=0.5, runs=1, frames=100, mediators=300, tr=None
    ),
}


def trial(design: SeriesScenario, recipe: str, seed: int) -> dict[str, float]:
    runs = design.draw(generator_of(design, seed))
    analysis = analyze_runs(runs, recipe, seed, tr=design.tr, methods=[], resamples=0, jobs=1)
    a, b = design.coefficients()
    return graded_scores(analysis.mediators, a * b)


def score(design: SeriesScenario, datasets: int, jobs: int | None, recipe: str = "calibrated") -> pd.DataFrame:
    """One row a data set."""
    return pd.DataFrame(replicate(partial(trial, design, recipe), datasets, jobs))


def main(*, datasets: int = 300, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Run every cell with three true pathways and with none, and write calibration.md."""
    rows = []
    for name, design in CELLS.items():
        row = {"cell": name} | score(design, datasets, jobs).apply(with_error).to_dict()
        null = score(replace(design, pathways=0), datasets, jobs)
        row["any detected, if none true"] = with_error(null["FDR"])
        if design.runs <= 2:
            row["FDR, the paper's recipe"] = with_error(score(design, datasets // 3, jobs, "paper")["FDR"])
        rows.append(row)
        publish(pd.DataFrame(rows).fillna("n/a"), out / "calibration.md")


if __name__ == "__main__":
    cyclopts.run(main)

"""What each rule of our own buys: the same data sets, analysed with it and with the plainer choice."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import cyclopts
import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.memory import remembering
from fmri_mediation.series import Series
from fmri_mediation.simulate.recording import IN_SPHERES
from fmri_mediation.simulate.timeseries import SeriesScenario
from pipelines import real_noise
from pipelines.common import detected_pathways, false_share, generator_of, publish, replicate
from pipelines.group_study import as_cohort
from pipelines.real_noise import HCP, MEDIATOR

#: Each variant gives new values to some names in ``fmri_mediation.model``.
Variant = dict[str, object]

FOR_A_SUBJECT: dict[str, Variant] = {
    "as released": {},
    "rows whitened fully": {"reduction.FOR_OWN_TESTS": 1.0},
    "rows not whitened": {"reduction.FOR_OWN_TESTS": 0.0},
    "one model wherever it fits": {"slopes.JOINT_SHARE_IN_BAND": 0.99, "slopes.JOINT_SHARE": 0.99},
    "always a background": {"slopes.JOINT_SHARE_IN_BAND": 1e-9, "slopes.JOINT_SHARE": 1e-9},
    "no mediator joins the fixed part": {"background._JOINS": 0.0},
    "no test beside the neighbour": {"background._neighbours": lambda _, mediators: np.arange(mediators.shape[1])},
    "AdaFilter without its margin": {"detection._MARGIN": 1.0},
}
FOR_A_COHORT: dict[str, Variant] = {
    "as released": {},
    "rows whitened": {"member.FOR_COHORT": 0.8},
    "each person's own least squares": {"cohort_slopes._OWN_SHARE": 0.99},
    "no predictor held in each person": {"cohort_slopes._LEAST_HELD": 0, "cohort_slopes._MOST_HELD": 0},
    "the noise correction takes up to a quarter": {"scanner_noise._MOST_TAKEN": 0.25},
    "the noise correction takes up to three quarters": {"scanner_noise._MOST_TAKEN": 0.75},
}
_SIMULATED = {
    "correlated, K = 76": SeriesScenario("correlated", a=0.4, b=0.5),
    "100 rows, K = 60": SeriesScenario("white", b=0.5, runs=1, frames=100, mediators=60, tr=None),
}
_WITH_DECOYS = {"decoys, K = 12": 12, "decoys, K = 76": 76}
#: A cohort has this many subjects and mediators, and its one pathway has this a and this b.
_SUBJECTS, _MEDIATORS, _EFFECT = 20, 100, 0.4


@contextmanager
def changed(variant: Variant) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in variant.items():
            stack.enter_context(patch(f"fmri_mediation.model.{name}", value))
        yield


def _draw(cell: str, folder: Path, seed: int) -> tuple[list[Series], Array]:
    """One subject's runs, and which of their pathways are true."""
    rng = generator_of(cell, seed)
    if count := _WITH_DECOYS.get(cell):
        subject = real_noise.with_decoys(count, 0.5, 0.5, IN_SPHERES, folder, rng)
        return real_noise.as_series(*subject), np.arange(count) == MEDIATOR
    design = _SIMULATED[cell]
    a, b = design.coefficients()
    return [Series.plain(str(number), *run, design.tr) for number, run in enumerate(design.draw(rng))], a * b != 0


def subject_trial(cell: str, folder: Path, seed: int) -> list[tuple[float, float]]:
    """Each variant's power, and its share of false findings."""
    runs, is_true = _draw(cell, folder, seed)
    scores = []
    with remembering():
        for variant in FOR_A_SUBJECT.values():
            with changed(variant):
                found = detected_pathways(runs)
            scores.append((found[is_true].mean(), false_share(found, is_true)))
    return scores


def cohort_trial(folder: Path, seed: int) -> list[tuple[float, float, float]]:
    """Each variant's t of the true pathway, its relative bias, and the share of false findings."""
    rng = generator_of("cohort", seed)
    parcels = rng.permutation(real_noise.PARCELS)[: _MEDIATORS + 1]
    draw = partial(real_noise.with_decoys, _MEDIATORS, _EFFECT, _EFFECT, IN_SPHERES, folder, rng, parcels)
    subjects = [real_noise.as_series(*draw()) for _ in range(_SUBJECTS)]
    scores = []
    with remembering():
        for variant in FOR_A_COHORT.values():
            with changed(variant):
                group = as_cohort(subjects).group
            main = group.iloc[MEDIATOR]
            false = false_share(group["confirmed"], group.index == MEDIATOR)
            scores.append((main["ab"] / main["ab_se"], main["ab_original"] / _EFFECT**2 - 1, false))
    return scores


def main(
    *, datasets: int = 200, cohorts: int = 20, data: Path = HCP, out: Path = Path("studies"), jobs: int | None = None
) -> None:
    """Write elaboration_subjects.md and elaboration_cohorts.md."""
    table = pd.DataFrame({"variant": list(FOR_A_SUBJECT)})
    for cell in [*_WITH_DECOYS, *_SIMULATED]:
        means = np.mean(replicate(partial(subject_trial, cell, data), datasets, jobs), axis=0)
        table[f"{cell}: power, FDR"] = [f"{power:.2f}, {fdr:.3f}" for power, fdr in means]
        publish(table, out / "elaboration_subjects.md")
    means = np.mean(replicate(partial(cohort_trial, data), cohorts, jobs), axis=0).round(3)
    table = pd.DataFrame(means, pd.Index(FOR_A_COHORT, name="variant"), ["t", "relative bias", "FDR"])
    publish(table.reset_index(), out / "elaboration_cohorts.md")


if __name__ == "__main__":
    cyclopts.run(main)

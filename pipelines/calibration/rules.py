"""What each of our own rules buys. The same data sets are analysed with it, and with the plainer choice."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from pipelines.calibration.brain import Brain, Design, as_series
from pipelines.calibration.cells import Cell, Scores, within
from pipelines.calibration.fitting import as_cohort, first_level
from pipelines.calibration.frames import cohort_scores, draw_cohort, own_scores

#: Each variant gives new values to some names in ``fmri_mediation.model``.
Variant = dict[str, object]

FOR_A_SUBJECT: dict[str, Variant] = {
    "as released": {},
    "rows whitened fully": {"reduction.FOR_OWN_TESTS": 1.0},
    "rows not whitened": {"reduction.FOR_OWN_TESTS": 0.0},
    "one model wherever it fits": {"slopes.JOINT_SHARE_IN_BAND": 0.99},
    "no mediator joins the fixed part": {"background._JOINS": 0.0},
    "no test beside the neighbour": {"background._neighbours": lambda _, mediators: np.arange(mediators.shape[1])},
    "AdaFilter without its margin": {"detection._MARGIN": 1.0},
    "no correction for scanner noise": {"scanner_noise._CLEAR_SIGNAL": np.inf},
}
#: These leave the first level as it is.
FOR_A_COHORT: dict[str, Variant] = {
    "as released": {},
    "no typical b taken off": {"shared_signal.LEAST_REGIONS_TO_SHARE": np.inf},
    "no doubt for the shared signal": {
        "people_paths.UNEQUAL": 0.0,
        "people_paths.PathsOfPeople._disputed": lambda *_: 0.0,
        "shared_signal.UNSEEN": 0.0,
        "shared_signal.UNSEEN_IF_FOLDED": 0.0,
    },
    "no correction for scanner noise": {"scanner_noise._CLEAR_SIGNAL": np.inf},
    "noise takes up to half": {"cohort_noise._MOST_TAKEN": 0.5},
}
#: The signal band ends at so many Hz; 0 stands for all frequencies.
_OTHER_BANDS = (0.1, 0.2, 0.0)


@contextmanager
def changed(variant: Variant) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in variant.items():
            stack.enter_context(patch(f"fmri_mediation.model.{name}", value))
        yield


def subject(design: Design, data: Path, rng: np.random.Generator) -> Scores:
    runs = as_series(design, Brain.draw(design, data, rng).subject(rng))
    scores: dict[str, float] = {}
    for name, variant in FOR_A_SUBJECT.items():
        with changed(variant):
            scores |= within(name, own_scores(design, runs))
    for band in _OTHER_BANDS:
        scores |= within(f"up to {band:g} Hz" if band else "all frequencies", own_scores(design, runs, signal_hz=band))
    return scores


def cohort(design: Design, data: Path, rng: np.random.Generator) -> Scores:
    subjects = [first_level(runs) for runs in draw_cohort(design, data, rng)]
    scores: dict[str, float] = {}
    for name, variant in FOR_A_COHORT.items():
        with changed(variant):
            scores |= within(name, cohort_scores(design, as_cohort(subjects)))
    return scores


CELLS = [
    Cell("one subject", partial(subject, Design(30, a=0.6, b=0.6, scanner=0.6)), 200),
    Cell("a cohort", partial(cohort, Design(12, every=4)), 40),
]

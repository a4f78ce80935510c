"""The whole network, and named hypotheses, where every coupling is planted."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.analyses.hypotheses import parse_hypotheses
from fmri_mediation.arrays import Array
from fmri_mediation.series import Series
from fmri_mediation.simulate.recording import standardised
from pipelines import real_noise
from pipelines.calibration.brain import Brain, Design, as_series, resting_people
from pipelines.calibration.cells import Cell, Scores, within
from pipelines.calibration.fitting import as_cohort, first_level, own_findings
from pipelines.common import false_share

_REGIONS, _SUBJECTS, _PATH = 12, 20, 0.5
_DESIGN = Design(_REGIONS - 1, every=3)
#: The task drives r0, r3 and r4; r0 drives r1; and r1, r3, r4 and r5 drive r11, the outcome of the hypotheses.
_DRIVEN = [0, 3, 4]
_LINKS = [(0, 1), (1, 11), (3, 11), (4, 11), (5, 11), (6, 5)]
_HYPOTHESES = {
    "true pathway": "r3",
    "true sum": "r3+r4",
    "true difference": "r3-r7",
    "true chain": "r0>r1",
    "null pathway": "r0",
    "null sum": "r0+r5+r7+r8",
    "null difference": "r3-r4",
    "chain without its first link": "r6>r5",
    "chain without its middle link": "r0>r3",
    "chain without its last link": "r1>r0",
}


def _left_of_coupling() -> Array:
    left = np.eye(_REGIONS)
    left[tuple(np.transpose(_LINKS))] = -_PATH
    return left


def _subject(brain: Brain, rng: np.random.Generator) -> list[Series]:
    """Each region's own signal is a resting parcel of a person of its own."""
    people = resting_people(brain.data)
    sources = zip(rng.permutation(len(people)), brain.parcels, strict=False)
    own = [real_noise.windows(people[person][0][:, [parcel]], rng) for person, parcel in sources]
    events, rate = real_noise.language_events(brain.data, rng).values(), rng.random(1)
    runs = []
    for place, (table, (_, mean)) in enumerate(zip(events, brain.signals(rng), strict=True)):
        values = np.hstack([rng.choice([-1, 1]) * each[place] for each in own])
        values[:, _DRIVEN] += _PATH * standardised(real_noise.story_less_math(table))[:, None]
        runs.append((brain.recorded(values @ np.linalg.inv(_left_of_coupling()), mean, rate, rng), table))
    return as_series(_DESIGN, runs)


def _network_scores(findings: pd.DataFrame) -> dict[str, float]:
    """A pathway is true if its mediator has an a, and a b given all other regions."""
    left = _left_of_coupling()
    has_a = np.isin(np.arange(_REGIONS), _DRIVEN) @ np.linalg.inv(left) > 1e-9
    is_true = (has_a[:, None] & (np.abs(left @ left.T) > 1e-9))[~np.eye(_REGIONS, dtype=bool)]
    found = findings.query("quantity == 'ab'")["detected"].to_numpy()
    return {"FDR": false_share(found, is_true), "power": found[is_true].mean()}


def planted(data: Path, rng: np.random.Generator) -> Scores:
    """One cohort, and each of its subjects alone. For a hypothesis, the score is whether its p is under 0.05."""
    brain = Brain.draw(_DESIGN, data, rng)
    subjects = [_subject(brain, rng) for _ in range(_SUBJECTS)]
    networks = [first_level([replace(run, has_outcome=False) for run in runs]) for runs in subjects]
    singles = [first_level(runs) for runs in subjects]
    stated = [f"{label}={text}" for label, text in _HYPOTHESES.items()]
    hypotheses = parse_hypotheses(stated, _DESIGN.names)
    own = pd.DataFrame([_network_scores(own_findings(level)) for _, level in networks]).mean().to_dict()
    own_p = np.array([own_findings(level, ["hypotheses"], hypotheses)["p"] for _, level in singles])
    own |= dict(zip(_HYPOTHESES, np.mean(own_p <= 0.05, axis=0), strict=True))
    of_cohort = _network_scores(as_cohort(networks).findings)
    of_cohort |= dict(zip(_HYPOTHESES, as_cohort(singles, hypothesis=stated).hypotheses["p"] <= 0.05, strict=True))
    return within("one subject", own) | within("cohort", of_cohort)


CELLS = [Cell("12 regions", planted, 60)]

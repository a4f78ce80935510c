"""The safeguards that no artefact of the grid calls on. Each test fails if its safeguard is switched off."""

import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm

ROLES = {"treatment": "dose", "outcome": "score", "subject": "person", "resamples": 0}


def person(number, first=0.6, middle=0.6, last=0.6, noise=1.0):
    """dose → early → late → score."""
    dose, *own = np.random.default_rng(number).standard_normal((4, 80))
    early = first * dose + noise * own[0]
    late = middle * early + noise * own[1]
    return pd.DataFrame(
        {"person": number, "dose": dose, "early": early, "late": late, "score": last * late + noise * own[2]}
    )


def test_links_that_only_vary_together_are_no_chain():
    """Half of the people have two positive links, and half two negative ones. Everyone's product is positive."""
    signs = np.resize([0.6, -0.6], 16)
    table = pd.concat(person(number, middle=sign, last=sign) for number, sign in enumerate(signs))
    (chain,) = fm.fit(table, hypothesis="early>late", **ROLES).hypotheses.itertuples()
    assert chain.ci_low > 0 and chain.p > 0.5


def test_a_few_noisy_people_count_for_less_in_every_effect():
    quiet = pd.concat(person(number) for number in range(12))
    noisy = pd.concat(person(number, noise=6.0) for number in range(12, 16))
    widths = []
    for table in (quiet, pd.concat([quiet, noisy])):
        result = fm.fit(table, hypothesis="early>late", **ROLES)
        found = result.findings.query("quantity == 'total' or mediator == 'early>late'")
        widths.append(found["se"].to_numpy() * result.record.outcome_unit / result.record.treatment_unit)
    assert widths[1] == pytest.approx(widths[0], rel=0.3)


def test_a_person_in_other_units_changes_nothing():
    table = pd.concat(person(number) for number in range(8))
    in_milliseconds = table.assign(score=table["score"] * np.where(table["person"] == 0, 1000, 1))
    ours, theirs = (fm.fit(each, **ROLES) for each in (in_milliseconds, table))
    assert ours.group["ab"].tolist() == pytest.approx(theirs.group["ab"].tolist(), abs=0.005)
    assert "other-units" in {note.code for note in ours.notes}

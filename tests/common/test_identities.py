"""The route to an effect does not change it."""

from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from tests import trees
from tests.common import planted

NUMBERS = ["estimate", "se", "ci_low", "ci_high", "p"]


def numbers(result, condition):
    rows = result.findings.query(f"term == 'mean' and ({condition})").fillna({"mediator": ""})
    assert len(rows) and rows["p"].notna().all()
    return rows.set_index(["quantity", "mediator"])[NUMBERS].sort_index()


def subject(seed, regions, **question):
    runs = []
    for rng in (np.random.default_rng([seed, run]) for run in (1, 2)):
        series = trees.region_series(rng)
        runs.append(
            series.join(pd.DataFrame(rng.standard_normal((len(series), regions - series.shape[1]))).add_prefix("r"))
        )
    options = {"subject": str(seed), "contrast": "go-stop", "resamples": 0, "jobs": 1}
    return fm.run(data=runs, events=[trees.events()] * 2, tr=2, **options, **question)


@cache
def subjects(regions, outcome):
    return [subject(seed, regions, outcome=outcome) for seed in range(5)]


@pytest.mark.parametrize("regions", [7, 70], ids=["few regions", "many regions"])
@pytest.mark.parametrize("pick", [lambda each: each[0], fm.group], ids=["one subject", "a cohort"])
def test_one_outcome_is_the_networks_column(regions, pick):
    one, whole = (pick(subjects(regions, outcome)) for outcome in ("target", "all"))
    condition = "outcome == 'target' or (quantity == 'a' and mediator != 'target')"
    pd.testing.assert_frame_equal(numbers(one, condition), numbers(whole, condition), rtol=1e-4, atol=1e-6)


def test_a_networks_changes_and_hypotheses_are_those_of_one_outcome():
    asked = {"moderator": "go-stop", "hypothesis": "sum=gate+echo"}
    one, whole = ([subject(seed, 13, outcome=outcome, **asked) for seed in range(4)] for outcome in ("target", "all"))
    for ours, theirs in ((one[0], whole[0]), (fm.group(one), fm.group(whole))):
        condition = "outcome == 'target' and (quantity == '{}' and level == 'difference' or mediator == 'sum')"
        alone, pairs = numbers(ours, condition.format("b_alone")), numbers(theirs, condition.format("b"))
        np.testing.assert_allclose(alone, pairs, rtol=2e-3, atol=1e-5)
    assert len(theirs.hypotheses) == 13 and "with target as the outcome" in theirs.results
    with pytest.raises(fm.InputError, match="A chain needs one outcome"):
        fm.group(whole, hypothesis="gate>echo")


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("people", [{}, {"subject": "participant_id"}], ids=["one table", "a cohort"])
def test_a_parcel_of_one_voxel_is_that_voxel(people, robust):
    trials = planted.trials_of(planted.Artefact("none", people=6))
    values = np.random.default_rng(0).standard_normal((3, 3, 3, len(trials))) + trials["source"].to_numpy()
    atlas = np.pad([[[1.0]]], 1)
    images, atlas, mask = (nib.Nifti1Image(each, np.diag([3, 3, 3, 1])) for each in (values, atlas, np.ones((3, 3, 3))))
    options = {"images": images, "atlas": atlas, "mask": mask, "voxelwise": True, "permutations": 100, "resamples": 0}
    result = fm.fit(
        trials[["load", "target", *people.values()]],
        treatment="load",
        outcome="target",
        robust=robust,
        **people,
        **options,
    )
    parcel = numbers(result, "quantity in ('a', 'b', 'ab')").droplevel("mediator")
    for quantity, chance in (("a", "p_a"), ("b", "p_b"), ("ab", "p")):
        size, p = (result.image(f"voxelwise_{name}").get_fdata()[1, 1, 1] for name in (quantity, chance))
        assert (size, np.log(p)) == pytest.approx(
            (parcel["estimate"][quantity], np.log(parcel["p"][quantity])), rel=3e-3
        )


@pytest.mark.parametrize("regions", [7, 70], ids=["few regions", "many regions"])
def test_a_hypothesis_of_one_name_is_that_pathway(regions):
    named = {"hypothesis": "named=gate"}
    for result in (subject(0, regions, outcome="target", **named), fm.group(subjects(regions, "target"), **named)):
        np.testing.assert_allclose(
            *(numbers(result, f"quantity == 'ab' and mediator == '{name}'") for name in ("named", "gate"))
        )


def test_a_persons_paths_add_up_to_the_cohorts():
    cohort = fm.group(subjects(7, "target"))
    means = cohort.subjects.groupby("mediator", sort=False)[["a", "b", "ab"]].mean()
    np.testing.assert_allclose(means, cohort.group[["a", "b", "ab"]])
    assert means["ab"].sum() == pytest.approx(cohort.totals.set_index("effect")["estimate"]["indirect"])

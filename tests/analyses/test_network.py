"""--outcome all, against statsmodels, a known truth and real data."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.imaging.neighbours import near_centres
from tests import trees

ALL = {"contrast": "go-stop", "outcome": "all"}


def subject(seed, change=lambda series: series):
    runs = [change(trees.region_series(np.random.default_rng([seed, run]))) for run in (1, 2)]
    return fm.run(data=runs, events=[trees.events()] * 2, tr=2, subject=str(seed), **ALL)


@pytest.fixture(scope="module")
def subjects():
    return [subject(seed) for seed in range(10)]


def pairs(table):
    return set(zip(table["mediator"], table["outcome"], strict=True))


def test_the_task_enters_where_it_was_planted_and_the_effects_add_up(subjects):
    cohort = fm.group(subjects)
    regions = cohort.regions.set_index("region")
    assert set(regions.query("q_total <= 0.001").index) == {"gate", "echo", "target"}
    assert set(regions.query("q_direct <= 0.001").index) == {"gate", "echo"}
    assert pairs(cohort.network.query("both_ways")) == {("gate", "target"), ("target", "gate")}
    for result in (cohort, subjects[0]):
        regions = result.regions.set_index("region")
        sums = result.network.groupby("outcome")["ab"].sum()[regions.index]
        np.testing.assert_allclose(regions["direct"] + sums, regions["total"], atol=1e-9)
    np.testing.assert_allclose(cohort.network["q"], sm.stats.multipletests(cohort.network["p"], method="fdr_bh")[1])


def test_the_regions_order_and_units_change_nothing(subjects):
    changed = subject(0, lambda series: series.iloc[:, ::-1] * [1, 10, 1e3, 1e-3, 5, 7] + 100)
    for name, keys in (("network", ["mediator", "outcome"]), ("regions", ["region"])):
        ours, theirs = (each.tables[name].set_index(keys).sort_index() for each in (changed, subjects[0]))
        free_of_units = ours.columns[~ours.columns.str.contains("original|unit")]
        pd.testing.assert_frame_equal(ours[free_of_units], theirs[free_of_units], rtol=1e-5)


def test_a_region_that_someone_lacks_rests_on_the_others_with_a_note(subjects):
    cohort = fm.group([*subjects[:4], subject(11, lambda series: series.assign(spare=np.nan))])
    assert set(cohort.network.query("mediator == 'spare' or outcome == 'spare'")["subjects"]) == {4}
    assert cohort.network["subjects"].max() == 5 and any("spare" in note for note in cohort.notes)


def test_too_many_regions_for_one_subject_wait_for_the_cohort():
    def widened(series):
        noise = np.random.default_rng(abs(hash(series["gate"][0]))).standard_normal((150, 80))
        return series.join(pd.DataFrame(noise).add_prefix("r"))

    each = [subject(seed, widened) for seed in range(12)]
    assert each[0].network.empty and each[0].regions["total"].notna().all() and "need a cohort" in each[0]._repr_html_()
    assert ("gate", "target") in pairs(fm.group(each).network.query("confirmed"))


def test_parcels_too_thin_to_keep_apart_are_flagged_from_the_command_line(bids, tmp_path):
    labels = trees.labels()
    labels[9:13, 5:8, 2:5] = 6  # between the first two
    nib.save(nib.Nifti1Image(labels, trees.AFFINE), atlas := tmp_path / "atlas.nii.gz")
    question = ("--subject", "01", "--contrast", "go-stop", "--outcome", "all", "--atlas", atlas, "--margin", 14)
    found = trees.results("run", "--data", bids, *question, out=tmp_path / "out").network
    close = {frozenset(name[-1] for name in pair) for pair in pairs(found.query("neighbours"))}
    assert close == set(map(frozenset, ["16", "26", "36", "23"]))  # one voxel at most lies between each of these
    assert ("parcel001", "parcel005") in pairs(found.query("confirmed"))
    assert near_centres(np.array([[0, 0, 0], [20, 0, 0], [40, 0, 0], [np.nan] * 3])).sum(axis=1).tolist() == [
        1,
        2,
        1,
        0,
    ]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_check_and_power_work_on_a_network_of_components(tmp_path):
    subjects = fm.run(data=trees.bids(tmp_path, list("1234"), frames=(150,)), subject="all", components=5, **ALL)
    for result in (fm.group(subjects), fm.run(data=tmp_path, subject="1", components=5, **ALL)):
        checks = fm.check(result).checks
        first = checks[checks["mediator"] == checks["mediator"][0]].set_index("variant")
        assert first.loc["seed 1", "ab"] == pytest.approx(first.loc["as analysed", "ab"], rel=0.1)
        power = fm.power(result).power.query("mediator == @checks.mediator[0]")["power"]
        assert power.iloc[-1] > 0.8


def test_what_needs_one_outcome_says_so(subjects):
    with pytest.raises(InputError, match="needs one outcome"):
        fm.group(subjects, hypothesis="gate>echo")
    with pytest.raises(InputError, match="plot_network"):
        fm.plot_forest(subjects[0])
    assert fm.plot_network(subjects[0]).axes


def test_yellow_light_enters_nowhere(shared_data):
    """It does not drive the raphe, as blue light does in the manual's example."""
    mice = [path.name for path in (shared_data / "optogenetics").glob("sub-tph*")]
    subjects = fm.run(data=shared_data / "optogenetics", subject=mice, task="yellow", outcome="all", onset_shift=-3)
    yellow = fm.group(subjects).regions
    assert (yellow["q_direct"] > 0.05).all()

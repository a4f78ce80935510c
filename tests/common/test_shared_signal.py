"""What else was recorded: the shared signal, the regions that were not named, and neighbours."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import fmri_mediation as fm
from fmri_mediation.imaging.neighbours import kept_apart
from fmri_mediation.model.people_paths import PathsOfPeople
from fmri_mediation.report.answer import verdict
from pipelines.calibration.fitting import as_cohort, read_subject
from pipelines.real_noise import response

TR, FRAMES = 0.72, 400
EVENTS = pd.DataFrame({"onset": np.arange(10.0, 260, 40), "duration": 20.0, "trial_type": "go"})
TASK = response(EVENTS, frames=FRAMES)
GRID = (8, 8, 8)
AFFINE = np.diag([4, 4, 4, 1])


def regions(seed, others=14, shared=1.0):
    """The source drives the target. Its twin goes with it, and the echo repeats the target and the follower."""
    rng = np.random.default_rng(seed)
    names = ["source", "twin", "follower", "target", "echo", *(f"other{number}" for number in range(others))]
    series = pd.DataFrame(rng.standard_normal((FRAMES, len(names))), columns=names)
    series[["source", "follower"]] += 2 * TASK[:, None]
    series["twin"] += series["source"]
    series["target"] += 0.6 * series["source"]
    series["echo"] += series["target"] + series["follower"]
    return series + shared * rng.standard_normal((FRAMES, 1))


def without_echo(seed):
    return regions(seed).drop(columns="echo")


def cohort(draw=without_echo, outcome="target", **options):
    return as_cohort(
        [read_subject(data=[draw(seed)], events=[EVENTS], tr=TR, outcome=outcome, **options) for seed in range(14)]
    )


def pathway(result, name):
    return result.group.set_index("mediator").loc[name]


@pytest.mark.parametrize("name", ["follower", "twin"])
def test_a_region_that_is_named_alone_borrows_no_pathway(name):
    assert pathway(cohort(mediators=name, shared_signal=False), name)["confirmed"]
    assert not pathway(cohort(mediators=name), name)["confirmed"]


def with_hub(seed):
    """Four regions drive the hub, and so overstate what it shares. That gives it a negative b."""
    series = regions(seed, others=8, shared=0).drop(columns="echo")
    series["hub"] = series.pop("other7") + series[["follower", "other0", "other1", "other2"]].sum(axis=1)
    series["target"] -= 0.6 * series["source"]
    return series + np.random.default_rng([seed, 1]).standard_normal((FRAMES, 1))


def test_a_region_with_an_unusual_part_of_the_shared_signal_gets_no_pathway(monkeypatch):
    found = cohort(with_hub)
    assert not pathway(found, "hub")["confirmed"]
    monkeypatch.setattr(PathsOfPeople, "_disputed", lambda *_: 0.0)
    assert pathway(cohort(with_hub), "hub")["confirmed"]


def test_a_shared_signal_does_not_make_white_series_seem_to_have_noise_of_their_own():
    source = pathway(cohort(), "source")
    assert source["ab_original"] == pytest.approx(2 * 0.6, rel=0.2)


def test_naming_a_region_does_not_change_its_pathway():
    named, among_all = (pathway(cohort(mediators=names), "source") for names in ("source", ()))
    assert named["confirmed"] and named[["a", "b", "ab"]].tolist() == pytest.approx(
        among_all[["a", "b", "ab"]].tolist()
    )


def test_what_is_held_fixed_makes_no_pathway_of_its_own():
    follower = pathway(cohort(lambda seed: regions(seed, shared=0), mediators="follower"), "follower")
    assert follower["ci_high"] < -0.05 and not follower["confirmed"]


def test_a_pathway_taken_alone_allows_for_the_shared_signal_too():
    ours, plain = (pathway(cohort(shared_signal=allows), "follower") for allows in (True, False))
    assert ours["p_alone"] > 0.05 and plain["p_alone"] < 0.001


@pytest.mark.parametrize(("others", "says_so"), [(0, True), (14, False)])
def test_the_answer_says_when_too_little_was_recorded(others, says_so):
    assert ("whole brain shares" in verdict(cohort(lambda seed: regions(seed, others)).view)) == says_so


def test_a_plain_table_keeps_the_textbook_estimates():
    table = regions(0).assign(task=TASK)
    found = fm.fit(table, treatment="task", outcome="target", resamples=0).mediators
    design = table.drop(columns="target").assign(intercept=1)
    slopes = pd.Series(np.linalg.lstsq(design, table["target"])[0], design.columns)[found["mediator"]]
    np.testing.assert_allclose(found["b"], slopes * table[found["mediator"]].std() / table["target"].std(), atol=1e-8)


@pytest.mark.parametrize("outcome", ["target", "all"])
@pytest.mark.parametrize(("millimetres", "is_counted"), [(10, False), (90, True)])
def test_a_pair_of_regions_that_blur_could_join_is_not_counted(tmp_path, outcome, millimetres, is_counted):
    names = list(regions(0, 0))
    places = pd.DataFrame({"name": names, "x": [millimetres, 0, 0, 0, 0], "y": [0, 50, 70, 0, -60], "z": 0})
    places.to_csv(tmp_path / "places.tsv", sep="\t", index=False)
    found = cohort(lambda seed: regions(seed, 0, 0), outcome, atlas=tmp_path / "places.tsv").findings
    row = found.query("quantity == 'ab' and mediator == 'source' and outcome == 'target'").iloc[0]
    assert row["ci_low"] > 0 and row["detected"] == is_counted


def test_parcels_give_way_until_they_lie_a_margin_apart():
    places = np.column_stack([2.0 * np.arange(30), np.zeros((30, 2))])
    given_up, are_near = kept_apart([np.arange(14), np.arange(14, 28), np.array([28]), np.array([29])], places, 8)
    assert np.flatnonzero(given_up).tolist() == [12, 13, 14, 15, 26, 27]
    assert np.argwhere(np.triu(are_near)).tolist() == [[1, 2], [2, 3]]


def images(seed, blur=0.0):
    """Two parcels side by side, which follow the task and are not coupled; and a third. All share a signal."""
    rng = np.random.default_rng(seed)
    values = ndimage.gaussian_filter(rng.standard_normal((*GRID, FRAMES)), (blur, 0, 0, 0))
    values[:, :2] += 0.2 * TASK
    return nib.Nifti1Image((values + 100 + (0 if blur else 0.2) * rng.standard_normal(FRAMES)).astype("f4"), AFFINE)


def parcels():
    labels = np.zeros(GRID, "i2")
    labels[:4, :2], labels[4:, :2], labels[:, -1:] = 1, 2, 3
    return nib.Nifti1Image(labels, AFFINE)


@pytest.mark.parametrize(("margin", "are_joined"), [(0, True), (16, False)])
def test_a_networks_parcels_are_kept_apart_in_the_images(margin, are_joined):
    found = cohort(lambda seed: images(seed, 1.0), "all", atlas=parcels(), margin=margin).network
    assert found["confirmed"].any() == are_joined and not found["neighbours"].any()


@pytest.mark.parametrize("has_small_mask", [False, True])
def test_the_shared_signal_is_measured_in_the_whole_image(has_small_mask):
    mask = nib.Nifti1Image((np.asarray(parcels().dataobj) > 0).astype("u1"), AFFINE)
    options = {"atlas": parcels(), "radius": 5, "margin": 4} | ({"mask": mask} if has_small_mask else {})
    slopes = [cohort(images, "26,2,14", shared_signal=allows, **options).group["b"].sum() for allows in (True, False)]
    assert abs(slopes[0]) < slopes[1] / 2

"""Fixed and learnt patterns, and the voxelwise maps of each path."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fmri_mediation as fm
from tests import trees

GRID, AFFINE = (10, 10, 6), np.diag([3.0, 3, 3, 1])
SIZE = int(np.prod(GRID))
QUICK = {"treatment": "x", "outcome": "y", "resamples": 0, "bootstrap": 100}


def image(rows):
    return nib.Nifti1Image(np.moveaxis(np.reshape(rows, (-1, *GRID)), 0, -1).astype(np.float32), AFFINE)


def volume(values):
    return nib.Nifti1Image(np.reshape(values, GRID).astype(np.float32), AFFINE)


def study(a, b, people, trials, seed=0):
    """``a`` and ``b`` are each a slice of voxels and a size."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(people * trials)
    voxels = rng.standard_normal((x.size, SIZE))
    voxels[:, a[0]] += a[1] * x[:, None]
    table = pd.DataFrame({"x": x, "y": b[1] * voxels[:, b[0]].sum(axis=1) + rng.standard_normal(x.size)})
    options = {"images": image(voxels), "mask": volume(np.ones(SIZE))} | QUICK
    if trials > 1:
        return table.assign(person=np.repeat(np.arange(people), trials)), voxels, options | {"subject": "person"}
    return table, voxels, options


def test_a_fixed_pattern_is_the_dot_product_of_each_map_on_its_own(tmp_path):
    table, voxels, options = study((slice(100), 0.3), (slice(100), 0.05), 60, 1)
    weights = np.random.default_rng(1).standard_normal(SIZE) - (np.arange(SIZE) < 100)
    maps = {"signature": weights, "overlapping": np.abs(weights)}
    for name, values in maps.items():
        volume(values).to_filename(tmp_path / f"{name}.nii.gz")
    result = fm.fit(table, patterns=[tmp_path / f"{name}.nii.gz" for name in maps], shared_signal=False, **options)
    by_hand = fm.fit(table.assign(**{name: voxels @ values for name, values in maps.items()}), **QUICK)
    columns = ["mediator", "a", "b", "ab_original"]
    pd.testing.assert_frame_equal(result.mediators[columns], by_hand.mediators[columns], rtol=1e-4)
    with pytest.raises(fm.InputError, match="no weight in the brain mask"):
        fm.fit(table, patterns=volume(np.zeros(SIZE)), **options)


def test_runs_take_fixed_patterns(bids, tmp_path):
    weights = nib.Nifti1Image(-1.0 * (trees.labels() == 1), trees.AFFINE)
    outcome = nib.Nifti1Image(1.0 * (trees.labels() == trees.labels().max()), trees.AFFINE)
    result = fm.run(
        data=bids, subject="01", contrast="go-stop", outcome=outcome, patterns=weights, margin=0, resamples=0
    )
    assert result.mediators[["detected", "modelled"]].all(axis=None) and result.mediators["a"][0] < 0


@pytest.mark.parametrize(("people", "trials", "a"), [(12, 60, 0.15), (250, 1, 0.3)])
def test_a_learnt_pattern_is_found_only_where_the_same_voxels_have_both_paths(people, trials, a):
    def main_table(b_voxels):
        table, _, options = study((slice(200), a), (b_voxels, 0.07), people, trials)
        result = fm.fit(table, patterns="learn", **options)
        return result, result.group if trials > 1 else result.mediators.assign(confirmed=result.mediators["detected"])

    result, found = main_table(slice(200))
    assert found["confirmed"].all()
    is_stable = result.image("pattern_stability").get_fdata().ravel() >= 0.95
    assert is_stable[:200].sum() >= 10 > is_stable[200:].sum()
    assert not main_table(slice(300, 500))[1]["confirmed"].any()


def test_the_second_test_refuses_a_sum_of_voxels_with_one_path_each():
    """The pattern's response alone passes in most of these."""
    results = []
    for seed in range(4):
        table, _, options = study((slice(20), 1.0), (slice(300, 320), 0.5), 10, 60, seed)
        results.append(fm.fit(table, patterns="learn", **options))
    assert sum(any(note.code == "pattern-as-sum" for note in result.notes) for result in results) >= 2
    assert not any(result.group["confirmed"].any() for result in results)


def test_no_one_has_a_say_in_the_weights_that_score_them():
    table, _, options = study((slice(200), 0.15), (slice(200), 0.07), 8, 40)
    shuffled = table.assign(y=np.where(table["person"] == 0, table["y"][::-1], table["y"]))
    results = (fm.fit(each, patterns="learn", **options) for each in (table, shuffled))
    one, two = (each.subjects["a"] / each.subjects["a_se"] for each in results)
    assert one[0] == pytest.approx(two[0]) and not np.allclose(one[1:], two[1:])


@pytest.mark.parametrize("robust", [False, True])
def test_voxelwise_paths_and_their_p_maps_agree_with_statsmodels(robust):
    table, voxels, options = study((slice(12), 0.8), (slice(12), 0.5), 150, 1)
    result = fm.fit(table, voxelwise=True, components=3, robust=robust, shared_signal=False, **options)
    maps = {
        name: result.image(f"voxelwise_{name}").get_fdata().ravel()
        for name in ("a", "b", "a_original", "b_original", "p_a", "p_b", "cluster_p")
    }
    for voxel in (0, 5, 400):
        first, second = (
            (smf.rlm if robust else smf.ols)(model, table.assign(m=voxels[:, voxel])).fit()
            for model in ("m ~ x", "y ~ x + m")
        )
        for path, fit, term in (("a", first, "x"), ("b", second, "m")):
            assert maps[f"{path}_original"][voxel] == pytest.approx(fit.params[term], rel=2e-3, abs=1e-4)
            error = fit.bse[term] if robust else max(fit.bse[term], fit.HC2_se[term])
            ours = stats.t.isf(maps[f"p_{path}"][voxel] / 2, fit.df_resid)
            assert ours == pytest.approx(abs(fit.params[term]) / error, rel=0.1 if robust else 1e-3)
    clusters = result.voxelwise_clusters
    largest = clusters[clusters["voxels"] == clusters["voxels"].max()][["a", "b", "cluster_p"]].mean()
    members = np.isclose(maps["cluster_p"], largest["cluster_p"])
    assert [largest["a"], largest["b"]] == pytest.approx(
        [maps["a"][members].mean(), maps["b"][members].mean()], rel=1e-5
    )


def test_a_mask_is_a_small_volume_correction():
    table, _, options = study((slice(6), 0.5), (slice(6), 0.35), 100, 1)
    small = options | {"mask": volume(np.arange(SIZE) < 24)}
    whole, within = (fm.fit(table, voxelwise=True, **each).record.voxelwise for each in (options, small))
    assert within.tested == 24 and within.discoveries > whole.discoveries


@pytest.mark.parametrize("source", ["atlas", "patterns"])
def test_the_peoples_means_survive_when_each_has_a_stack_of_images(source):
    rng = np.random.default_rng(0)
    x = np.repeat(np.arange(20) % 2, 6)
    voxels = 5 + (np.repeat(rng.standard_normal(20), 6) + 2 * x)[:, None] + rng.standard_normal((120, SIZE))
    table = pd.DataFrame(
        {"person": np.repeat(np.arange(20), 6), "x": x, "y": voxels.mean(axis=1) + rng.standard_normal(120)}
    )
    brain = volume(np.ones(SIZE))
    ours = fm.fit(
        table, subject="person", images=image(voxels), mask=brain, **{source: brain}, shared_signal=False, **QUICK
    )
    by_hand = fm.fit(table.assign(m=voxels.mean(axis=1)), subject="person", **QUICK)
    assert ours.group["ab"][0] == pytest.approx(by_hand.group["ab"][0], rel=1e-4)


@pytest.mark.parametrize(("people", "trials"), [(10, 60), (200, 1)])
def test_a_global_signal_imitates_no_pattern(people, trials):
    table, voxels, options = study((slice(200), 0.4), (slice(300, 500), 0.02), people, trials)
    shared = 0.4 * np.random.default_rng(1).standard_normal(len(table))
    result = fm.fit(
        table.assign(y=table["y"] + 4 * shared),
        patterns="learn",
        **options | {"images": image(voxels + shared[:, None])},
    )
    assert not result.findings.query("quantity == 'ab'")["detected"].any()

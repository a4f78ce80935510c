"""Region series, from their files to the result."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.trees import REGION_STUDY, REGIONS, file

SERIES = "seg-toy_timeseries.tsv"


def run(root, **options):
    return fm.run(data=root, **REGION_STUDY | options)


def change(root, how, runs=(1, 2)):
    for number in runs:
        path = file(root, SERIES, number)
        how(pd.read_csv(path, sep="\t")).to_csv(path, sep="\t", index=False, na_rep="n/a")


def write_outliers(root, flags):
    for number in (1, 2):
        pd.DataFrame({"framewise_displacement": flags.astype(int)}).to_csv(
            file(root, "outliers.tsv", number), index=False
        )


def test_the_pathway_is_found_and_placed(regions):
    found = run(regions)
    assert found.mediators["evidence"].tolist() == ["replicated"] + ["none"] * 4
    assert found.mediators.loc[0, ["peak_x", "peak_y", "peak_z"]].tolist() == [-35, -50, -20]
    assert found.provenance["outcome_centre"] == [35, 50, 20]


def test_an_atlas_places_regions_and_without_places_the_diagram_is_drawn(regions, tmp_path):
    (regions / "seg-toy_dseg.tsv").unlink()
    assert len(fm.plot_pathways(run(regions)).axes) == 1
    (tmp_path / "atlas.tsv").write_text("index\tname\n1\tgate\n2\techo\n3\tdriver\n4\tidle\n5\ttarget\n")
    placed = run(regions, atlas=trees.save(tmp_path / "atlas.nii", trees.labels()), mni=True)
    peak = placed.mediators.loc[0, ["peak_x", "peak_y", "peak_z"]].to_numpy(dtype=float)
    assert trees.labels()[tuple(((peak - trees.AFFINE[:3, 3]) / 4).astype(int))] == 1
    assert len(fm.plot_pathways(placed).axes) == 3 and any("spare" in note for note in placed.notes)


def test_a_ptseries_file_gives_what_the_table_does(regions):
    expected = run(regions)
    vertices = nib.cifti2.BrainModelAxis.from_mask(np.ones(6), "cortex_left")
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(
        [(name, vertices[[index]]) for index, name in enumerate(REGIONS)]
    )
    for number in (1, 2):
        path = file(regions, SERIES, number)
        image = nib.Cifti2Image(pd.read_csv(path, sep="\t").to_numpy(), (nib.cifti2.SeriesAxis(0, 2, 150), parcels))
        image.to_filename(path.with_suffix(".ptseries.nii"))
        path.unlink()
    pd.testing.assert_frame_equal(run(regions).mediators, expected.mediators, atol=1e-6)


def test_censored_rows_may_have_been_removed_and_reach_every_record(regions):
    flags = np.isin(np.arange(150), [20, 21, 90])
    write_outliers(regions, flags)
    kept = run(regions)
    change(regions, lambda table: table[~flags])
    removed = run(regions)
    pd.testing.assert_frame_equal(removed.mediators, kept.mediators, atol=1e-6)
    assert removed.frames["censored"].tolist() == removed.timeseries["outcome"].isna().tolist() == 2 * flags.tolist()
    assert "We censored 6 frames" in removed.methods


def test_spikes_and_start_up_frames_reach_every_record(regions):
    jolt = 12 * np.isin(np.arange(150), [0, 70])[:, None] * np.array([1, -1, 1, -1, 1, 0])
    change(regions, lambda table: table + jolt, runs=[1])
    found = run(regions)
    assert found.frames.query("censored")["frame"].tolist()[-1] == 71 and found.frames["censored"][0]
    assert found.frames["censored"].tolist() == found.timeseries["outcome"].isna().tolist()
    assert "1 at spikes" in found.methods
    assert "spike (1)" in [text.get_text() for text in fm.plot_design(found).axes[1].get_legend().get_texts()]


@pytest.mark.parametrize(
    ("rows", "outliers", "cause"), [(140, True, "140 frames, but .*150 frames"), (60, False, "events")]
)
def test_series_that_do_not_fit_their_side_files_are_refused(regions, rows, outliers, cause):
    change(regions, lambda table: table[:rows])
    if outliers:
        write_outliers(regions, np.arange(150) < 2)
    with pytest.raises(InputError, match=cause):
        run(regions)


def test_a_region_that_one_run_lacks_is_left_out_and_the_run_is_named(regions):
    change(regions, lambda table: table.assign(idle=np.nan), runs=[2])
    found = run(regions)
    assert "idle" not in found.mediators["mediator"].tolist() and not found.frames["censored"].any()
    assert any("run-2" in note and "idle" in note for note in found.notes)


def test_xcp_ds_filter_is_read_from_its_sidecar(regions):
    sections = signal.butter(2, (0.01, 0.08), "bandpass", fs=0.5, output="sos")
    change(regions, lambda table: pd.DataFrame(signal.sosfiltfilt(sections, table, axis=0), columns=REGIONS))
    described = {"Filter order": 2, "High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}
    (regions / "task-stop_bold.json").write_text(
        json.dumps({"RepetitionTime": 2, "SoftwareFilters": {"Bandpass filter": described}})
    )
    found = run(regions)
    assert found.provenance["runs"][0]["band"] == {"low": 0.01, "high": 0.08, "order": 2}
    assert found.mediators["detected"].tolist() == [True] + [False] * 4


def test_seg_chooses_among_parcellations(regions):
    for number in (1, 2):
        trees.region_series(np.random.default_rng(number)).drop(columns="idle").to_csv(
            file(regions, "seg-few_timeseries.tsv", number), index=False
        )
    with pytest.raises(InputError, match="`seg`: few, toy"):
        run(regions)
    assert len(run(regions, seg="few").mediators) == 4


def test_several_questions_lie_side_by_side_and_are_compared(regions, tmp_path):
    asked = {"contrast": ["inhibit=go-stop", "cue"], "outcome": ["target", "driver"]}
    results = run(regions, **asked, out=tmp_path / "out", report=False)
    names = ["inhibit_to_target", "inhibit_to_driver", "cue_to_target", "cue_to_driver"]
    assert [result.folder for result in results] == [tmp_path / "out" / "sub-01" / "task-stop" / name for name in names]
    trees.assert_same(results[1], run(regions, contrast="inhibit=go-stop", outcome="driver"))
    run(regions, name="later", out=tmp_path / "out")
    page = (tmp_path / "out" / "sub-01" / "task-stop" / "questions.html").read_text()
    assert all(name in page for name in names) and 'href="later/report.html"' in page
    assert f'href="{names[0]}/' not in page  # it has no page


def test_a_parametric_treatment_with_a_brain_outcome(tmp_path):
    rng = np.random.default_rng(0)
    events = [
        pd.DataFrame({"onset": np.arange(4.0, 280, 8), "duration": 2, "gain": rng.normal(5, 2, 35)}) for _ in range(2)
    ]
    data = []
    for table in events:
        response = trees.compute_regressor(
            [table["onset"], table["duration"], table["gain"]], "spm", 2.0 * np.arange(150)
        )[0]
        values = rng.standard_normal((150, 3)) + response * [3, 0, 0]
        data.append(pd.DataFrame(values, columns=["gate", "idle", "target"]).eval("target = target + gate"))
    found = fm.run(data=data, events=events, tr=2, treatment="gain", outcome="target", resamples=0)
    assert found.mediators["detected"].tolist() == [True, False]
    assert found.mediators["ab_original"][0] == pytest.approx(3, rel=0.25)

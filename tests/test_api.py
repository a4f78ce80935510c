"""The public names, as a notebook uses them."""

import doctest
import importlib
import inspect
import runpy
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.trees import REGION_STUDY, file

#: The leading parameters of what release 1.0 made public.
RELEASED = {
    "analyze_runs": "runs recipe seed tr covariates censored methods resamples jobs",
    "baron_kenny": "z m r alpha",
    "load_results": "folder",
    "mediator_structure": "total_a sigma1 order",
    "pathway_lasso_path": "z m r lams omega_ratio phi w1 w2 solver tol max_iter",
    "two_stage_lasso_path": "z m r omegas",
}
IMAGE_STUDY = {"contrast": "go-stop", "components": 5, "resamples": 0}


def test_the_public_names_resolve():
    assert all(callable(getattr(fm, name)) for name in fm.__all__) and fm.__version__


@pytest.mark.parametrize("name", RELEASED)
def test_released_parameters_keep_their_order(name):
    released = RELEASED[name].split()
    assert list(inspect.signature(getattr(fm, name)).parameters)[: len(released)] == released


@pytest.mark.parametrize("module", ["solver.path", "solver.estimators", "solver.structure", "array_api"])
def test_examples_in_docstrings(module):
    outcome = doctest.testmod(importlib.import_module(f"fmri_mediation.{module}"))
    assert outcome.attempted > 0 and outcome.failed == 0


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(Path(__file__).parents[1] / "examples" / "cohort.py")
    assert made["cohort"].group.query("confirmed")["mediator"].tolist() == ["Parietal"]
    assert (tmp_path / "example_results" / "report.html").is_file()


def test_nothing_is_written_unless_asked_and_what_is_saved_comes_back(bids, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    result = fm.run(data=bids, subject="01", outcome=(-18, -14, -6), **IMAGE_STUDY)
    assert set(tmp_path.rglob("*")) == before and result.folder is None
    assert len(repr(result)) < 300 and result.mediators.query("detected")["mediator"].item() in result._repr_html_()
    loaded = fm.load_results(result.save("kept", report=False))
    trees.assert_same(loaded, result, rtol=1e-8, check_dtype=False)
    np.testing.assert_array_equal(loaded.image("components").get_fdata(), result.components.get_fdata())


def test_images_and_dataframes_give_what_their_files_do(bids):
    mask = nib.Nifti1Image((trees.labels() == 5).astype(np.uint8), trees.AFFINE)
    expected = fm.run(data=bids, subject="01", outcome=mask, **IMAGE_STUDY)
    images = [nib.Nifti1Image(nib.load(file(bids, "bold.nii.gz", run)).get_fdata(), trees.AFFINE) for run in (1, 2)]
    motion = [pd.read_csv(file(bids, "desc-confounds_timeseries.tsv", run), sep="\t") for run in (1, 2)]
    found = fm.run(data=images, events=[trees.events()] * 2, confounds=motion, tr=2, outcome=mask, **IMAGE_STUDY)
    pd.testing.assert_frame_equal(found.mediators, expected.mediators)
    assert images[0].get_filename() is None


def test_a_cohort_is_a_list_that_names_its_failures(tmp_path):
    data = trees.region_tree(tmp_path, ("01", "02", "03", "04"))
    file(data, "events.tsv", subject="02").unlink()
    with pytest.warns(UserWarning, match="subject 02"):
        results = fm.run(data=data, **REGION_STUDY | {"subject": "all"})
    assert isinstance(results, list) and len(results) == 3 and list(results.failures) == ["02"]
    assert list(fm.group(results).provenance["failed"]) == ["02"]


def test_every_option_is_in_the_signature_and_the_docstring():
    assert "onset_shift" in inspect.signature(fm.run).parameters and "Seconds added to every onset" in fm.run.__doc__


@pytest.mark.parametrize(
    "call",
    [
        lambda: fm.run(data=5, subject="01"),
        lambda: fm.run(data=[pd.DataFrame()], outcome="a"),
        lambda: fm.run(data=[pd.DataFrame()], events=[], outcome="a"),
        lambda: fm.run(data=[np.zeros(3)], events=[trees.events()], outcome="a"),
        lambda: fm.fit(np.zeros((3, 3)), treatment="a", outcome="b"),
        lambda: fm.fit(trees.table(), treatment="dose"),
        lambda: fm.fit(trees.table(), treatment="dose", outcome="score", seed="x"),
        lambda: fm.fit(trees.table(), treatment="dose", outcome="score", images=np.zeros((2, 2, 2, 120))),
        lambda: fm.fit(
            trees.table().replace({"m1": {trees.table()["m1"][3]: np.inf}}), treatment="dose", outcome="score"
        ),
        lambda: fm.group([]),
        lambda: fm.group([1, 2, 3]),
        lambda: fm.check(None),
        lambda: fm.power([]),
        lambda: fm.load_results(3),
        lambda: fm.draw_reports("nowhere"),
        lambda: fm.plot_pathways("results"),
    ],
)
def test_bad_arguments_raise_input_error(call):
    with pytest.raises(InputError):
        call()

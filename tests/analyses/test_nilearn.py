"""nilearn's maskers and atlases, arrays, and spheres. The series must be those that nilearn extracts."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiLabelsMasker, NiftiSpheresMasker
from sklearn.utils import Bunch

import fmri_mediation as fm
from tests import trees

NAMES = ["one", "two", "three", "four", "target"]
ROLES = {"treatment": "dose", "outcome": "score", "resamples": 0}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture(scope="module")
def people():
    images = nib.Nifti1Image(np.random.default_rng(0).normal(5, 1, (*trees.SHAPE, 40)), trees.AFFINE)
    return trees.table(40)[["dose", "score"]], {
        "images": images,
        "mask": nib.Nifti1Image(np.ones(trees.SHAPE), trees.AFFINE),
    } | ROLES


def assert_series(result, names, expected):
    np.testing.assert_allclose(result.timeseries[names], expected - expected.mean(axis=0), atol=1e-4)


def test_a_masker_and_a_fetched_atlas_bring_their_names(people, tmp_path):
    table, options = people
    image = nib.Nifti1Image(10 * trees.labels(), trees.AFFINE)
    masker = NiftiLabelsMasker(image, labels=["Background", *NAMES])
    lut = pd.DataFrame({"index": [50, 40, 30, 20, 10, 0], "name": [*NAMES[::-1], "Background"]})
    maps = nib.Nifti1Image(1.0 * (trees.labels()[..., None] == np.arange(1, 6)), trees.AFFINE)
    atlases = [
        masker,
        Bunch(maps=image, labels=NAMES),
        Bunch(maps=image, lut=lut),
        Bunch(maps=maps, labels=["Background", *NAMES]),
    ]
    results = [fm.fit(table, atlas=atlas, **options) for atlas in atlases]
    for result in results:
        assert_series(result, NAMES, masker.fit_transform(options["images"]))
    stored = fm.load_results(results[0].save(tmp_path, report=False))
    assert set(fm.check(stored).checks["matched"]) <= set(NAMES) and not image.header.extensions
    with pytest.warns(UserWarning, match="not its smoothing_fwhm"):
        fm.fit(table, atlas=NiftiLabelsMasker(image, smoothing_fwhm=6), **options)


def test_spheres_that_overlap_are_each_their_own_mean(people, tmp_path):
    table, options = people
    centres = [(-2, -2, -2), (2, -2, -2), (-14, -10, -6)]
    masker = NiftiSpheresMasker(centres, radius=6, allow_overlap=True)
    expected = masker.fit_transform(options["images"])
    pd.DataFrame(centres, columns=list("xyz")).assign(name=NAMES[:3]).to_csv(tmp_path / "spheres.csv", index=False)
    assert_series(fm.fit(table, atlas=tmp_path / "spheres.csv", radius=6, **options), NAMES[:3], expected)
    assert_series(fm.fit(table, atlas=masker, **options), ["sphere001", "sphere002", "sphere003"], expected)


def test_arrays_take_the_names_of_the_masker_that_made_them():
    run = nib.Nifti1Image(trees.bold(np.random.default_rng(0)), trees.AFFINE)
    masker = NiftiLabelsMasker(nib.Nifti1Image(trees.labels(), trees.AFFINE), labels=NAMES)
    series = masker.fit_transform(run)
    question = {"events": trees.events(), "tr": trees.TR, "contrast": "go-stop", "resamples": 0}
    named = fm.run(data=series, atlas=masker, outcome="target", **question).mediators
    numbered = fm.run(data=series, outcome="region005", **question).mediators
    assert named["mediator"].tolist() == NAMES[:4] and named["peak_x"].notna().all()
    assert named["ab"].tolist() == numbered["ab"].tolist()
    with pytest.raises(fm.InputError, match="atlas has 5 regions"):
        fm.run(data=series.T, atlas=masker, outcome="target", **question)

"""Events, confounds and MELODIC folders."""

import numpy as np
import pandas as pd
import pytest

from fmri_mediation import InputError
from fmri_mediation.datasets.confounds import read_confounds
from fmri_mediation.datasets.events import read_events
from fmri_mediation.datasets.melodic import melodic_maps
from fmri_mediation.datasets.text import read_numbers
from fmri_mediation.settings import load_settings


@pytest.mark.parametrize(
    "text", ["0.5\t10\t1\r\n", "  0.5  10 1 \n\n", "onset duration weight\n0,5;10;1\n", "0.5,10,1"]
)
def test_ev_files(tmp_path, text):
    (path := tmp_path / "story.txt").write_text(text)
    assert read_numbers(path, 3).tolist() == [[0.5, 10, 1]]


def test_the_largest_float_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "story.txt").write_text("0.5 10 1\n20 10 1.797e308\n")
    with pytest.raises(InputError, match=r"line 2.*too large"):
        read_numbers(path, 3)


def test_real_events_files(shared_data):
    paths = {path.parent.name: path for path in (shared_data / "formats" / "events").glob("*/*.tsv")}
    with pytest.raises(InputError, match=r"--condition-column.*stim_type"):
        read_events(paths["ds000117"], load_settings("run", {}), [])
    for name, column in (("ds003", "trial_type"), ("ds005", "trial_type"), ("ds000117", "stim_type")):
        ours, theirs = (
            read_events(paths[name], load_settings("run", {"condition_column": column}), []),
            pd.read_csv(paths[name], sep="\t"),
        )
        assert ours.onset.tolist() == pytest.approx(theirs["onset"].tolist())
        assert ours.condition.tolist() == theirs[column].fillna("unlabelled").tolist()


@pytest.mark.parametrize(("strategy", "least"), [("motion", 6), ("simple", 26), ("compcor", 25)])
def test_real_confounds_tables(shared_data, strategy, least, tmp_path, monkeypatch):
    (tmp_path / "atsv").mkdir()  # nilearn would seek its sidecar under "ajson"
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "atsv"))
    for path in (shared_data / "formats" / "fmriprep").glob("*.tsv"):
        ours, theirs = (
            read_confounds(path, 30, load_settings("run", {"confounds": strategy}), []),
            pd.read_csv(path, sep="\t"),
        )
        assert len(ours.regressors.names) >= least and np.isfinite(ours.regressors.values).all()
        assert ours.keep.tolist() == (theirs.filter(like="non_steady").sum(axis=1) == 0).tolist()
        # In two rows of these excerpts, the stored displacement does not follow from the stored motion.
        assert np.isclose(ours.displacement, theirs["framewise_displacement"], atol=1e-4).sum() >= 27


def test_a_real_melodic_folder_with_only_thresholded_maps(shared_data):
    with pytest.raises(InputError, match="only thresholded maps"):
        melodic_maps(shared_data / "formats" / "melodic")


def test_confound_columns_take_wildcards(shared_data):
    path = next((shared_data / "formats" / "fmriprep").glob("*timeseries.tsv"))
    ours = read_confounds(path, 30, load_settings("run", {"confound_columns": ["rot_?", "csf"]}), [])
    assert ours.regressors.names == ("rot_x", "rot_y", "rot_z", "csf")
    np.testing.assert_allclose(ours.regressors.values, pd.read_csv(path, sep="\t")[list(ours.regressors.names)])

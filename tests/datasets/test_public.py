"""Fetching and converting the examples."""

import io
import socket

import numpy as np
import pandas as pd
import pytest

from fmri_mediation.clock import Clock
from fmri_mediation.datasets.public import converting
from fmri_mediation.datasets.public.download import download
from tests import trees
from tests.mirror import serving


@pytest.fixture
def mirror(shared_data, tmp_path, monkeypatch):
    with serving(shared_data / "originals") as server:
        monkeypatch.setenv("FMRI_MEDIATION_MIRROR", server.address)
        monkeypatch.setenv("FMRI_MEDIATION_DATA", str(tmp_path / "downloads"))
        yield server


@pytest.mark.parametrize(
    "spoil", [lambda content: content[:-1] + b"?", lambda content: content[:1000]], ids=["changed", "cut off"]
)
def test_a_spoilt_download_is_refused_and_then_resumes(mirror, tmp_path, capsys, spoil):
    mirror.spoil = lambda path, content: spoil(content) if "session2/TPH9" in path else content
    assert trees.status("example", "mice", "--out", tmp_path / "out") == 1
    assert "TPH9_main_preprocessed.mat: the download is cut off, or differs" in capsys.readouterr().err
    assert not (tmp_path / "out").exists() and len(list(tmp_path.rglob("*.mat"))) == 14
    mirror.spoil, mirror.asked = lambda path, content: content, []
    assert len(download("mice", Clock())) == 15 and len(mirror.asked) == 1


def test_a_busy_server_is_asked_again(mirror):
    mirror.busy_for = 1
    assert len(download("pain", Clock())) == 1 and len(mirror.asked) == 2


def test_without_a_network_it_points_to_the_demo(tmp_path, monkeypatch, capsys):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        monkeypatch.setenv("FMRI_MEDIATION_MIRROR", f"http://127.0.0.1:{unheard.getsockname()[1]}")
        monkeypatch.setenv("FMRI_MEDIATION_DATA", str(tmp_path / "downloads"))
        assert trees.status("example", "pain", "--out", tmp_path / "out") == 1
    said = capsys.readouterr()
    assert "cannot be reached" in said.err and "`demo`" in said.err and "MIT licence" in said.out


def test_a_users_file_is_not_replaced(mirror, tmp_path, capsys):
    own = tmp_path / "out" / "sourcedata" / "trials_pain.tsv"
    own.parent.mkdir(parents=True)
    own.write_text("mine")
    assert "in the way" in trees.refusal(capsys, "example", "pain", "--out", tmp_path / "out")
    assert own.read_text() == "mine"


@pytest.mark.parametrize(
    ("converter", "name", "copy"),
    [
        (converting.working_memory, "working-memory", "hcp/cortex"),
        (converting.mice, "mice", "optogenetics"),
        (converting.pain, "pain", "pain"),
    ],
)
def test_the_converted_tables_equal_copies_that_were_made_independently(mirror, shared_data, converter, name, copy):
    tables = {path: text for path, text in converter(download(name, Clock())).items() if path.endswith(".tsv")}
    assert len(tables) == {"working-memory": 97, "mice": 60, "pain": 2}[name]
    for path, text in tables.items():
        ours, theirs = pd.read_csv(io.StringIO(text), sep="\t"), pd.read_csv(shared_data / copy / path, sep="\t")
        numbers = ours.select_dtypes("number").columns.intersection(theirs.columns)
        np.testing.assert_allclose(ours[numbers], theirs[numbers], atol=0.051)
        assert ours.select_dtypes("str").equals(theirs[ours.select_dtypes("str").columns])

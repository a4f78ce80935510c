import os
import shutil
import signal
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from fmri_mediation import load_results
from fmri_mediation.execution.pool import local_workers
from tests import trees
from tests.trees import STUDY, refusal, results, status

SUBJECTS = ("01", "02", "03", "04", "05")


@pytest.fixture
def data(tmp_path):
    return trees.bids(tmp_path / "bids", SUBJECTS)


def cohort(data, out, *options):
    return ("run", "--participant-label", "all", *STUDY[2:], "--data", data, "--out", out, "--no-report", *options)


def each(out, subjects=SUBJECTS):
    return [load_results(out / f"sub-{subject}") for subject in subjects]


def test_subjects_share_components_and_the_group_finds_the_pathway(data, tmp_path, capsys):
    out = tmp_path / "out"
    assert status(*cohort(data, out, "--workers", 1)) == 0
    subjects = each(out)
    assert len({found.components.read_bytes() for found in subjects}) == 1
    assert status("group", out, "--no-report") == 0
    (found,) = load_results(out / "group").group.query("confirmed").itertuples()
    effects = [one.pooled.set_index("mediator").loc[found.mediator, "ab"] for one in subjects]
    assert found.ab == pytest.approx(np.mean(effects), rel=0.15)
    assert (
        trees.labels()[
            tuple(((np.array([found.peak_x, found.peak_y, found.peak_z]) - trees.AFFINE[:3, 3]) / 4).astype(int))
        ]
        == 1
    )

    assert "group_ica was 5 subjects" in refusal(capsys, "run", *STUDY, "--data", data, "--out", out)
    assert status("run", *STUDY, "--data", data, "--out", out, "--overwrite") == 0
    assert "in its components" in refusal(capsys, "group", out)
    assert "--overwrite" in refusal(capsys, *cohort(data, out, "--workers", 1))


def test_bad_subjects_are_listed_and_stop_no_other(data, tmp_path, capsys):
    trees.file(data, "events.tsv", subject="02").unlink()
    for run in (1, 2):
        trees.save(trees.file(data, "bold.nii.gz", run, "04"), trees.bold(np.random.default_rng(run))[:-1])
    out = tmp_path / "out"
    assert status(*cohort(data, out, "--workers", 1)) == 2
    assert "2 of 5 subjects failed: 02, 04" in capsys.readouterr().err
    listed = pd.read_csv(out / "cohort.tsv", sep="\t", dtype=str).set_index("subject")
    assert "no events file" in listed.loc["02", "cause"] and "grid" in listed.loc["04", "cause"]
    assert len(each(out, listed.query("status == 'done'").index)) == 3
    assert status("group", out, "--no-report") == 0 and "not in the group: 02, 04" in capsys.readouterr().err


def test_supplied_maps_need_no_ica(data, tmp_path):
    atlas = trees.save(tmp_path / "atlas.nii", trees.labels())
    out = tmp_path / "out"
    asked = ("--subject", "all", *STUDY[2:-2], "--workers", 1, "--atlas", atlas, "--no-report")
    assert status("run", "--data", data, "--out", out, *asked) == 0
    assert not list(out.glob(".cache/?ca-*")) and status("group", out, "--no-report") == 0
    assert load_results(out / "group").group.query("confirmed")["mediator"].tolist() == ["parcel001"]


@pytest.mark.as_released
def test_a_worker_killed_midway_changes_no_result(data, tmp_path):
    out, loopback = tmp_path / "out", {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)
        with trees.start(*cohort(data, out, "--scheduler", cluster.scheduler_address)) as process:
            assert any(line.startswith("Analysing") for line in process.stdout)
            while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
                assert process.poll() is None
                time.sleep(0.05)
            os.kill(pids[busy[0]], signal.SIGKILL)
            output = process.communicate()[0]
    assert process.returncode == 0, output
    assert status(*cohort(data, tmp_path / "alone", "--workers", 1)) == 0
    for one, two in zip(each(out), each(tmp_path / "alone"), strict=True):
        trees.assert_same(one, two)


def test_workers_are_limited_by_memory_cores_and_subjects():
    assert [local_workers(subjects, 2, memory, 8) for subjects, memory in ((99, 10), (99, 99), (3, 99), (99, 1))] == [
        4,
        8,
        3,
        1,
    ]


def test_a_group_needs_subjects(bids, tmp_path, capsys):
    assert "no subject's results" in refusal(capsys, "group", tmp_path)
    results("run", *STUDY, "--data", bids, out=tmp_path / "out")
    assert "a group needs 3" in refusal(capsys, "group", tmp_path / "out")


def test_an_error_that_all_subjects_share_is_printed_once(data, tmp_path, capsys):
    assert (
        status(
            "run",
            "--subject",
            "all",
            "--contrast",
            "go-halt",
            "--data",
            data,
            "--out",
            tmp_path / "out",
            "--workers",
            1,
        )
        == 2
    )
    printed = capsys.readouterr().err
    assert printed.count("halt") == 1 and "5 of 5 subjects failed" in printed


def test_a_scheduler_with_one_subject_finds_their_own_melodic_folder(tmp_path, hcp):
    data = shutil.copytree(hcp, tmp_path / "data")
    shutil.move(data / "tfMRI_LANGUAGE.gica", data / "sim001" / "MNINonLinear" / "Results")
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0"
    ) as cluster:
        found = results(
            "run", "--subject", "sim001", "--data", data, "--scheduler", cluster.scheduler_address, out=tmp_path / "out"
        )
    assert found.provenance["mediator_source"] == "MELODIC"


def test_a_cache_too_small_for_the_cohort_changes_no_result(data, tmp_path, capsys):
    assert status(*cohort(data, tmp_path / "roomy", "--workers", 1)) == 0
    assert status(*cohort(data, tmp_path / "tight", "--workers", 1, "--cache-size", 1e-4)) == 0
    assert "will not fit in the cache" in capsys.readouterr().err
    assert sum(path.stat().st_size for path in (tmp_path / "tight").glob(".cache/*.npz")) <= 1e5
    for one, two in zip(each(tmp_path / "roomy"), each(tmp_path / "tight"), strict=True):
        trees.assert_same(one, two)


def test_a_cohort_that_will_not_fit_on_the_disk_is_refused_at_once(data, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert "will not fit" in refusal(capsys, *cohort(data, tmp_path / "out"))
    assert not (tmp_path / "out").exists()

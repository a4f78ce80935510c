"""The cache, and earlier results, under kills, full disks and races."""

import os
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest

from fmri_mediation import load_results
from fmri_mediation.execution.cache import Cache, source_digest
from fmri_mediation.results.loading import open_result
from tests import trees
from tests.trees import STUDY, assert_same, contents, refusal, results, start


@pytest.fixture
def job(bids):
    return ("run", *STUDY, "--data", bids)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def entries(out, stage):
    return {path: path.stat().st_mtime_ns for path in out.glob(f".cache/{stage}-*.npz")}


def test_only_what_a_change_touches_is_computed_again(job, bids, out):
    results(*job, out=out)
    first = entries(out, "[pi]ca")
    assert "read" not in results(*job, "--recipe", "paper", "--overwrite", out=out).provenance["seconds"]
    results(
        "run",
        "--subject",
        "01",
        "--data",
        bids,
        "--contrast",
        "go",
        "--outcome",
        "10,10,-6",
        *STUDY[6:],
        "--overwrite",
        out=out,
    )
    assert entries(out, "[pi]ca") == first and len(first) == 3
    shutil.copy(trees.file(trees.bids(out.parent / "other", seed=1), "bold.nii.gz"), trees.file(bids, "bold.nii.gz"))
    results(*job, "--overwrite", out=out)
    assert (len(entries(out, "pca")), len(entries(out, "ica"))) == (3, 2)


def test_new_code_does_not_reuse_the_cache(job, out, monkeypatch):
    results(*job, out=out)
    monkeypatch.setattr("fmri_mediation.execution.cache.code_version", lambda: "later")
    assert "read" in results(*job, out=out).provenance["seconds"]


def test_other_settings_or_inputs_need_overwrite_but_moved_data_do_not(job, bids, out, capsys):
    first = results(*job, out=out)
    before = contents(first.folder)
    assert "seed was 0, not 1" in refusal(capsys, *job, "--seed", 1, "--out", out)
    assert contents(first.folder) == before
    moved = bids.rename(bids.parent / "moved")
    assert_same(first, results(*job[:-1], moved, out=out))
    trees.events().assign(duration=11).to_csv(trees.file(moved, "events.tsv"), sep="\t")
    assert "run-1_events.tsv differs" in refusal(capsys, *job[:-1], moved, "--out", out)
    (first.folder / "notes.txt").write_text("mine")
    results(*job[:-1], moved, "--overwrite", out=out)
    assert set(contents(first.folder)) == {*before, (first.folder / "notes.txt").relative_to(first.folder)}


def test_another_data_set_is_not_written_into(job, bids, capsys):
    (bids / "dataset_description.json").write_text('{"Name": "mine"}')
    assert "another data set" in refusal(capsys, *job, "--out", bids, "--overwrite")


@pytest.mark.parametrize(
    "damage", [lambda raw: b"", lambda raw: raw[:-300], lambda raw: raw[:200] + bytes([raw[200] ^ 1]) + raw[201:]]
)
def test_a_damaged_cache_is_rebuilt(job, out, damage):
    first, whole = results(*job, out=out), {path: path.read_bytes() for path in entries(out, "*")}
    for path, raw in whole.items():
        path.write_bytes(damage(raw))
    assert_same(first, results(*job, out=out))
    assert {path: path.read_bytes() for path in entries(out, "*")} == whole


@pytest.mark.parametrize("moment", ["Group ICA", "Drawing"])
def test_a_killed_run_leaves_earlier_results_and_resumes(job, out, moment):
    earlier = results(*job, out=out)
    before, again = contents(earlier.folder), (*job, "--seed", 1, "--overwrite")
    with start(*again, "--out", out) as process:
        assert any(line.startswith(moment) for line in process.stdout)
        process.kill()
    assert contents(earlier.folder) == before
    assert_same(results(*again, out=out), results(*again, out=out.parent / "fresh"))


@pytest.mark.parametrize("most_bytes", [5_000, 200_000])
def test_a_full_disk_is_one_error_and_loses_nothing(job, out, most_bytes):
    earlier = results(*job, out=out)
    before = contents(earlier.folder)
    with start(
        *job,
        "--seed",
        1,
        "--overwrite",
        "--out",
        out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes,) * 2),
    ) as process:
        output = process.communicate()[0]
    assert process.returncode == 1 and "disk's space" in output and "Traceback" not in output
    assert contents(earlier.folder) == before and not list(out.glob(".cache/*.partial"))


@pytest.mark.as_released
def test_two_runs_at_once_leave_one_whole_result(job, out):
    processes = [start(*job, "--recipe", recipe, "--out", out, "--no-report") for recipe in ("paper", "calibrated")]
    outputs = [process.communicate()[0] for process in processes]
    assert sorted(process.returncode for process in processes) == [0, 2], outputs
    found = load_results(out)
    assert_same(found, results(*job, "--recipe", found.provenance["settings"]["recipe"], out=out.parent / "alone"))


#: Publishes a new result over an old one, and dies before its n-th change to the disk.
DYING = """
import os, shutil, sys
from pathlib import Path
from fmri_mediation.record.identity import Identity
from fmri_mediation.results.destination import Destination

os.fsync = lambda _: None
new, old, work = map(Path, sys.argv[1:4])
for step in range(1000):
    root = work / str(step)
    folder = shutil.copytree(old, root / sys.argv[4])
    if not os.fork():
        left = [step]
        def die(event, _):
            if event in ("os.rename", "os.remove", "os.link", "os.rmdir", "os.mkdir"):
                left[0] -= 1
                if left[0] < 0:
                    os._exit(9)
        with Destination(root, folder, True).publishing(Identity("fit", {}, {})) as staging:
            shutil.copytree(new, staging, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".cache", "dataset_*"))
            sys.addaudithook(die)
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""


@pytest.mark.parametrize("place", [".", "sub-1/task-a"])
def test_a_kill_at_each_step_of_publishing_leaves_the_old_result_or_the_new(tmp_path, place):
    trees.table().to_csv(tmp_path / "table.csv")
    fit = ("fit", tmp_path / "table.csv", "--treatment", "dose", "--outcome", "score", "--seed")
    versions = [results(*fit, seed, out=tmp_path / str(seed)) for seed in (0, 1)]
    for version in versions:
        shutil.rmtree(version.folder / ".cache")
        (version.folder / "dataset_description.json").unlink()
    folders = [version.folder for version in reversed(versions)]
    subprocess.run(
        [sys.executable, "-c", DYING, *folders, tmp_path / "work", place],
        check=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    seeds = []
    for root in sorted((tmp_path / "work").iterdir(), key=lambda root: int(root.name)):
        found = open_result(root / place)
        seeds.append(found.provenance["settings"]["seed"])
        for name in found.provenance["files"]:
            assert (found.folder / name).read_bytes() == (versions[seeds[-1]].folder / name).read_bytes()
    assert seeds == sorted(seeds) and seeds.count(0) > 1 and seeds.count(1) > 1
    if place == ".":
        interrupted = tmp_path / "work" / str(seeds.count(0) - 3)
        assert (interrupted / ".previous").exists()
        assert_same(results(*fit, 1, "--overwrite", out=interrupted), versions[1])


def test_the_codes_fingerprint_sees_subpackages(tmp_path):
    (source := tmp_path / "imaging" / "space" / "volume.py").parent.mkdir(parents=True)
    source.write_text("one")
    before = source_digest(tmp_path)
    source.write_text("two")
    assert source_digest(tmp_path) != before


def test_the_cache_evicts_what_was_used_longest_ago_but_nothing_pinned_or_foreign(tmp_path):
    keys = [f"pca-{number:032x}" for number in range(5)]
    (mine := tmp_path / "mine.npz").write_bytes(bytes(100_000))
    for key in keys:
        Cache(tmp_path).get(key, lambda: {"maps": np.zeros(1000)})
    cache = Cache(tmp_path, most_bytes=3 * 9000)
    cache.load(keys[1])
    with cache.pinned(keys[0]):
        cache.evict()
    assert [cache.has(key) for key in keys] == [True, True, False, False, True] and mine.exists()


@pytest.mark.parametrize("name", [".previous/notes.txt", "report.html", "figures", "questions.html"])
def test_a_users_own_files_in_the_results_folder_are_never_touched(tmp_path, name):
    trees.table().to_csv(tmp_path / "table.csv")
    (mine := tmp_path / "out" / name).parent.mkdir(parents=True)
    mine.write_text("mine")
    fit = ("fit", tmp_path / "table.csv", "--treatment", "dose", "--outcome", "score", "--out", tmp_path / "out")
    endings = {trees.status(*fit, "--seed", seed, "--overwrite") for seed in (0, 1)}
    assert mine.read_text() == "mine"
    assert endings == ({2} if name in ("report.html", "figures") else {0})
    assert (tmp_path / "out" / "mediators.tsv").exists() == (endings == {0})

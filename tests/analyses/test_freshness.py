"""A result knows what it was made from, and the roster knows how each subject's analysis ended."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.image import imread

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.execution.roster import Roster
from tests import trees
from tests.trees import REGION_STUDY, contents, file

SUBJECTS = ("01", "02", "03", "04")


@pytest.fixture
def data(tmp_path):
    return trees.region_tree(tmp_path / "data", SUBJECTS)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def run(data, out, **options):
    return fm.run(data=data, out=out, **REGION_STUDY | {"subject": "all", "report": False} | options)


def corrected(data):
    shutil.rmtree(data)
    return trees.region_tree(data, SUBJECTS, seed=1)


def noted(result, code):
    return " ".join(note for note in result.notes if note.code == code)


def statuses(out):
    return Roster(out).read().set_index("subject")["status"].to_dict()


def test_a_cohort_whose_subjects_were_run_again_is_refused_until_it_is_made_again(data, out):
    run(data, out)
    fm.group(out, out=out, report=False)
    run(data, out, subject="02", overwrite=True)
    assert len(fm.power(out).power)  # the same analysis of the same data
    page = out / "group/task-stop/report.html"
    page.write_text('<meta name="generator" content="fmri-mediation"> ab = 0.4')
    with pytest.warns(UserWarning, match="out of date"):
        run(corrected(data), out, overwrite=True)
    assert "out of date" in page.read_text() and "0.4" not in page.read_text()
    with pytest.warns(UserWarning, match="out of date"):
        assert noted(fm.load_results(page.parent), "out-of-date")
    for command in (fm.check, fm.power, lambda _: fm.draw_reports(page.parent)):
        with pytest.raises(InputError, match="01, 02, 03, 04 have been analysed again"):
            command(out)
    fm.group(out, out=out, report=False)
    assert len(fm.power(out).power)


def test_changed_files_stop_whatever_would_rest_on_them(data, out):
    run(data, out)
    fm.group(out, out=out, report=False)
    trees.events().assign(duration=11).to_csv(file(data, "events.tsv", subject="03"), sep="\t", index=False)
    for command in (fm.check, fm.power, fm.group, lambda _: fm.draw_reports(out / "group")):
        with pytest.raises(InputError, match=r"sub-03_task-stop_run-1_events\.tsv: changed"):
            command(out)


def test_one_name_may_serve_each_persons_table_in_turn(tmp_path, out):
    for seed in range(3):
        trees.table(seed=seed).to_csv(tmp_path / "t.csv", index=False)
        fm.fit(tmp_path / "t.csv", treatment="dose", outcome="score", resamples=0, out=out / str(seed), report=False)
    assert fm.group(out).provenance["subjects"] == ["0", "1", "2"]


def test_additions_stay_while_they_hold(data, out):
    people = data / "participants.tsv"
    people.write_text("participant_id\tage\n01\t20\n02\t31\n03\t25\n04\t40\n")
    run(data, out)
    fm.group(out, out=out, report=False)
    checks = fm.check(out, save=True, report=False).checks
    fm.power(out, save=True, report=False)
    assert {"checks", "direction", "power"} <= set(fm.group(out, out=out, hypothesis="gate", report=False).tables)
    with pytest.warns(UserWarning, match="`power` was run on the result that is now replaced"):
        tested = fm.group(out, out=out, test="age", report=False)
    assert tested.checks.equals(checks) and not list(out.rglob("power.tsv"))
    people.write_text(people.read_text().replace("20", "50"))
    with pytest.raises(InputError, match=r"participants\.tsv: changed"):
        fm.power(out)
    with pytest.warns(UserWarning, match="`check` was run"):
        assert "checks" not in fm.group(out, out=out, fdr=0.1, report=False).tables


def test_figures_keep_their_width_when_a_result_is_added_to_or_repeated(out):
    asked = {"treatment": "dose", "outcome": "score", "resamples": 0, "out": out, "report": False}
    fm.fit(trees.table(), **asked)
    fm.draw_reports(out, width=85)
    narrow = imread(out / "figures/forest.png").shape
    fm.fit(trees.table(), **asked)
    fm.power(out, save=True)
    assert imread(out / "figures/forest.png").shape == narrow


def test_subjects_of_a_replaced_data_set_leave_the_cohort_but_another_sites_stay(tmp_path, out):
    run(trees.region_tree(tmp_path / "pilot", SUBJECTS), out)
    run(trees.region_tree(tmp_path / "elsewhere", ("11",), seed=1), out, overwrite=True)
    assert len(fm.group(out).provenance["subjects"]) == 5
    run(trees.region_tree(tmp_path / "final", SUBJECTS[:2], seed=2), out, overwrite=True)
    cohort = fm.group(out)
    assert cohort.provenance["subjects"] == ["01", "02", "11"] and "03, 04" in noted(cohort, "earlier-data")


def test_changed_events_stop_the_check_of_a_cohort_with_one_ica(tmp_path):
    data = trees.bids(tmp_path, SUBJECTS[:3])
    cohort = fm.group(
        fm.run(data=data, subject="all", contrast="go-stop", outcome="-18,-14,-6", components=5, resamples=0)
    )
    trees.events().assign(duration=11).to_csv(file(data, "events.tsv"), sep="\t", index=False)
    with pytest.raises(InputError, match="changed since"):
        fm.check(cohort)


def test_a_subject_who_fails_on_corrected_data_leaves_the_group_until_they_are_mended(data, out):
    run(data, out)
    events = file(corrected(data), "events.tsv", subject="03")
    events.rename(out / "aside.tsv")
    with pytest.warns(UserWarning, match="subject 03"):
        run(data, out, overwrite=True)
    cohort = fm.group(out)
    assert cohort.provenance["subjects"] == ["01", "02", "04"] and "03" in noted(cohort, "failed")
    (out / "aside.tsv").rename(events)
    run(data, out, subject="03", overwrite=True)
    assert fm.group(out).provenance["failed"] == {} and set(statuses(out).values()) == {"done"}


def test_a_mistyped_call_costs_no_one_their_results(data, out):
    run(data, out)
    with pytest.raises(InputError, match="halt"):
        run(data, out, contrast="go-halt")
    cohort = fm.group(out)
    assert len(cohort.provenance["subjects"]) == 4 and noted(cohort, "earlier-results")


def test_leftover_and_newer_subjects_are_named(data, out):
    run(data, out, subject=SUBJECTS[:3])
    fm.group(out, out=out, report=False)
    run(data, out, subject="04")
    assert ": 04." in noted(fm.power(out), "newer-subjects")
    shutil.rmtree(data / "sub-02")
    assert "data of 02" in noted(fm.group(out), "missing-inputs")
    data.rename(data.with_name("moved"))
    assert not noted(fm.group(out), "missing-inputs")


def test_checks_of_a_result_that_was_replaced_meanwhile_are_not_stored(out):
    table = trees.table().eval("calm = -score")
    asked = {"treatment": "dose", "mediators": "m*", "resamples": 0, "out": out, "report": False, "overwrite": True}
    fm.fit(table, outcome="score", **asked)
    with pytest.raises(InputError, match="another command has replaced"):
        fm.check(out, save=True, report=False, progress=lambda _: fm.fit(table, outcome="calm", **asked))
    assert "checks" not in fm.load_results(out).tables


def test_after_ctrl_c_the_roster_says_who_is_done_and_the_same_command_resumes(data, out):
    def interrupt(progress):
        if progress.done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(data, out, progress=interrupt)
    assert list(statuses(out).values()) == ["done", "done", "unfinished", "unfinished"]
    (out / "cohort.tsv").unlink()  # as if only its sidecar had been written
    run(data, out)
    assert statuses(out) == dict.fromkeys(SUBJECTS, "done")


def test_jobs_that_end_together_lose_no_row(out):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: Roster(out).enter("stop", {f"{number:02d}": None}), range(24)))
    assert len(statuses(out)) == 24


def test_an_array_job_of_one_subject_enters_its_failure(data, out):
    run(data, out, subject="01")
    file(data, "events.tsv", subject="02").unlink()
    with pytest.raises(InputError):
        run(data, out, subject="02")
    assert statuses(out) == {"01": "done", "02": "failed"}


def test_a_group_that_goes_elsewhere_leaves_its_sources_as_they_are(data, out, tmp_path):
    run(data, out, subject=SUBJECTS[:3], outcome=["target", "idle"])
    before = contents(out)
    fm.group(out, out=tmp_path / "mine")
    assert contents(out) == before


def test_a_read_only_result_is_refused_before_it_is_checked(data, out, monkeypatch):
    run(data, out, subject="01")
    monkeypatch.setattr(os, "access", lambda path, _: not Path(path).is_relative_to(out))
    steps = []
    with pytest.raises(InputError, match=r"cannot be written to\. Copy the results"):
        fm.check(out, save=True, progress=steps.append)
    assert steps == []


def test_a_question_may_be_called_sourcedata(data, out):
    run(data, out, name="sourcedata")
    assert fm.group(out).provenance["question"] == "sourcedata"

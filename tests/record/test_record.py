"""The page says what happened, and nothing else."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_mediation as fm
from fmri_mediation.record.notes import Note, merged_notes
from fmri_mediation.record.steps import Count, Span, Stage, merged_steps, step
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from tests import trees
from tests.trees import REGION_STUDY, REGIONS, file

SUBJECTS = ("01", "02", "03", "04")
COHORT = REGION_STUDY | {"subject": "all"}


def change_series(root, subjects, how):
    for path in (file(root, "seg-toy_timeseries.tsv", run, subject) for subject in subjects for run in (1, 2)):
        how(pd.read_csv(path, sep="\t")).to_csv(path, sep="\t", index=False)


def test_a_cohorts_steps_add_their_counts_and_span_their_values():
    def runs(count, frames):
        return step(Stage.DATA, "We had ", Count(noun="run", total=count), " of ", Span.of(frames), " frames.")

    filtered, tested = step(Stage.CLEANING, "They were filtered."), step(Stage.TESTS, "They were tested.")
    merged = merged_steps([[runs(1, 90), tested], [runs(2, 120), filtered, tested], [runs(2, 100), tested]])
    assert list(map(str, merged)) == [
        "We had 5 runs of 90 to 120 frames.",
        "They were filtered. That was in 1 of the 3 subjects.",
    ]


def test_a_cohorts_notes_say_whose_they_are():
    def notes(number):
        own = [Note("lag", f"Try {number} s."), Note("grid", "On the grid's end.", for_cohort=False)]
        return [Note("motion", "No motion."), *own, *([Note("mask", "A small mask.")] if number == 2 else [])]

    merged = merged_notes({f"0{number}": notes(number) for number in range(1, 6)})
    assert merged == ["No motion.", "For all 5 subjects, such as 01: Try 1 s.", "For subject 02: A small mask."]
    assert [note.code for note in pickle.loads(pickle.dumps(merged))] == ["motion", "lag", "mask"]


@pytest.mark.parametrize(("recipe", "is_guarded"), [("calibrated", True), ("paper", False)])
def test_time_on_task_is_said_to_be_ruled_out_only_where_it_was(tmp_path, recipe, is_guarded):
    write_study(tmp_path, Scenario(trials=100, components=6, regions=True))
    found = fm.run(
        data=tmp_path, subject="sim001", treatment="stimulus", outcome="events:rt", recipe=recipe, resamples=0
    )
    assert ("rule out time on task" in found.methods) == ("Kenward" in found.methods) == is_guarded
    assert ("time-on-task" in [note.code for note in found.notes]) != is_guarded


def test_one_subjects_filter_is_not_reported_for_all(tmp_path):
    sections = signal.butter(2, (0.01, 0.08), "bandpass", fs=1 / trees.TR, output="sos")
    data = trees.region_tree(tmp_path, SUBJECTS)
    change_series(
        data, ["03"], lambda table: pd.DataFrame(signal.sosfiltfilt(sections, table, axis=0), columns=REGIONS)
    )
    cohort = fm.group(fm.run(data=data, **COHORT))
    assert " Hz. That was in 1 of the 4 subjects." in cohort.methods
    assert [note for note in cohort.notes if note.code == "mixed-filters" and ": 03." in note]


def test_a_warning_of_every_subject_reaches_the_terminal_and_the_group(tmp_path, capsys):
    data = trees.region_tree(tmp_path / "data", SUBJECTS)
    change_series(data, SUBJECTS, lambda table: table[4:])
    asked = ("--subject", "all", "--contrast", "go-stop", "--outcome", "target", "--resamples", 0, "--workers", 1)
    for command in (("run", "--data", data, *asked, "--out", tmp_path / "out"), ("group", tmp_path / "out")):
        assert trees.status(*command, "--no-report") == 0 and "--onset-shift" in capsys.readouterr().err


def test_the_record_comes_back_from_the_disk_as_it_was(regions, tmp_path):
    fresh = fm.check(fm.run(data=regions, **REGION_STUDY))
    loaded = fm.load_results(fresh.save(tmp_path / "kept", report=False))
    assert loaded.record.model_copy(update={"files": []}) == fresh.record and loaded.methods == fresh.methods
    assert [note.code for note in loaded.notes] == [note.code for note in fresh.notes] != []
    assert any(each.startswith("Kenward") for each in loaded.record.references)


def test_a_record_that_has_lost_a_fact_is_named(regions, tmp_path):
    path = fm.run(data=regions, **REGION_STUDY).save(tmp_path / "kept", report=False) / "provenance.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"unit": None}))
    with pytest.raises(fm.InputError, match=r"provenance\.json: this is damaged"):
        fm.draw_reports(tmp_path / "kept")


def test_checks_first_row_is_the_analysis_with_nearly_as_many_mediators_as_trials():
    results = {}
    for person in range(5):
        rng = np.random.default_rng(person)
        dose, mediators = rng.standard_normal(24), rng.standard_normal((24, 17))
        mediators[:, 0] += 1.5 * dose
        table = (
            pd.DataFrame(mediators).add_prefix("m").assign(dose=dose, score=mediators[:, 0] + rng.normal(0, 0.5, 24))
        )
        results[str(person)] = fm.fit(table, treatment="dose", outcome="score", resamples=0)
    checked = fm.check(fm.group(results))
    assert [note for note in checked.notes if note.code == "check"] == []  # the repeat gave the same estimates
    assert checked.checks["ci_low"][0] == checked.group["ci_low"][0]

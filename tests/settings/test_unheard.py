"""A setting or a name that would have no effect is an error."""

import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.inputs.studies import FRAMES, ROLES, frames


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"categorical": "sites"}, "sites names no column"),
        ({"missing": "m9=99"}, "no column 'm9'"),
        ({"test": "m2"}, "`test` can have no effect, as there is no `subject`"),
        ({"signal_hz": 0.1}, "no frames in time"),
        ({"permutations": 200}, "`permutations` can have no effect"),
        ({"smoothing": 4}, "`smoothing` can have no effect"),
        ({"hypothesis": "m1=m2"}, "write m1-m2"),
    ],
)
def test_of_a_table(options, cause):
    with pytest.raises(InputError, match=cause):
        fm.fit(trees.table(), **ROLES | options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radius": 8}, "these are region series"),
        ({"trial_model": "separate"}, "no column of the events"),
        ({"space": "T1w"}, "lie in no folder"),
        ({"contrast": "go=stop"}, "write go-stop"),
    ],
)
def test_of_runs(options, cause):
    with pytest.raises(InputError, match=cause):
        fm.run(data=frames(), **FRAMES | options)


def test_a_settings_file_takes_its_commands_own_keywords_and_no_others(tmp_path):
    config = tmp_path / "fit.toml"
    config.write_text('treatment = "dose"\noutcome = "score"\nsubject = "subject"\n')
    assert len(fm.fit(trees.trials(4), config=config).provenance["subjects"]) == 4
    config.write_text('treatment = "dose"\noutcome = "score"\nhrf = "glover"\n')
    with pytest.raises(InputError, match="hrf is no option of fit"):
        fm.fit(trees.table(), config=config)


def test_a_cohort_does_not_choose_among_its_subjects_hypotheses():
    each = [fm.fit(trees.table(seed=seed), hypothesis=f"h=m{1 + bool(seed)}", **ROLES) for seed in range(3)]
    with pytest.raises(InputError, match="h=m1, and 2 with h=m2"):
        fm.group(each)
    assert fm.group(each, hypothesis="m3").hypotheses["expression"].tolist() == ["m3"]


def test_limits_are_met_before_the_work(tmp_path, capsys):
    with (tmp_path / "t.tsv").open("w") as file:
        file.truncate(2**40)  # it takes no room, and could never be read
    assert "limit of 1 GiB" in trees.refusal(capsys, "fit", tmp_path / "t.tsv", "--treatment", "a", "--outcome", "b")
    assert "2,001 questions" in trees.refusal(capsys, "run", *["--contrast", "a-b"] * 2001)
    wide = trees.table(150, 2001).iloc[:, :-2]
    with pytest.raises(InputError, match="2,001 regions is over the limit"):
        fm.run(data=[wide], **FRAMES | {"outcome": "all", "events": [trees.events()]})


def test_a_bids_apps_call_is_run_and_then_group(tmp_path):
    data, out = trees.region_tree(tmp_path / "data", ("01", "02", "03", "04")), tmp_path / "out"
    asked = ["--contrast", "go-stop", "--outcome", "target", "--resamples", 0, "--no-report", "--n_cpus", 1]
    assert trees.status(data, out, "participant", "--participant_label", "02", "--skip_bids_validator", *asked) == 0
    assert [folder.name for folder in out.glob("sub-*")] == ["sub-02"]
    assert trees.status(data, out, "participant", *asked) == 0
    assert trees.status(data, out, "group", "--participant_label", "01", "02", "04", "--no-report") == 0
    direct = fm.group(fm.run(data=data, **trees.REGION_STUDY | {"subject": ["01", "02", "04"]}))
    pd.testing.assert_series_equal(fm.load_results(out / "group").group["ab"], direct.group["ab"])

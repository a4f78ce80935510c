from pathlib import Path

import pytest

from fmri_mediation import InputError
from fmri_mediation.record.identity import Identity
from fmri_mediation.settings import load_settings
from fmri_mediation.settings.catalogue import recorded


def test_settings_from_a_file_the_environment_and_flags(tmp_path, monkeypatch):
    monkeypatch.setenv("HCP_DIR", "/data/hcp")
    text = 'Subject = 100307\nonset-shift = "-2,5"\nmask = "mask.nii"\noutcome = [-49, 9, 5]\nseed = 1\ncomponents = 9'
    (path := tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    found = load_settings("run", {"seed": 2, "radius": None, "components": "auto"}, path)
    assert (found.subject, found.onset_shift, found.outcome, found.seed, found.components) == (
        ("100307",),
        -2.5,
        ("-49,9,5",),
        2,
        None,
    )
    assert (found.mask, found.data) == (tmp_path / "mask.nii", Path("/data/hcp"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("radios = 5", "Did you mean radius"),
        ("seed = 1.5", "whole number"),
        ('overwrite = "no"', "true or false"),
        ("task = x", "not valid TOML"),
    ],
)
def test_bad_settings(tmp_path, text, cause):
    (path := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=f"study.toml.*{cause}"):
        load_settings("run", {}, path)


def test_a_keyword_that_does_not_exist_is_named():
    with pytest.raises(InputError, match=r"fit has no option 'covariate'. Did you mean covariates"):
        load_settings("fit", {"covariate": "age"})


def test_a_setting_that_a_stored_result_lacks_counts_as_its_default():
    settings = recorded(load_settings("fit", {"treatment": "x", "outcome": "y"}), "fit")
    for name in settings.keys() - {"treatment", "outcome"}:
        stored = {"command": "fit", "format_version": 2, "inputs": {}, "settings": dict(settings)}
        del stored["settings"][name]
        assert Identity("fit", settings, {}).differences(stored) == []
    stored["settings"] = {name: value for name, value in settings.items() if name != "seed"}
    assert Identity("fit", settings | {"seed": 3}, {}).differences(stored) == ["seed was 0, not 3"]

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.trees import STUDY, refusal, status

ROOT = Path(__file__).parents[2]


def test_import_and_help_load_no_heavy_library():
    code = "import sys; from fmri_mediation.cli import main; main(['run', '--help']); print('LOADED', *sys.modules)"
    shown, loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split("LOADED")
    assert "--onset-shift" in shown and not set(loaded.split()) & {"nilearn", "matplotlib", "numba", "distributed"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--sbject", "1"], "--sbject"),
        (["run", "--radius", "wide"], "--radius"),
        (["run", "--radius", "nan"], "--radius is nan"),
        (["run", "--recipe", "best"], "calibrated, paper"),
        (["run", "--components", "many"], "or auto"),
        (["run", "--subject", "1", "--data", "nowhere"], "no such folder"),
        (["fit", "nothing.csv", "--treatment", "a", "--outcome", "b"], "nothing.csv: no such file"),
        (["simulate", "new", "--voxel-size", "0.1"], "from 2 to 8"),
    ],
)
def test_bad_usage(capsys, monkeypatch, tmp_path, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(capsys, *arguments)


def test_simulate_spares_what_is_there(tmp_path, capsys):
    small = ("simulate", tmp_path, "--voxel-size", 8, "--frames", 100)
    assert status(*small) == 0 and "--overwrite" in refusal(capsys, *small)
    assert status(*small, "--subjects", 2, "--overwrite") == 0
    assert "sim002 would be left" in refusal(capsys, *small, "--overwrite")
    (mine := tmp_path / "tfMRI_LANGUAGE.gica" / "groupmelodic.ica" / "melodic_IC.nii.gz").parent.mkdir(parents=True)
    mine.write_text("mine")
    assert "exists already" in refusal(capsys, *small, "--subjects", 2, "--melodic", "--overwrite")
    assert status(*small, "--subjects", 2, "--overwrite") == 0 and mine.read_text() == "mine"
    (tmp_path / "truth.json").unlink()
    assert "exists already" in refusal(capsys, *small, "--overwrite")


def test_help_shows_the_common_options_first(capsys):
    assert status("run", "--help") == 0
    shown = capsys.readouterr().out
    assert max(map(shown.index, ("--data", "--subject", "--outcome", "--dry-run"))) < shown.index("--radius")


#: Every flag of release 1.0.
RELEASED = {
    "run": "subject participant-label data out task contrast outcome radius onset-shift melodic atlas components "
    "recipe "
    "runs raw space resolution cifti surfaces mask mni no-mni tr condition-column confounds scrub ica seed jobs "
    "workers scheduler config overwrite dry-run",
    "fit": "treatment outcome out run covariates ignore mediators tr images atlas melodic components mask mni no-mni "
    "recipe seed jobs config overwrite",
    "group": "task",
    "demo": "out overwrite",
    "simulate": "subjects voxel-size components pathways frames task melodic outcome-source seed overwrite",
}


@pytest.mark.parametrize("command", RELEASED)
def test_released_flags_remain(capsys, command):
    assert status(command, "--help") == 0
    assert set(RELEASED[command].split()) <= set(re.findall(r"--([a-z-]+)", capsys.readouterr().out))


@pytest.mark.parametrize("seconds", [0.15, 0.4, 0.9])
def test_ctrl_c_at_start_up_prints_no_traceback(bids, tmp_path, seconds):
    code = (
        "import signal, sys; from fmri_mediation.cli import main; "
        f"signal.signal(signal.SIGALRM, signal.default_int_handler); signal.setitimer(0, {seconds}); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "run", *STUDY, "--data", bids, "--out", tmp_path / "out"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 130 and ended.stderr.splitlines()[-1].startswith("Error: Interrupted")

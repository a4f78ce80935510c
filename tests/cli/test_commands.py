import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fmri_mediation import load_results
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


def test_an_install_from_git_runs_the_main_job(hcp, tmp_path):
    """The installer builds the wheel, so this tests that too."""

    def call(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    uv, copy, python = Path(sys.executable).with_name("uv"), tmp_path / "project", tmp_path / "venv" / "bin" / "python"
    for name in ("fmri_mediation", "atlases"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
        call("git", *step, cwd=copy)
    package = f"git+{copy.as_uri()}"
    call(
        uv, "export", "--frozen", "--no-dev", "--no-hashes", "--no-emit-project", "-o", tmp_path / "pins.txt", cwd=ROOT
    )
    call(uv, "venv", "--python", sys.executable, tmp_path / "venv")
    call(
        uv,
        "pip",
        "install",
        "--no-compile-bytecode",
        "--python",
        python,
        "--constraint",
        tmp_path / "pins.txt",
        package,
    )
    shutil.rmtree(copy)
    # Other tests compile the solver, which takes most of a minute. numba uses their code only for the same source.
    (solver,) = tmp_path.glob("venv/lib/*/site-packages/fmri_mediation/solver")
    shutil.copytree(
        ROOT / "fmri_mediation/solver/__pycache__",
        solver / "__pycache__",
        ignore=shutil.ignore_patterns("*.pyc"),
        dirs_exist_ok=True,
    )
    call(
        python.with_name("fmri-mediation"),
        "run",
        "--subject",
        "sim001",
        cwd=tmp_path,
        env=os.environ | {"HCP_DIR": str(hcp), "PYTHONPATH": ""},
    )
    assert load_results(tmp_path / "results").mediators.query("detected")["mediator"].tolist() == [
        "IC001",
        "IC002",
        "IC003",
    ]

"""Every block of code in the README and the manual, in one folder and in a reader's order.

The main job runs from a wheel that is installed outside the checkout. The other commands run in
this process, mostly without their reports and without the resamples of a cohort's subjects, which other tests cover.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fmri_mediation as fm
from tests import trees
from tests.compiling import compile_solver
from tests.mirror import serving

ROOT = Path(__file__).parents[1]
FIRST = ["README.md", "docs/tutorial.md"]
PAGES = [*FIRST, *sorted({f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} - set(FIRST))]
BLOCK = re.compile(r"(<!-- not run: [^>]+ -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)
FIRST_EXAMPLE = ["example", "working-memory"]
MAIN_JOB = ["run", "--data", "hcp", "--subject", "sim001"]


def call(*command, **options):
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    uv, python = Path(sys.executable).with_name("uv"), folder / "venv" / "bin" / "python"
    call(uv, "build", "--wheel", "--out-dir", folder, cwd=ROOT)
    call(uv, "export", "--frozen", "--no-dev", "--no-hashes", "--no-emit-project", "-o", folder / "pins.txt", cwd=ROOT)
    call(uv, "venv", "--python", sys.executable, folder / "venv")
    pinned = ["--constraint", folder / "pins.txt", "--no-compile-bytecode"]
    call(uv, "pip", "install", "--python", python, *pinned, *folder.glob("*.whl"))
    compile_solver()  # the wheel gets this code, which numba uses only for the same source
    (package,) = folder.glob("venv/lib/*/site-packages/fmri_mediation")
    for code in ROOT.glob("fmri_mediation/**/__pycache__/*.nb?"):
        target = package / code.relative_to(ROOT / "fmri_mediation")
        target.parent.mkdir(exist_ok=True)
        shutil.copy(code, target)
    return python.with_name("fmri-mediation")


@pytest.fixture(scope="module")
def reader(installed, shared_data, tmp_path_factory):
    """Runs a command. The examples and the demo, which many pages start with, run only once."""
    done = set()

    def run(arguments):
        if arguments[0] in ("example", "demo") and tuple(arguments) in done:
            return
        done.add(tuple(arguments))
        if arguments == MAIN_JOB:
            said = call(installed, *arguments, env=os.environ | {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""})
            assert Path(said.rpartition("Report: ")[2].strip()).is_file()
            return
        is_drawn = (
            arguments[0] in ("run", "fit", "group", "check", "power", "example") and "--no-report" not in arguments
        )
        is_drawn &= arguments != FIRST_EXAMPLE
        quicker = ["--no-report"] if is_drawn else []
        quicker += ["--resamples", "0"] if arguments[0] == "run" and "all" in arguments else []
        assert trees.status(*arguments, *quicker) == 0, arguments

    with serving(shared_data / "originals") as server, pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("reader"))
        for name in ("touch", "semantic"):
            Path(name).symlink_to(shared_data / name)
        patch.setenv("FMRI_MEDIATION_MIRROR", server.address)
        patch.setenv("FMRI_MEDIATION_DATA", "downloads")
        yield run


def test_every_block_of_code_runs_and_gives_what_the_manual_says(reader):
    for page in PAGES:
        names = {}
        for exemption, language, code in BLOCK.findall((ROOT / page).read_text()):
            if exemption:
                continue
            if language == "python":
                exec(code, names)
                continue
            for command in re.findall(r"cat .*?\nEND\n|\S.*?\n", code.replace("\\\n", " "), re.DOTALL):
                if command.startswith("fmri-mediation "):
                    reader(shlex.split(command, comments=True)[1:])
                else:
                    call("sh", "-c", command)
    assert fm.load_results("working-memory/group").network["confirmed"].sum() == 10
    mice = fm.load_results("mice/group").regions.set_index("region")
    assert mice["direct"].abs().idxmax() == "DRN" != mice["total"].idxmax()
    assert fm.load_results("pain").group["ab"][0] == pytest.approx(0.032, abs=5e-4)
    frontal = fm.load_results("frontal/group")
    assert not frontal.group["confirmed"].any() and frontal.group["q"].min() == pytest.approx(0.13, abs=5e-3)
    assert frontal.hypotheses.query("confirmed")["estimate"].tolist() == pytest.approx([0.073], abs=5e-4)
    assert fm.load_results("confirmation").hypotheses["confirmed"].all()
    sedated = fm.load_results("touched/group").findings.query("term == 'state: sedated' and quantity == 'a'")
    assert sedated.query("detected")["mediator"].tolist() == ["S1_contra", "S2_contra"]
    assert fm.load_results("hand").mediators.query("detected")["ab"].tolist() == pytest.approx([0.16], abs=5e-3)
    assert fm.load_results("results").mediators["detected"].sum() == 3
    assert fm.load_results("learnt").mediators["detected"].all()

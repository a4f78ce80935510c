import os
import shutil
import subprocess
import sys
from pathlib import Path

from fmri_mediation.solver import jit

MODULES = {
    "inner": "from jit import compiled\n@compiled\ndef inner():\n    return 1\n",
    "outer": "from jit import compiled\nfrom inner import inner\n@compiled\ndef outer():\n    return inner()\n",
}


def test_a_cached_caller_runs_its_callees_new_code(tmp_path):
    def answer():
        command = [sys.executable, "-B", "-c", "from outer import outer; print(outer())"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    shutil.copy(Path(jit.__file__), tmp_path)
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    assert answer() == "1" and list((tmp_path / "cache").rglob("outer*.nbi"))
    (tmp_path / "inner.py").write_text(MODULES["inner"].replace("1", "2"))
    assert answer() == "2"

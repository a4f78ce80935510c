"""The time and peak memory of a whole process, under caps. Demand Linux."""

import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Measured:
    """Memory is the largest single process's. If the run was ``cut_off``, both figures are lower bounds."""

    seconds: float
    gigabytes: float
    cut_off: bool
    output: str


def measure(
    *arguments: object, most_seconds: float = 3600, most_gigabytes: float = 16, may_fail: bool = False
) -> Measured:
    """Run Python with these arguments."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (int(most_gigabytes * 2**30),) * 2)

    start, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, preexec_fn=cap
    ) as process:
        timer = threading.Timer(most_seconds, process.kill)
        timer.start()
        output = process.stdout.read() if process.stdout else ""
        timer.cancel()
        _, status, usage = os.wait4(process.pid, 0)
    if status and not may_fail:
        raise RuntimeError(f"{' '.join(command)} failed:\n{output}")
    return Measured(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, bool(status), output)


def command(*arguments: object) -> Measured:
    """One of our commands."""
    return measure("-m", "fmri_mediation", *arguments)


def compile_solver() -> None:
    """Run the demo, so that no timed job pays for the compiling that happens once for an install."""
    with tempfile.TemporaryDirectory() as folder:
        command("demo", "--out", folder)

"""A cohort on a scheduler and two workers in network namespaces of their own, with one worker's link cut.

It needs Linux, root and iproute2. The namespaces are joined to each other alone, and are deleted at the end.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import cyclopts
import pandas as pd

from pipelines.common import publish
from pipelines.measure import command
from pipelines.real_noise import HCP

_HEAD, *_NODES = (f"fmri-{os.getpid()}-{name}" for name in ("head", "node1", "node2"))
_SUBNET = "10.77.0"
_SCHEDULER = f"tcp://{_SUBNET}.1:8786"
_QUESTION = ("--subject", "all", "--contrast", "2bk_*-0bk_*", "--outcome", "RH_Cont_PFCl_4", "--no-report")
_POLL_SECONDS = 0.1


def _ip(words: str) -> None:
    subprocess.run(["ip", *words.split()], check=True)


@contextmanager
def _network() -> Iterator[None]:
    """The head has a bridge, and each node has a cable to it."""
    with ExitStack() as undo:
        for host in (_HEAD, *_NODES):
            _ip(f"netns add {host}")
            undo.callback(_ip, f"netns delete {host}")
            _ip(f"-n {host} link set lo up")
        _ip(f"-n {_HEAD} link add eth0 type bridge")
        for number, node in enumerate(_NODES):
            _ip(f"-n {_HEAD} link add cable{number} type veth peer name eth0 netns {node}")
            _ip(f"-n {_HEAD} link set cable{number} master eth0 up")
        for number, host in enumerate((_HEAD, *_NODES), start=1):
            _ip(f"-n {host} address add {_SUBNET}.{number}/24 dev eth0")
            _ip(f"-n {host} link set eth0 up")
        yield


@contextmanager
def _running(host: str, module: str, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    words = ["ip", "netns", "exec", host, sys.executable, "-m", module, *map(str, arguments)]
    errors = None if module == "fmri_mediation" else subprocess.DEVNULL  # Dask logs pages about the cut
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=errors) as process:
        try:
            yield process
        finally:
            process.kill()


def _run_with_a_cut(data: Path, out: Path) -> int:
    """Cut the link when a third of the subjects are done, and return their number. That worker keeps running."""
    subjects = len(list(data.glob("sub-*")))
    on_the_bridge = ("--interface", "eth0", "--no-dashboard")
    with _network(), ExitStack() as processes:
        processes.enter_context(_running(_HEAD, "distributed.cli.dask_scheduler", *on_the_bridge))
        for node in _NODES:
            worker = (_SCHEDULER, *on_the_bridge, "--nthreads", 1, "--no-nanny")
            processes.enter_context(_running(node, "distributed.cli.dask_worker", *worker))
        arguments = ("run", "--data", data, *_QUESTION, "--out", out, "--jobs", 1, "--scheduler", _SCHEDULER)
        run = processes.enter_context(_running(_HEAD, "fmri_mediation", *arguments))
        while (done := len(list(out.glob("sub-*")))) < subjects / 3 and run.poll() is None:
            time.sleep(_POLL_SECONDS)
        _ip(f"-n {_HEAD} link set cable0 down")
        if run.wait():
            raise RuntimeError("The cohort failed on the cluster.")
    return done


def _tables(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.tsv*")}


def main(*, data: Path = HCP / "cortex", out: Path = Path("studies")) -> None:
    """Write cluster.md. Tables count as equal only if they are so byte for byte."""
    with tempfile.TemporaryDirectory() as folder:
        local = Path(folder, "local")
        remote = Path(folder, "remote")
        local_seconds = command("run", "--data", data, *_QUESTION, "--out", local).seconds
        start = time.perf_counter()
        done = _run_with_a_cut(data, remote)
        remote_seconds = time.perf_counter() - start
        for results in (local, remote):
            command("group", results, "--no-report")
        expected = _tables(local)
        found = _tables(remote)
    differing = sorted(str(name) for name in expected | found if expected.get(name) != found.get(name))
    row = {
        "subjects done at the cut": done,
        "tables": len(expected),
        "tables that differ": ", ".join(differing) or "none",
        "local (s)": f"{local_seconds:.0f}",
        "with the cut (s)": f"{remote_seconds:.0f}",
    }
    publish(pd.DataFrame([row]), out / "cluster.md")


if __name__ == "__main__":
    cyclopts.run(main)

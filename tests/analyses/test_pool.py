"""What goes wrong in a worker gets a plain error, and stops no other subject."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial

import dask
import psutil
import pytest
from distributed import LocalCluster

from fmri_mediation.clock import Clock
from fmri_mediation.execution import pool
from fmri_mediation.settings import Settings


def local(workers):
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=workers, processes=False, protocol="tcp", host="127.0.0.1", **quiet)


def test_a_lost_scheduler_is_named():
    def end():
        while not cluster.scheduler.tasks:
            time.sleep(0.05)
        cluster.close()

    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}), local(0) as cluster:
        threading.Thread(target=end, daemon=True).start()
        settings = Settings(scheduler=cluster.scheduler_address)
        with (
            pytest.raises(ConnectionError, match="scheduler was lost"),
            pool.open_pool(settings, 2, 1, Clock()) as opened,
        ):
            opened.map({"01": partial(abs, -1)}, "Waiting")


def test_a_worker_with_another_release_takes_no_subject(monkeypatch):
    releases = iter(["1.3.0", "1.2.0"])
    with local(1) as cluster, pool.open_pool(Settings(scheduler=cluster.scheduler_address), 2, 1, Clock()) as opened:
        assert opened.map({"01": partial(abs, -1)}, "Trying") == {"01": 1}
        monkeypatch.setattr(pool, "version", lambda name: next(releases))
        assert "release 1.2.0" in opened.map({"01": partial(abs, -1)}, "Trying")["01"].cause


def die_once(mark):
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "alive"


def test_a_local_worker_that_dies_fails_only_the_subject_who_always_kills_it(tmp_path):
    tasks = {name: name.upper for name in "abcdef"}
    tasks |= {"b": partial(die_once, tmp_path / "mark"), "d": lambda: os.kill(os.getpid(), signal.SIGKILL)}
    with pool.open_pool(Settings(workers=2), len(tasks), 1, Clock()) as opened:
        results = opened.map(tasks, "Trying")
    assert "died" in results.pop("d").cause
    assert results == {"a": "A", "b": "alive", "c": "C", "e": "E", "f": "F"}


def test_a_local_workers_warning_reaches_the_caller():
    with pytest.warns(UserWarning, match="take care"):
        pool.Pool(None, 1, Clock(), workers=2).map({"a": partial(warnings.warn, "take care")}, "Trying")


SLEEPERS = """
import signal, time
from fmri_mediation.processes import in_processes
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts deaf to Ctrl-C
list(in_processes(dict.fromkeys("abcd", lambda: (print(flush=True), time.sleep(30), print("alive", flush=True))), 2))
"""


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_no_worker_outlives_its_parent(ending):
    with psutil.Popen([sys.executable, "-c", SLEEPERS], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.read(2) == b"\n\n"
        workers = parent.children()
        parent.send_signal(ending)
        assert parent.stdout.read() == b""  # it ends when all who could write to it have
    assert len(workers) == 2

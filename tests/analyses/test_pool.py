"""What goes wrong on a cluster gets a plain error."""

import threading
import time
from functools import partial

import dask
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

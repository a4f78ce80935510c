import gc
import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

import fmri_mediation as fm
from fmri_mediation import cli
from fmri_mediation.model.lasso import selection
from fmri_mediation.parallel import serial_blas
from fmri_mediation.report import drawing
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from tests import trees

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

#: These files take longest. They start first, so that no worker is left to finish one alone.
SLOWEST = ("test_manual.py", "test_page.py", "test_grid.py", "test_resume.py", "test_studies.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST)


#: For each of some values that cost much time: its place, its name, and the cheaper one that most tests use.
CHEAPER = [
    (vars(selection), "FOLDS", 3),
    (vars(selection), "penalty_grid", partial(selection.penalty_grid, count=25)),
    (vars(drawing), "_DPI", 100),
    (vars(drawing), "as_pdf", lambda *_: b"%PDF"),
]
AS_RELEASED = [(place, name, place[name]) for place, name, _ in CHEAPER]


@pytest.fixture(scope="session", autouse=True)
def lean_worker():
    """Each worker has one core, on which threads only wait for each other. It collects garbage as commands do."""
    gc.freeze()
    gc.set_threshold(cli._OBJECTS_BETWEEN_COLLECTIONS)
    with serial_blas(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
        patch.setattr(os, "fsync", lambda _: None)  # no test cuts the power
        for value in CHEAPER:
            patch.setitem(*value)
        yield


@pytest.fixture(autouse=True)
def as_released(request, monkeypatch):
    for value in AS_RELEASED if request.node.get_closest_marker("as_released") else ():
        monkeypatch.setitem(*value)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def hcp(tmp_path_factory):
    """One simulated subject, with a MELODIC folder. Tests must not change it."""
    root = tmp_path_factory.mktemp("hcp")
    write_study(root, Scenario(components=14, melodic=True))
    return root


@pytest.fixture
def bids(tmp_path):
    return trees.bids(tmp_path / "bids")


@pytest.fixture
def regions(tmp_path):
    return trees.region_tree(tmp_path / "regions")


@pytest.fixture(scope="session")
def working_memory(shared_data):
    """The results of all 50 real subjects."""
    options = {"contrast": "load=2bk_*-0bk_*", "outcome": "MiddleFrontal_R", "resamples": 0}
    return fm.run(data=shared_data / "hcp" / "wm", subject="all", **options)

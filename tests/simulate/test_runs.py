import numpy as np
import pytest

from fmri_mediation.datasets.hcp import TASKS
from fmri_mediation.simulate.runs import TR, block_run
from fmri_mediation.simulate.scenario import Scenario


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("frames", [100, 316])
def test_simulated_events_always_fit_their_scan(task, frames):
    for seed in range(25):
        events = block_run(
            Scenario(task=task, frames=frames, components=1, pathways=1),
            np.ones(1),
            np.ones(1),
            np.random.default_rng(seed),
        ).events
        assert set(events["trial_type"]) == set(TASKS[task].conditions)
        assert 0.5 * frames * TR < events["onset"].max() < frames * TR

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

from fmri_mediation.design.hrf import event_responses
from fmri_mediation.design.trial_responses import TrialModel, trial_responses, variance_inflation
from fmri_mediation.simulate.timeseries import noise

TIMES = 1.0 * np.arange(240)
ONSETS = 5 + np.cumsum(np.random.default_rng(0).uniform(4, 8, 33))


def model(method, onsets=ONSETS):
    trials = event_responses(onsets, np.ones(onsets.size), TIMES, "spm")
    return TrialModel(trials, TIMES[:, None], np.ones(TIMES.size, dtype=bool), 1.0, None, method)


def nilearns_betas(labels, signals):
    events = pd.DataFrame({"onset": ONSETS, "duration": 1.0, "trial_type": labels})
    design = make_first_level_design_matrix(TIMES, events, "spm", drift_model="polynomial", drift_order=1)
    (fit,) = run_glm(signals, design.to_numpy(), noise_model="ols")[1].values()
    return pd.DataFrame(fit.theta, design.columns)


@pytest.mark.parametrize("method", ["all", "separate"])
def test_trial_responses_are_nilearns(method):
    signals = np.random.default_rng(1).standard_normal((TIMES.size, 3))
    names = np.array([f"trial{index:02d}" for index in range(ONSETS.size)])
    if method == "all":
        theirs = nilearns_betas(names, signals).loc[names]
    else:
        theirs = [nilearns_betas(np.where(names == name, "this", "other"), signals).loc["this"] for name in names]
    np.testing.assert_allclose(trial_responses(signals, model(method), whiten=False), theirs, atol=1e-7)


def test_the_noise_model_makes_responses_more_precise_and_leaves_them_unbiased():
    rng = np.random.default_rng(2)
    true = rng.normal(0, 5, (ONSETS.size, 200))
    signals = model("all").trials @ true + noise("pink", TIMES.size, 200, rng)
    white, modelled = (trial_responses(signals, model("all"), whiten) - true for whiten in (False, True))
    assert modelled.var() < white.var() and abs(np.polyfit(true.ravel(), modelled.ravel(), 1)[0]) < 0.03


def test_trials_at_one_moment_cannot_be_told_apart():
    inflation = variance_inflation(model("all", np.append(ONSETS, ONSETS[3])))
    assert np.flatnonzero(np.isinf(inflation)).tolist() == [3, ONSETS.size]


def test_censored_frames_have_no_say():
    signals = np.random.default_rng(3).standard_normal((TIMES.size, 2))
    censored = replace(model("all"), keep=np.arange(TIMES.size) % 31 != 4)
    spoilt = signals + 100 * ~censored.keep[:, None]
    np.testing.assert_allclose(trial_responses(spoilt, censored), trial_responses(signals, censored), atol=1e-6)

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmri_mediation import InputError, analyze_runs, baron_kenny
from fmri_mediation.estimate import step_up
from fmri_mediation.model.detection import confounding_strength
from fmri_mediation.model.lasso.replicability import jaccard_by_chance
from fmri_mediation.model.lasso.selection import blocked_folds
from fmri_mediation.simulate.timeseries import SeriesScenario, signals
from tests import trees

QUICK = {"methods": [], "resamples": 0}


def draw(seed=0, **design):
    return SeriesScenario(**{"mediators": 16, "shared": 0} | design).draw(np.random.default_rng(seed))


def confirmed(analysis):
    return np.flatnonzero(analysis.mediators["confirmed"]).tolist()


@pytest.mark.parametrize(
    ("design", "tr", "claim"),
    [
        ({}, 0.72, "two runs"),
        ({"runs": 10, "frames": 121, "tr": 2.5}, 2.5, "many runs"),
        ({"runs": 1, "frames": 900}, 0.72, "one run"),
        ({"runs": 1, "noise": "white", "tr": None}, None, "rows"),
    ],
)
def test_true_pathways_are_confirmed_in_every_layout(design, tr, claim):
    runs = draw(**design)
    analysis = analyze_runs(runs, tr=tr, **QUICK)
    assert (confirmed(analysis), analysis.record.claim) == ([0, 1, 2], claim)
    assert np.sign(analysis.mediators["ab"][:3]).tolist() == [1, -1, 1]
    assert len(analysis.replicability) == len(runs) * (len(runs) - 1) // 2


def test_both_recipes_give_the_same_tables_for_any_jobs():
    analyses = {
        (recipe, jobs): analyze_runs(draw(), recipe, resamples=10, jobs=jobs)
        for recipe in ("paper", "calibrated")
        for jobs in (1, 3)
    }
    for name, table in analyses["paper", 1].tables.items():
        assert list(table) == list(analyses["calibrated", 1].tables[name])
        for recipe in ("paper", "calibrated"):
            pd.testing.assert_frame_equal(*(analyses[recipe, jobs].tables[name] for jobs in (1, 3)), check_exact=True)


def test_the_papers_refit_is_least_squares_on_the_selection():
    ((z, m, r),) = runs = draw(runs=1, noise="white")
    analysis = analyze_runs(runs, "paper", **QUICK)
    chosen, effects = analysis.pathways["selected"].to_numpy(), analysis.effects.iloc[0]
    slopes = np.linalg.lstsq(np.column_stack([np.ones(316), z, m[:, chosen]]), r)[0]
    np.testing.assert_allclose(
        analysis.pathways["refit_ab_original"][chosen], np.polyfit(z, m[:, chosen], 1)[0] * slopes[2:], atol=1e-8
    )
    assert effects["direct"] * effects["original_scale"] == pytest.approx(slopes[1])
    assert effects["total"] == pytest.approx(np.corrcoef(z, r)[0, 1])
    assert effects["percent_mediated"] == pytest.approx(100 * analysis.pathways["refit_ab"].sum() / effects["total"])


def test_opposite_signs_in_two_runs_do_not_replicate():
    first, (z, m, r) = draw()
    assert confirmed(analyze_runs([first, (z, m - 2 * np.outer(z, np.eye(16)[0]) * 0.8, r - 0.8 * z)], **QUICK)) == [
        1,
        2,
    ]


@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
def test_censored_frames_have_no_say(recipe):
    runs, censored = draw(), [np.arange(316) % 29 == 3] * 2
    spoilt = [(z, m + 50 * censored[0][:, None], r - 80 * censored[0]) for z, m, r in runs]
    one, two = (analyze_runs(data, recipe, censored=censored, **QUICK) for data in (runs, spoilt))
    pd.testing.assert_frame_equal(one.pathways, two.pathways, atol=1e-6)
    assert one.timeseries["outcome"].isna().tolist() == [*censored[0], *censored[1]]


def test_a_covariate_removes_a_confounded_pathway():
    rng = np.random.default_rng(1)
    hidden = list(signals("ar", 316, 2, 0.72, rng).T)
    runs = [(z, m + np.outer(h, np.eye(16)[3]), r + 2 * h) for (z, m, r), h in zip(draw(), hidden, strict=True)]
    assert analyze_runs(runs, **QUICK).mediators["detected"][3]
    assert confirmed(analyze_runs(runs, covariates=hidden, **QUICK)) == [0, 1, 2]


def test_nothing_confirmed_says_what_could_be_missed():
    analysis = analyze_runs(draw(pathways=0), **QUICK)
    assert confirmed(analysis) == [] and 0.01 < analysis.record.detectable["ab"] < 0.4
    assert analysis.mediators["confounding_r2"].isna().all()


@pytest.mark.as_released
@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
def test_more_mediators_than_rows_is_explained(recipe):
    table = trees.table(30, 200)
    analysis = analyze_runs([(table["dose"], table.iloc[:, :200], table["score"])], recipe, tr=None, **QUICK)
    assert any("refit" in note for note in analysis.notes)
    assert analysis.mediators["mediator"].tolist() == list(table)[:200]


@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
def test_copies_of_the_treatment_or_the_outcome_are_named_and_set_aside(recipe):
    runs = [(z, np.column_stack([m, 2 * z + 1, -r]), r) for z, m, r in draw()]
    with pytest.warns(UserWarning, match="only repeat .*IC017, IC018"):
        analysis = analyze_runs(runs, recipe, **QUICK)
    pd.testing.assert_frame_equal(analysis.mediators[:16], analyze_runs(draw(), recipe, **QUICK).mediators)
    assert not analysis.mediators["modelled"][16:].any()


def test_a_bad_run_is_named():
    first, (z, m, r) = draw()
    with pytest.raises(InputError, match="Run RL: The lengths differ"):
        analyze_runs({"LR": first, "RL": (z, m, r[1:])})


def test_folds_are_blocks_with_a_gap():
    folds = blocked_folds(316, 0.72)
    assert np.concatenate([test for _, test in folds]).tolist() == list(range(316))
    assert min(np.abs(train[:, None] - test).min() for train, test in folds) * 0.72 > 5


def test_jaccard_by_chance_against_enumeration():
    one, two = np.arange(8) < 3, np.isin(np.arange(8), [1, 2, 5, 6])
    indices = np.array([len({0, 1, 2} & set(c)) / len({0, 1, 2} | set(c)) for c in combinations(range(8), 4)])
    chance = jaccard_by_chance(one[None], two[None])
    assert (chance.mean[0], chance.p[0]) == pytest.approx((indices.mean(), np.mean(indices >= 2 / 5)))


def test_step_up_is_benjamini_and_hochbergs():
    p = np.random.default_rng(0).random(30) ** 4
    np.testing.assert_allclose(step_up(30 * p), stats.false_discovery_control(p))


def test_a_confounder_of_the_stated_strength_explains_the_pathway_away():
    rng, n = np.random.default_rng(0), 200_000
    hidden = rng.standard_normal(n)
    m = np.sqrt(0.3) * hidden + np.sqrt(0.7) * rng.standard_normal(n)
    r = np.sqrt(0.3 / 0.7) * hidden + np.sqrt(0.7) * rng.standard_normal(n)  # 30% of what m leaves unexplained
    fit = stats.linregress(m, r)
    assert confounding_strength(np.array([(fit.slope / fit.stderr) ** 2 / (n - 2)])) == pytest.approx(0.3, abs=0.01)


def test_sobel_against_two_regressions():
    table = trees.table()
    z, m, r = table["dose"], table["m1"], table["score"]
    first, design = stats.linregress(z, m), np.column_stack([m, z, np.ones(120)])
    slopes, (rss,), *_ = np.linalg.lstsq(design, r)
    se = np.sqrt(first.slope**2 * rss / 117 * np.linalg.inv(design.T @ design)[0, 0] + slopes[0] ** 2 * first.stderr**2)
    found = baron_kenny(z, table.iloc[:, :6], r)
    assert found.loc[0, ["ab", "se"]].tolist() == pytest.approx([first.slope * slopes[0], se])
    assert found["selected"].tolist() == [True] + [False] * 5


@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
def test_offsets_and_scales_change_nothing(recipe):
    runs = draw()
    clock = [np.random.default_rng(seed).integers(0, 9000, 316).astype(float) for seed in (1, 2)]
    moved = [(1e3 * z + 1e6, m * 1e-4 - 50, 7 * r + 1e5) for z, m, r in runs]
    one = analyze_runs(runs, recipe, covariates=clock, **QUICK)
    two = analyze_runs(moved, recipe, covariates=[1.7e9 + each for each in clock], **QUICK)
    pd.testing.assert_frame_equal(
        *(each.mediators.filter(regex="^(?!.*original|unit)") for each in (one, two)), atol=1e-6
    )


def test_masked_frames_are_censored():
    runs, censored = draw(), np.arange(316) % 29 == 3
    masked = [(z, m, np.ma.masked_array(r + 1e3 * censored, censored)) for z, m, r in runs]
    expected = analyze_runs(runs, censored=[censored] * 2, **QUICK).mediators
    pd.testing.assert_frame_equal(analyze_runs(masked, **QUICK).mediators, expected, atol=1e-6)


def test_nearly_equal_runs_are_refused():
    first, _ = draw()
    noise = np.random.default_rng(0).normal(0, 0.2, first[1].shape)
    with pytest.raises(InputError, match="nearly copies"):
        analyze_runs([first, (first[0], first[1] + noise, 1.1 * first[2])], **QUICK)


def test_detection_rests_on_no_random_split():
    runs = draw(runs=1, noise="white", a=0.25, b=0.2)
    tables = [
        analyze_runs(runs, seed=seed, tr=None, **QUICK).mediators[["q_pooled", "ci_low", "ab"]] for seed in (0, 1)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)

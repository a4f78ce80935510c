"""--fdr moves the bar, and leaves the q-values alone."""

import pandas as pd
import pytest

import fmri_mediation as fm
from tests import trees

ROLES = {"treatment": "dose", "outcome": "score", "resamples": 0}


def test_a_stricter_rate_drops_the_pathway_whose_q_lies_above_it():
    table = trees.table(40)
    usual = fm.fit(table, **ROLES)
    q = usual.mediators.set_index("mediator").loc["m1", "q_pooled"]
    assert usual.mediators["detected"].any()
    strict = fm.fit(table, fdr=q / 2, **ROLES)
    pd.testing.assert_series_equal(strict.mediators["q_pooled"], usual.mediators["q_pooled"])
    assert not strict.mediators["detected"].any()


def test_a_cohort_takes_its_own_rate_whatever_its_subjects_had(tmp_path):
    fits = {str(seed): fm.fit(trees.table(40, 3, seed), fdr=0.01 * (seed + 1), **ROLES) for seed in range(5)}
    q = fm.group(fits).group["q"]
    cohort = fm.group(fits, fdr=0.4, out=tmp_path)
    assert cohort.group["confirmed"].tolist() == (q <= 0.4).tolist()
    assert not fm.group(fits, fdr=q.min() / 2).group["confirmed"].any()
    assert "false discovery rate of 40%" in cohort.methods
    page = (cohort.folder / "report.html").read_text()
    assert "rate of 40%" in page and "rate of 5%" not in page


def test_a_percentage_is_refused():
    with pytest.raises(fm.InputError, match=r"`fdr` is 5\. Give a number from"):
        fm.fit(trees.table(40), fdr=5, **ROLES)

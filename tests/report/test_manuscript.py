"""The table, the paragraphs and the diagram say what the result's tables do."""

import re

import docx
import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text

import fmri_mediation as fm
from tests import trees
from tests.trees import REGION_STUDY


def test_the_summary_is_the_three_regressions_of_a_textbook(tmp_path):
    table = trees.table(300)[["dose", "m1", "score"]]
    result = fm.fit(table.rename(columns={"m1": "50%_of <m>"}), treatment="dose", outcome="score", out=tmp_path / "out")
    ours = result.summary().set_index("path")
    standardised = (table - table.mean()) / table.std()
    models = {"a": ("m1 ~ dose", "dose"), "b": ("score ~ dose + m1", "m1"), "c": ("score ~ dose", "dose")}
    for path, (formula, term) in (models | {"c′": ("score ~ dose + m1", "dose")}).items():
        fit = smf.ols(formula, standardised).fit()
        assert ours.loc[path, "estimate"] == pytest.approx(fit.params[term])
        assert ours.loc[path, "se"] == pytest.approx(fit.bse[term], rel=0.1)
        assert ours.loc[path, ["ci_low", "ci_high"]].tolist() == pytest.approx(
            fit.conf_int().loc[term].tolist(), abs=0.01
        )
    assert ours.loc["ab", "estimate"] == pytest.approx(ours.loc["c − c′", "estimate"])
    word = docx.Document(result.folder / "summary.docx")
    assert {result.methods, result.results} <= {paragraph.text for paragraph in word.paragraphs}
    assert [cell.text for cell in word.tables[0].rows[1].cells[:3]] == [
        "50%_of <m>",
        "a",
        f"{ours.loc['a', 'estimate']:.2f}",
    ]
    latex = (result.folder / "summary.tex").read_text()
    assert r"50\%\_of $<$m$>$ & a" in latex and latex.isascii()


def test_the_diagram_of_a_chosen_mediator_adds_up_to_the_total():
    result = fm.fit(trees.trials(), treatment="dose", outcome="score", subject="subject")
    text = " ".join(each.get_text() for each in fm.plot_path_diagram(result, mediator="m2").findobj(Text))
    values = {name: float(value.replace("−", "-")) for name, value in re.findall(r"(\S+) = (−?[\d.]+)", text)}
    assert values["ab"] + values["pathways"] + values["c′"] == pytest.approx(values["c"], abs=0.015)
    assert values["a"] == pytest.approx(result.summary("m2")["estimate"][0], abs=0.005) and "m1" not in text
    assert len(fm.plot_slopes(result).axes[0].lines) == 16 + 1


@pytest.mark.parametrize("runs", [[], ["1"]])
def test_one_estimate_has_one_interval(regions, runs):
    result = fm.run(data=regions, runs=runs, **REGION_STUDY)
    refits = result.pathways.query("method == 'pathlasso'")[["refit_ab", "ci_low", "ci_high"]]
    theirs = (result.mediators if runs else result.estimates)[["ab", "ci_low", "ci_high"]]
    np.testing.assert_allclose(refits, theirs)


def test_the_headline_holds_a_joint_effect_and_the_methods_define_the_paths(shared_data):
    roles = {"treatment": "evidence", "outcome": "confidence", "covariates": ["log_rt", "prior_evidence"]}
    result = fm.fit(shared_data / "fleming2018/trials.tsv", subject="subject", ignore="correct", **roles)
    assert "Together, though, the mediators carry 0.016" in result._repr_html_().split("</p>")[0]
    for words in ("Their product ab", "split at random into two halves", "also fitted alone"):
        assert words in result.methods

"""The table, the paragraphs and the diagram say what the result's tables do."""

import re
import subprocess

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text

import fmri_mediation as fm
from fmri_mediation.report.drawing import Shown
from tests import trees
from tests.report.programs import program
from tests.report.words import check_text, check_words
from tests.trees import REGION_STUDY

ODD_NAMES = [
    "50% of a_b & #1",
    "[left] $x^2$ ~",
    r"\input{x}",
    "β-Ölçek",
    "LongRegion" * 5,
    "前頭葉",
    "dose",
    '"score"',
]
NO_FIGURE = Shown(b"", b"", "", "")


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
    cells = {row.cells[0].text: row.cells[1].text for row in word.tables[0].rows}
    assert cells["a of 50%_of <m>"] == f"{ours.loc['a', 'estimate']:.2f}"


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
    assert "Together, though, they carried 0.016, 3% of the total effect" in result._repr_html_().split("</p>")[0]
    for words in ("Their product ab", "split at random into two halves", "also fitted alone"):
        assert words in result.methods


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr("fmri_mediation.report.page.draw_charts", lambda _, charts, *rest: {charts[0].name: NO_FIGURE})


def with_labels(folder):
    table = trees.table(300)
    table["dose"] = np.where(table["dose"] == 1, "top", np.resize(["low", "mid"], 300))
    return fm.fit(table, treatment="dose", outcome="score", out=folder)


def with_a_binary_outcome(folder):
    table = trees.table(300).assign(score=lambda table: (table["score"] > 0).astype(int))
    return fm.fit(table, treatment="dose", outcome="score", link="logit", out=folder)


def with_groups(folder):
    table = trees.trials().assign(arm=lambda table: np.where(pd.factorize(table["subject"])[0] % 2, "drug", "sham"))
    table["m1"] += 2 * table["dose"] * (table["arm"] == "drug")
    return fm.fit(table, treatment="dose", outcome="score", subject="subject", test="arm", out=folder)


def with_a_moderator_in_a_network(folder):
    data = trees.region_tree(folder / "data", list("123456"))
    results = fm.run(data=data, subject="all", contrast="go-stop", outcome="all", moderator="go-stop")
    return fm.group(results, out=folder / "out")


@pytest.mark.parametrize(
    "kind", [with_labels, with_a_binary_outcome, with_groups, with_a_moderator_in_a_network], ids=lambda k: k.__name__
)
def test_each_number_is_a_finding_and_each_test_is_told(tmp_path, without_figures, kind):
    """test_page.py asks the same of every kind that it draws."""
    check_words(kind(tmp_path))


def test_a_wrong_number_or_verdict_would_be_noticed():
    result = fm.fit(trees.table(300), treatment="dose", outcome="score")
    check_text(result, result.results)
    ab = f"{result.summary('m1')['estimate'][2]:.2f}"
    for right, wrong in ((f"ab was {ab}", "ab was 0.99"), ("detected and replicated", "not detected")):
        with pytest.raises(AssertionError):
            check_text(result, result.results.replace(right, wrong))


@pytest.fixture
def oddly_named(tmp_path, without_figures):
    table = trees.table(300).set_axis(ODD_NAMES, axis=1)
    return fm.fit(table, treatment=ODD_NAMES[-2], outcome=ODD_NAMES[-1], out=tmp_path / "out")


def text_of(pdf):
    return "".join(subprocess.check_output([program("pdftotext"), "-raw", pdf, "-"], text=True).split())


def test_the_latex_compiles_with_odd_names_and_fits_the_page(oddly_named):
    command = [program("pdflatex"), "-interaction=nonstopmode", "-no-shell-escape", "manuscript.tex"]
    log = subprocess.run(command, cwd=oddly_named.folder, capture_output=True, errors="replace", check=True).stdout
    assert not re.search("Overfull|Missing character|too large", log)
    text = text_of(oddly_named.folder / "manuscript.pdf")
    assert all(words in text for words in ("50%of", "[left]", "input{x}", "LongRegion" * 5, "Table1:"))


def test_the_word_file_renders(oddly_named, tmp_path):
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [program("soffice"), profile, "--headless", "--convert-to", "pdf", oddly_named.folder / "summary.docx"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    text = text_of(tmp_path / "summary.pdf")
    assert all(words in text for words in ("50%of", "[left]", "β-Ölçek", "LongRegion" * 5, "Table1.", "References"))

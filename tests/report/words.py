"""What is said of a result must be in its tables. These checks read the text as a reader would."""

import re

import docx
import numpy as np
import pandas as pd

from fmri_mediation.report.answer import answer

NUMBER = r"−?\d+\.\d+(?:e−\d+)?"
MEASURED = re.compile(
    rf"({NUMBER}) \(95% interval ({NUMBER}) to ({NUMBER})(?:, q ([=<]) ({NUMBER}))?\)"
    r"(?:, (?:against the total effect and )?(\d+)% of [\w ]+)?"
    r": (not detected|detected and replicated|detected, but not replicated|detected)"
)
#: Sentences with these words are about no test of an effect. Their numbers come from this other table.
ELSEWHERE = {
    "Jaccard index": "replicability",
    "winner's curse": "power",
    "A cluster of": "voxelwise_clusters",
    "differs between sessions": "group",
    "changed the probability": "mediators",
}
#: These give a threshold, a place, or what would have happened.
NO_FINDING = ("would have been detected", "p ≤ 0.05", "sphere at", "smallest q of any", "kept in", "We checked")
OTHER_VERDICTS = re.compile(r"\b(confirmed|significant|shown to|established|supported)\b")


def could_be(text, values):
    """Which of the values round to this text."""
    digits, _, exponent = text.replace("−", "-").partition("e")
    step = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return np.abs(np.asarray(values, float) - float(text.replace("−", "-"))) <= 0.501 * step


def rows_with(findings, estimate, low, high, sign="", q=""):
    keep = could_be(estimate, findings["estimate"]) & could_be(low, findings["ci_low"])
    keep &= could_be(high, findings["ci_high"])
    if q:
        keep &= findings["q"] < float(q) if sign == "<" else could_be(q, findings["q"])
    return findings[keep]


def check_text(result, text):
    findings = result.findings
    totals = findings.query("quantity == 'total'")["estimate"]
    effects = list(MEASURED.finditer(text))
    assert effects or result.record.claim == "paper"
    for effect in effects:
        *numbers, percent, verdict = effect.groups()
        rows = rows_with(findings, *numbers)
        replicated = rows["replicated"].map({True: " and replicated", False: ", but not replicated"}).fillna("")
        assert verdict in set(("detected" + replicated).where(rows["detected"], "not detected")), effect[0]
        if percent:
            assert could_be(percent, np.abs(100 * np.divide.outer(rows["estimate"].values, totals.values))).any()
    for sentence in re.split(r"(?<=\.)\s+(?=[A-Z])", MEASURED.sub("", text)):
        if any(words in sentence for words in NO_FINDING) or any(sentence in note for note in result.notes):
            continue
        table = next((result.tables[name] for words, name in ELSEWHERE.items() if words in sentence), findings)
        values = [*table.select_dtypes("number").to_numpy(float).ravel(), 0.001]
        values += list(pd.to_numeric(findings["level"], errors="coerce"))
        for number in re.findall(NUMBER, sentence):
            assert could_be(number, values).any(), (number, sentence)
    assert not OTHER_VERDICTS.search(text)


def check_tables(result, document):
    for table in document.tables:
        heading, *rows = ([cell.text for cell in row.cells] for row in table.rows)
        for _, estimate, se, interval, _, q, verdict in rows if heading[0] == "Effect" else ():
            if interval:
                own = rows_with(result.findings, estimate, *interval.split(" to "), q[:1], q.strip("< "))
                assert len(own) and (not se or could_be(se, own["se"]).any())
                assert own["detected"].eq(verdict in ("detected", "replicated")).any()


def asked_for(result):
    """For each test, as the settings and the tables' names show it, words that its verdict must have."""
    record = result.record
    settings = (record.subject_settings or {}) | record.settings
    words = {
        "moderation": f"With {record.moderator}, ",
        "labels": f"labels of {record.treatment_column}",
        "hypotheses": "named hypothes",
        "comparison": "For the question",
        "network": "pairs of regions",
    }
    wanted = [text for name, text in words.items() if name in result.tables]
    wanted += [rf"(With|For|labels of|interaction) [^.]*{re.escape(term[:3])}" for term in settings.get("test") or ()]
    wanted += ["Of [\\d,]+ (voxels|locations)"] * bool(record.voxelwise)
    return [*wanted, "We checked" if "checks" in result.tables else "We detected"]


def check_words(result):
    """The result must have been stored with its report."""
    said = answer(result.view)
    first_screen = " ".join([said.verdict, *said.pathways, *said.remarks])
    document = docx.Document(result.folder / "summary.docx")
    assert {result.methods, *result.results.split("\n\n")} <= {paragraph.text for paragraph in document.paragraphs}
    for text in (first_screen, result.results):
        check_text(result, text)
        assert [words for words in asked_for(result) if not re.search(words, text)] == []
    assert all(sentence in result.results for sentence in re.split(r"(?<=\.) (?=[A-Z])", said.verdict))
    check_tables(result, document)
    assert not OTHER_VERDICTS.search(result.methods)

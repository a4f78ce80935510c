import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmri_mediation import InputError
from fmri_mediation.datasets.observations import read_observations
from fmri_mediation.screening.copies import refuse_summary_row
from fmri_mediation.settings import load_settings
from tests import trees

TABLE = trees.table(20, 3)


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_observations(path, load_settings("fit", {"treatment": "dose", "outcome": "score"} | options))


@given(
    form=st.sampled_from([(",", "."), ("\t", "."), ("\t", ","), (";", "."), (";", ","), (",", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Résultats 2024\n", "Study A\n\n", "sep=;\n"]),
    index=st.booleans(),
    case=st.sampled_from([str, str.upper]),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path_factory, form, encoding, ending, title, index, case):
    text = title + TABLE.rename(columns=case).to_csv(sep=form[0], decimal=form[1], index=index)
    found = read(tmp_path_factory.mktemp("table"), text.replace("\n", ending).encode(encoding))
    np.testing.assert_array_equal(
        found.series(np.arange(20), "all", None).columns, TABLE[["dose", "m1", "m2", "m3", "score"]]
    )
    assert list(found.mediators.names) == [case(name) for name in ("m1", "m2", "m3")]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("subject", np.arange(20) * 7919 % 101),
        ("patientID", np.arange(20) * 11 % 23),
        ("x", np.arange(20) * 3 + 100307),
        ("site", ["a", "b"] * 10),
    ],
)
def test_an_identifier_is_no_mediator_and_the_user_is_told(tmp_path, name, values):
    text = TABLE.assign(**{name: values}).to_csv(index=False)
    found = read(tmp_path, text)
    assert list(found.mediators.names) == ["m1", "m2", "m3"] and name in found.notes[0]
    if name != "site":
        assert read(tmp_path, text, mediators=name).mediators.names == (name,)


def test_incomplete_rows_are_left_out_aloud_but_keep_their_place_in_a_run(tmp_path):
    text = TABLE.assign(m2=TABLE["m2"].mask(TABLE.index == 4), scan="a").to_csv(index=False, na_rep="n/a")
    rows, frames = read(tmp_path, text), read(tmp_path, text, run="scan")
    assert len(rows.series(np.arange(20), "all", None)) == 19 and "lines 6" in rows.notes[-1]
    assert np.flatnonzero(~frames.series(np.arange(20), "a", 1.0).keep).tolist() == [4]


def test_labels_as_treatment(tmp_path):
    found = read(tmp_path, TABLE.assign(dose=TABLE["dose"].map({0: "control", 1: "drug"})).to_csv(index=False))
    assert found.treatment.tolist() == TABLE["dose"].tolist() and "drug is compared with control" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("dose,score,m\n", "no rows"),
        ("dose,value,m\n1,2,3\n", "no column 'score'. The columns are: dose, value, m"),
        ("dose,score,m\n1,2,3.5\n0,1,<0.1\n1,3,2.5\n", "line 3, column 'm': '<0.1' is not a number"),
        ("dose;score;m\n1;2;1,234\n0;1;2,345\n", "decimal mark or a thousands separator"),
        ("dose,score,m,m\n1,2,3,4\n0,2,1,5\n", "several columns are called m"),
        ("dose,score,m\n1,2,3\n0,1,2,5\n1,1,1\n", "line 3: 4 cells"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize("label", ["Total:", "Mean", "SD", ""])
def test_a_summary_row_is_no_subject(tmp_path, label):
    table = TABLE.assign(name=[f"p{row}" for row in range(20)])[["name", *TABLE]]
    summary = TABLE.sum() if label != "SD" else TABLE.std()
    with pytest.raises(InputError, match=r"line 22"):
        refuse_summary_row(read(tmp_path, table.to_csv(index=False) + ",".join([label, *map(str, summary)])))


def test_unused_columns_never_cause_a_refusal(tmp_path):
    odd = {"date": "2024-01-02", "comment": 'said "no", twice', "when": "12:30", "empty": ""}
    assert read(tmp_path, TABLE.assign(**odd).to_csv(index=False)).mediators.names == ("m1", "m2", "m3")

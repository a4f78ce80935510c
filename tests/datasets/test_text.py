"""Each text reader returns the rows that were written, or refuses."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmri_mediation import InputError
from fmri_mediation.datasets.atlases import read_label_names
from fmri_mediation.datasets.bids.removed import read_outliers
from fmri_mediation.datasets.confounds import MOTION, read_confounds
from fmri_mediation.datasets.events import read_events
from fmri_mediation.datasets.observations import read_observations
from fmri_mediation.datasets.participants import participants_of, people_in
from fmri_mediation.datasets.regions import read_region_series
from fmri_mediation.datasets.text import read_numbers, read_table
from fmri_mediation.settings import load_settings

ROWS = 12
FORMS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    }
)
WORDS = st.lists(st.text('abé,;" ', max_size=5).map(lambda text: f"w{text}x"), min_size=ROWS, max_size=ROWS)
GAPS = st.tuples(st.sets(st.integers(0, ROWS - 1), max_size=3), st.sampled_from(["", "n/a", "NA", "NaN"]))
VALUES = np.random.default_rng(0).normal(0, 30, (ROWS, 6)).round(4)


def written(factory, form, columns, header=True):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=form["delimiter"], quoting=form["quoting"], lineterminator=form["ending"])
    writer.writerows([list(columns)] * header + list(zip(*columns.values(), strict=True)))
    path = factory.mktemp("text") / "table.tsv"
    path.write_bytes(text.getvalue().encode(form["encoding"]))
    return path


def with_gaps(values, gaps):
    """The cells to write, and the numbers that they stand for."""
    rows, mark = gaps
    cells = [mark if row in rows else value for row, value in enumerate(values.tolist())]
    return cells, np.where(np.isin(np.arange(ROWS), list(rows)), np.nan, values)


@given(FORMS, WORDS, GAPS)
def test_observations(tmp_path_factory, form, words, gaps):
    cells, expected = with_gaps(VALUES[:, 2], gaps)
    path = written(tmp_path_factory, form, {"x": VALUES[:, 0], "remark": words, "m": cells, "y": VALUES[:, 1]})
    found = read_observations(path, load_settings("fit", {"treatment": "x", "outcome": "y"}))
    np.testing.assert_array_equal(
        [found.treatment, found.outcome, found.mediators.values[:, 0]], [*VALUES.T[:2], expected]
    )


@given(FORMS, WORDS, GAPS)
def test_events(tmp_path_factory, form, words, gaps):
    onsets = np.arange(ROWS) * 7.25
    columns = {"onset": onsets, "rt": with_gaps(VALUES[:, 0], gaps)[0], "trial_type": words, "duration": [1.5] * ROWS}
    events = read_events(written(tmp_path_factory, form, columns), load_settings("run", {}), [])
    assert (events.onset.tolist(), events.condition.tolist()) == (onsets.tolist(), words)


@given(FORMS, GAPS)
def test_region_series(tmp_path_factory, form, gaps):
    first, expected = with_gaps(VALUES[:, 0], gaps)
    last, also_expected = with_gaps(VALUES[:, 1], gaps)
    series = read_region_series(written(tmp_path_factory, form, {"Gyrus, left": first, "Insulé": last}), [])
    assert series.names == ["Gyrus, left", "Insulé"]
    if ROWS - 1 in gaps[0] and series.frames < ROWS:  # empty rows at a file's end cannot be told from padding
        expected, also_expected = expected[: series.frames], also_expected[: series.frames]
    np.testing.assert_array_equal(series.values.T, [expected, also_expected])


def test_a_column_of_remarks_is_no_region(tmp_path):
    (path := tmp_path / "series.tsv").write_text("left\tremarks\tright\n1.5\tmoved\t2\n2.5\t\t3\n")
    notes = []
    series = read_region_series(path, notes)
    assert series.names == ["left", "right"] and series.values.tolist() == [[1.5, 2], [2.5, 3]]
    assert "remarks" in notes[0]


@given(FORMS, WORDS)
def test_confounds(tmp_path_factory, form, words):
    path = written(tmp_path_factory, form, {"remark": words, **dict(zip(MOTION, VALUES.T / 1000, strict=True))})
    np.testing.assert_allclose(read_confounds(path, ROWS, load_settings("run", {}), []).motion, VALUES / 1000)


@given(FORMS, WORDS)
def test_labels(tmp_path_factory, form, words):
    names = [f"{word}{index}" for index, word in enumerate(words)]
    path = written(tmp_path_factory, form, {"index": range(1, ROWS + 1), "name": names})
    assert read_label_names(path) == dict(enumerate(names, 1))


@given(FORMS, WORDS, GAPS, st.permutations(range(ROWS)))
def test_participants(tmp_path_factory, form, words, gaps, order):
    cells, expected = with_gaps(VALUES[:, 0], gaps)
    ids = [f"sub-{row:02d}" for row in range(ROWS)]
    path = written(tmp_path_factory, form, {"participant_id": ids, "remark": words, "age": cells})
    sessions, settings = {f"{row:02d}": [] for row in order}, load_settings("group", {"test": "age"})
    people = participants_of([people_in(path, list(sessions), ["age"], settings)], sessions, settings)
    np.testing.assert_array_equal(people.tested[0][0].terms.values[:, 0], expected[order])


@given(FORMS, st.lists(st.integers(0, 1), min_size=ROWS, max_size=ROWS))
def test_outliers(tmp_path_factory, form, flags):
    assert read_outliers(written(tmp_path_factory, form, {"framewise_displacement": flags})).tolist() == flags


@given(FORMS, GAPS)
def test_plain_numbers_never_shift_into_a_gap(tmp_path_factory, form, gaps):
    columns = {0: VALUES[:, 0], 1: with_gaps(VALUES[:, 1], gaps)[0], 2: VALUES[:, 2]}
    path = written(tmp_path_factory, form, columns, header=False)
    if gaps[0]:
        with pytest.raises(InputError, match="line"):
            read_numbers(path, 3)
    else:
        np.testing.assert_array_equal(read_numbers(path, 3), VALUES[:, :3])


@given(
    st.sampled_from(",;\t"), st.lists(st.sampled_from(['"go', 'go"', 'g"o', "go", '5"']), min_size=ROWS, max_size=ROWS)
)
def test_stray_quotes_swallow_no_row(tmp_path_factory, delimiter, words):
    path = tmp_path_factory.mktemp("text") / "table.tsv"
    rows = [("onset", "word", "value"), *((str(row), word, "1.5") for row, word in enumerate(words))]
    path.write_text("".join(delimiter.join(row) + "\n" for row in rows))
    try:
        table = read_table(path)
    except InputError as error:
        assert "line" in str(error)
    else:
        assert table.numbers(0).tolist() == list(range(ROWS))

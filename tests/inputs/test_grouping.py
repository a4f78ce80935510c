"""Rows that belong together are found by what they hold, whatever their column is called."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.inputs.studies import ROLES, TRIALS, ab, rated


def visits(people=60, each=3):
    rng = np.random.default_rng(0)
    table = trees.table(people).loc[np.tile(np.arange(people), each)]
    noisy = table.columns.drop("dose")
    table[noisy] += 0.4 * rng.standard_normal(table[noisy].shape)
    return table.reset_index(names="person")


@pytest.mark.parametrize("ids", [lambda ids: "R" + ids.astype(str), lambda ids: 7 * ids % 61 + 100])
def test_people_repeat_under_any_name_and_as_text_or_numbers(ids):
    table = visits()
    table = table.assign(animal=ids(table.pop("person")))
    with pytest.raises(InputError, match=r"animal repeats.*`subject` animal"):
        fm.fit(table, **ROLES)
    assert len(fm.fit(table, subject="animal", **ROLES).group) == 6
    assert len(fm.fit(table, ignore="animal", **ROLES).mediators) == 6


def test_a_column_that_is_named_for_people_needs_no_evidence():
    with pytest.raises(InputError, match="`subject` participant"):
        fm.fit(trees.table(20, 2).assign(participant=np.arange(20) // 2), **ROLES)


def test_columns_that_restate_a_variable_or_group_nothing_change_nothing():
    table = trees.table(300)
    more = {
        "arm": table["dose"].map({0: "sham", 1: "drug"}),
        "responder": np.where(table["score"] > 1, "yes", "no"),
        "stars": table["m1"].round(),
        "room": np.resize(list("abcdefghij"), 300),
    }
    assert ab(fm.fit(table.assign(**more), mediators="m*", **ROLES)) == ab(fm.fit(table, **ROLES))


@pytest.mark.parametrize(("unit", "options"), [("person", {}), ("run", {"run": "block"})])
def test_a_column_that_splits_a_person_or_a_run_is_refused_until_it_is_held(unit, options):
    table = trees.trials(8, 60, b=0)
    table = table.assign(scanner=np.tile(np.repeat(["old", "new"], 30), 8), block=np.tile(np.repeat([1, 2], 15), 16))
    table.loc[table["scanner"] == "new", ["m1", "score"]] += 2
    asked = {"subject": "subject", "mediators": "m*", **options, **ROLES}
    with pytest.raises(InputError, match=f"scanner .* splits what is taken for one {unit}"):
        fm.fit(table, **asked)
    assert fm.fit(table, ignore="scanner", **asked).group["confirmed"][0]
    assert not fm.fit(table, covariates="scanner", **asked).group["confirmed"].any()


@pytest.mark.parametrize("options", [{}, {"subject": "id"}])
def test_a_row_for_each_region_is_refused_and_one_region_can_be_chosen(options):
    table = trees.table(60)
    long = table.reset_index(names="id").melt(["id", "dose", "score"], var_name="area")
    with pytest.raises(InputError, match="once for each area"):
        fm.fit(long, **options, **ROLES)
    assert ab(fm.fit(long, only="area=m1", **ROLES), "value") == ab(fm.fit(table, mediators="m1", **ROLES))


def test_frames_are_no_independent_rows_but_a_sorted_table_is():
    table = trees.table(200)
    assert len(fm.fit(table.sort_values("score"), **ROLES).mediators) == 6
    with pytest.raises(InputError, match="neighbouring rows agree"):
        fm.fit(pd.DataFrame(signal.lfilter([1], [1, -0.7], table, axis=0), columns=table.columns), **ROLES)


@pytest.mark.parametrize("is_in_both", [False, True])
def test_a_trial_of_several_rows_is_refused_until_one_is_chosen(is_in_both):
    series, events = rated()
    split = [
        pd.concat([each.assign(rating=each["rating"] if is_in_both else np.nan), later], ignore_index=True)
        for each in events
        for later in [each.assign(onset=each["onset"] + 4, trial_type="scale")]
    ]
    with pytest.raises(InputError, match=r"several rows.*trial_type=heat"):
        fm.run(data=series, events=split, **TRIALS)
    chosen = fm.run(data=series, events=split, only="trial_type=heat", **TRIALS)
    assert ab(chosen) == pytest.approx(ab(fm.run(data=series, events=events, **TRIALS)), abs=0.1)

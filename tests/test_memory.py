"""Steps that are done once for equal arguments."""

import numpy as np

from fmri_mediation.memory import remembered, remembering
from fmri_mediation.parallel import thread_map


def counting():
    calls = []

    @remembered
    def doubled(values, times=2):
        calls.append(values)
        return times * values

    return doubled, calls


def test_equal_arguments_share_one_call_even_on_other_threads():
    doubled, calls = counting()
    with remembering():
        doubled(np.arange(3))
        results = thread_map(doubled, [np.arange(3), np.arange(3)], jobs=2)
    assert np.array_equal(results, [[0, 2, 4]] * 2)
    assert len(calls) == 1


def test_any_other_value_or_keyword_is_computed_afresh():
    doubled, _ = counting()
    values = np.zeros(5000)
    with remembering():
        doubled(values)
        values[2500] = 1
        assert doubled(values).sum() == 2
        assert doubled(values, times=3).sum() == 3


def test_nothing_is_kept_afterwards():
    doubled, calls = counting()
    with remembering():
        doubled(1)
    doubled(1)
    doubled(1)
    assert len(calls) == 3

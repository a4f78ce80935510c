"""The one table of what does not combine."""

import pytest

import fmri_mediation as fm
from fmri_mediation.settings import combinations
from fmri_mediation.settings.catalogue import declared
from tests import trees

PAIRS = [(one, other) for one, others, _ in combinations.REFUSED for other in others]


def test_the_table_names_real_options():
    flags = {name.split()[0] for pair in PAIRS for name in pair if name.startswith("--")}
    assert flags <= {each.flag for each in declared().values()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "all", "hypothesis": "gate>echo"}, "needs one outcome"),
        ({"outcome": "all", "recipe": "paper"}, "needs one outcome"),
        ({"robust": True}, "these are frames"),
        ({"recipe": "paper", "moderator": "go-stop"}, "paper's recipe has no"),
        ({"treatment": "rating"}, "both name the treatment"),
    ],
)
def test_a_refusal_names_its_cause_whether_the_settings_or_the_data_show_it(regions, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.run(data=regions, **trees.REGION_STUDY | options)

"""The common checks: every artefact against every kind of effect, from raw inputs.

A kind that is listed in ``KINDS`` joins the grid. It fails until one of the analyses here gives its rows.
"""

from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation.analyses import pipeline
from fmri_mediation.analyses.subject import estimate_subject
from fmri_mediation.model.effects import KINDS
from fmri_mediation.model.findings import corrected
from tests.common import planted

#: A cell holds many true nulls, which share this chance of failing it. An artefact that gets through is far beyond it.
BY_CHANCE = 0.02
HYPOTHESES = [
    "real sum=source+decoy",
    "null sum=decoy+bystander",
    "real chain=source>relay",
    "null chain=decoy>relay",
    "null chain too=bystander>relay",
]
#: The planted signals end abruptly at a frequency, and yet have passed no filter.
QUICK = {"band": (0, 0), "resamples": 0, "jobs": 1}
#: Each cell's rows. Beside the kinds stand the other ways in which users meet them.
CELLS = {kind: f"kind == '{kind}' and role == 'mean' and not is_network" for kind in KINDS} | {
    "sum": "mediator.str.contains('sum') and role == 'mean'",
    "chain": "mediator.str.contains('chain') and role == 'mean'",
    "trait": "role == 'slope'",
    "network": "is_network",
}
NULL = (
    "quantity == 'direct' or (quantity != 'a' and mediator.str.contains('^decoy|^null'))"
    # Pair by pair, the bystander stands for the source that drives it.
    " or (quantity != 'a' and mediator == 'bystander' and not is_pair_by_pair)"
    " or (quantity.str.startswith('b') and mediator == 'steady' and level == 'difference' and not is_comparison)"
)
REAL = (
    "quantity == 'indirect' or (quantity == 'ab' and mediator.str.contains('^source|^real'))"
    " or (quantity == 'b_alone' and mediator == 'gated')"
)
_OF_FRAMES = ("late response", "breathing", "scanner noise", "shared fast noise", "time on task")
_OF_FRAMES += ("more variable", "growing shared signal")
#: These voxels come as one image a trial; an identity ties those of frames to their parcels. A network has frames, and
#: no trial's own response.
CANNOT_MEET = {(name, "voxel") for name in _OF_FRAMES}
CANNOT_MEET |= {("time on task", "network")}


def grid(cells):
    pairs = [(artefact, cell) for artefact in planted.ARTEFACTS for cell in cells]
    return [
        pytest.param(one, cell, id=f"{one.name}-{cell}") for one, cell in pairs if (one.name, cell) not in CANNOT_MEET
    ]


def by_name(artefact):
    return artefact.name


def question(artefact, outcome):
    if artefact.name == "time on task":
        return {"treatment": "load", "outcome": f"events:{outcome}", "time_on_task": "rt"}
    return {"treatment": "load", "outcome": outcome}


def of_target(rows):
    rows = rows[rows["outcome"].str.contains("target", na=False)].fillna({"mediator": ""})
    kinds = rows.get("kind", rows["quantity"].str.replace(".*_alone", "pairs", regex=True))
    return rows.assign(is_pair_by_pair=kinds == "pairs", is_comparison=kinds == "comparison")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return cache(lambda artefact: planted.write_runs(tmp_path_factory.mktemp("grid"), artefact))


@pytest.fixture(scope="module")
def cohort_rows(data):
    """For an artefact: its cohorts' findings, with the columns that tell their kinds."""

    @cache
    def analyse(artefact):
        seen = []

        def spy(rows, fdr):
            seen.append(corrected(rows, fdr).assign(is_network=rows["outcome"].nunique() > 1))
            return seen[-1]

        everyone = {"data": data(artefact), "subject": "all"} | QUICK
        people = {"participants": planted.participants(artefact), "test": "group", "family": "family", "jobs": 1}
        with pytest.MonkeyPatch.context() as patch:
            for module in ("combine", "comparison"):
                patch.setattr(f"fmri_mediation.analyses.cohort.{module}.corrected", spy)
            # A cohort takes nothing from its subjects' own tests, and no test here from halves, which would take most
            # of the time.
            patch.setattr(pipeline, "analyse_subject", lambda sample, level, _: estimate_subject(sample, level, False))
            patch.setattr("fmri_mediation.analyses.cohort.combine._fit_lasso", lambda *_: None)
            both = fm.run(**everyone, **question(artefact, "target"), name="one", moderator="context")
            both += fm.run(**everyone, **question(artefact, "control"), name="two")
            fm.group(both, compare=["one", "two"], hypothesis=HYPOTHESES, **people)
            if (artefact.name, "network") not in CANNOT_MEET:
                fm.group(fm.run(**everyone, contrast="b_high-a_low", outcome="all"), **people)
        return of_target(pd.concat(seen))

    return analyse


@pytest.mark.parametrize(("artefact", "cell"), grid(CELLS))
def test_an_artefact_makes_no_finding_and_hides_none(cohort_rows, artefact, cell):
    rows = cohort_rows(artefact).query(CELLS[cell])
    null, real = rows.query(NULL), rows.query(REAL)
    shown = ["kind", "quantity", "mediator", "level", "term", "estimate", "p"]
    assert null["p"].min() > BY_CHANCE / len(null), null.nsmallest(3, "p")[shown]
    assert real["detected"].any(), real[shown]


@pytest.mark.parametrize("role", ["moderator", "covariates"])
def test_a_late_response_to_a_context_makes_no_b_where_the_model_knows_that_context(data, role):
    asked = {"treatment": "load", "outcome": "relay", role: "context"}
    cohort = fm.group(fm.run(data=data(planted.Artefact("late under threat", 4)), subject="all", **asked, **QUICK))
    table = cohort.moderation if role == "moderator" else cohort.group
    assert table.query("mediator == 'decoy'")["b"].abs().max() < 0.15


@pytest.mark.parametrize("artefact", [each for each in planted.ARTEFACTS if each.within_people], ids=by_name)
def test_one_subjects_own_tests_withstand_it_too(data, artefact):
    asked = question(artefact, "target") | {"moderator": "context", "hypothesis": HYPOTHESES}
    subjects = fm.run(data=data(artefact), subject=["01", "03", "05", "07"], **asked, **QUICK)
    own = of_target(pd.concat(each.findings for each in subjects))
    null = own.query(NULL)
    assert null["p"].min() > BY_CHANCE / len(null) and own.query(REAL)["detected"].any()


@pytest.mark.parametrize(("artefact", "cell"), grid(["voxel"]))
def test_an_artefact_makes_no_voxel_a_mediator(artefact, cell):
    """The image's first slice holds the source, and its second the decoy."""
    trials = planted.trials_of(artefact)
    values = np.random.default_rng(0).normal(0, 0.1, (12, 4, 4, len(trials)))
    values[0] += trials["source"].to_numpy()
    values[1] += trials["decoy"].to_numpy()
    values += np.asarray(trials.get("everywhere", 0))
    images, mask = (nib.Nifti1Image(each, np.diag([3, 3, 3, 1])) for each in (values, np.ones((12, 4, 4))))
    result = fm.fit(
        trials[["participant_id", "family", "load", "target"]],
        **{"subject": "participant_id", "family": "family", "treatment": "load", "outcome": "target"},
        **{"images": images, "mask": mask, "atlas": mask, "voxelwise": True, "permutations": 100, "resamples": 0},
    )
    p, q = (result.image(f"voxelwise_{name}").get_fdata() for name in "pq")
    assert p[1].min() > BY_CHANCE and q[0].max() <= 0.05

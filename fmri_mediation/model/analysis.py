"""One sample's own analysis: its first level, and then a recipe's selections and tests."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import counted, listed
from fmri_mediation.model import tables
from fmri_mediation.model.first_level import SET_ASIDE, FirstLevel, first_level
from fmri_mediation.model.hypotheses.one_sample import sample_verdict
from fmri_mediation.model.hypotheses.statement import Hypothesis, hypothesis_sentences, hypothesis_table
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.recipe_fit import RecipeFit
from fmri_mediation.model.recipes import recipe_named
from fmri_mediation.model.replicability import MOST_RUNS_FOR_ALL_PAIRS, compare_runs
from fmri_mediation.model.sentences import HIDDEN_CAUSE
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record import layout
from fmri_mediation.record.facts import ModelFacts, Unit
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.screening.runs import Prepared
from fmri_mediation.series import Series
from fmri_mediation.settings.options import HEADLINE
from fmri_mediation.solver.warnings import warn_unconverged_analysis


@dataclass(frozen=True, repr=False)
class Analysis:
    """The result tables, as described in ``docs/results.md``.

    Attributes
    ----------
    timeseries, pathways, effects, replicability, replicability_path, mediators, estimates, tuning : DataFrame
    claim : str
        What ``confirmed`` means here: "two runs", "many runs", "one run", "rows" or "paper".
    detectable : dict
        The standardised a, b and ab that had about an 80% chance of being confirmed; empty if unknown.
    notes : list of str
        What was set aside, could not be refitted, or deserves a look.
    pooled, totals : DataFrame
        The estimates from all the data: of each pathway, and of the total, direct and indirect effects.
    """

    timeseries: pd.DataFrame
    pathways: pd.DataFrame
    effects: pd.DataFrame
    replicability: pd.DataFrame
    replicability_path: pd.DataFrame
    mediators: pd.DataFrame
    estimates: pd.DataFrame
    tuning: pd.DataFrame
    claim: str
    detectable: dict[str, float]
    notes: list[Note]
    pooled: pd.DataFrame
    totals: pd.DataFrame
    series: list[Series] = field(compare=False)
    arrays: dict[str, Array] = field(compare=False)
    model_facts: ModelFacts = field(compare=False)
    steps: list[Step] = field(compare=False)
    level: FirstLevel = field(compare=False)
    hypotheses: pd.DataFrame | None = None

    @property
    def model_rows(self) -> Array:
        return self.arrays[layout.MODEL_ROWS]

    @property
    def facts(self) -> dict[str, Any]:
        """What was fitted, as ``provenance.json`` holds it."""
        return self.model_facts.model_dump(mode="json") | {"model_steps": list(map(str, self.steps))}

    def tables(self) -> dict[str, pd.DataFrame]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def __repr__(self) -> str:
        found = self.mediators.loc[self.mediators["evidence"] != "none", "mediator"]
        return (
            f"<Analysis of {counted(len(self.mediators), 'mediator')}: pathways through {listed(found, 6) or 'none'}>"
        )


def analyze(
    runs: list[Series],
    names: list[str],
    options: Options,
    excluded: Array | None = None,
    unit: Unit = "row",
    hypotheses: Sequence[Hypothesis] = (),
) -> Analysis:
    """Analyse checked series. ``excluded`` mediators stay in the tables, but out of the model."""
    with serial_blas():
        level = first_level(runs, names, options, excluded)
        data = level.data
        fitted = recipe_named(options.recipe).find(data.runs, level.estimates, options)
        level = level.censored_as(fitted.series)
        selections = {method: [fit.selection for fit in fits] for method, fits in fitted.fits.items()}
        at_chosen, along_path = compare_runs([run.name for run in runs], selections, options.stream(Purpose.SHUFFLES))
        mediators = tables.mediators(data, level.estimates, fitted)
        hidden_cause = [step(Stage.TESTS, HIDDEN_CAUSE)] if mediators["confounding_r2"].notna().any() else []
        notes = _notes(level, fitted)
        tested = _tested(hypotheses, level, notes) if hypotheses else None
        named = (
            [step(Stage.TESTS, each) for each in hypothesis_sentences(hypotheses, options.fdr)] if hypotheses else []
        )
        limits = {"claim": fitted.claim, "detectable": fitted.detectable, "least_detected": fitted.least_detected}
        unpenalised = level.tables()
        if level.estimates.halves is level.estimates.each_run and recipe_named(options.recipe).rests_on_estimates:
            # The halves are the two runs, which have their bootstrap intervals.
            each = [fit.refit.ab for fit in fitted.fits[HEADLINE]]
            ends = {
                f"ci_{end}": data.spread(np.array([getattr(ab, end) for ab in each])).ravel() for end in ("low", "high")
            }
            unpenalised["estimates"] = unpenalised["estimates"].assign(**ends)
        return Analysis(
            timeseries=tables.timeseries(level.runs, names),
            pathways=tables.pathways(data, fitted),
            effects=tables.effects(data, fitted),
            replicability=at_chosen,
            replicability_path=along_path,
            mediators=mediators,
            tuning=tables.tuning(data, fitted),
            **unpenalised,
            claim=fitted.claim,
            detectable=fitted.detectable,
            notes=notes,
            series=level.runs,
            arrays=level.arrays(),
            model_facts=level.facts.model_copy(update=limits),
            steps=level.steps(unit) + fitted.steps + hidden_cause + named,
            level=level,
            hypotheses=tested,
        )


def _tested(hypotheses: Sequence[Hypothesis], level: FirstLevel, notes: list[Note]) -> pd.DataFrame:
    names = list(compress(level.data.names, level.data.active))
    estimated = set(compress(names, np.isfinite(level.estimates.pooled.b.value)))
    own: list[Note] = []
    table = hypothesis_table(
        hypotheses, estimated, partial(sample_verdict, level.estimates, names), level.options.fdr, own
    )
    notes += [Note(note.code, note, for_cohort=False) for note in own]
    return table


def _notes(level: FirstLevel, fitted: RecipeFit) -> list[Note]:
    notes = level.notes + fitted.notes
    for note in notes:
        if note.code == SET_ASIDE:
            warnings.warn(str(note), stacklevel=4)
    if not fitted.converged:
        notes.append(
            Note("unconverged", "Some fits did not converge, so treat the results with care. Fewer mediators may help.")
        )
        warn_unconverged_analysis(str(notes[-1]))
    if len(level.runs) > MOST_RUNS_FOR_ALL_PAIRS:
        text = f"With over {MOST_RUNS_FOR_ALL_PAIRS} runs, each run's selection is compared only with the next."
        notes.append(Note("many-runs", text, for_cohort=False))
    return notes + _fit_notes(level.data, fitted)


def _fit_notes(data: Prepared, fitted: RecipeFit) -> list[Note]:
    """Each remark once, with the fits that it applies to."""
    remarks: dict[str, list[str]] = {}
    for method, fits in fitted.fits.items():
        for run, fit in zip(data.runs, fits, strict=True):
            place = f"{method} in {run.name}" if len(data.runs) > 1 else method
            ends = {0: "largest", fit.selection.path.lams.size - 1: "smallest"}
            if fit.refit.note:
                remarks.setdefault(fit.refit.note, []).append(place)
            if end := ends.get(fit.selection.tuning.best):
                remarks.setdefault(f"cross-validation chose the {end} penalty on the grid", []).append(place)
    every = len(fitted.fits) * len(data.runs)
    each = "each run on its own" if len(data.runs) > 1 else "every fit"
    return [
        Note("lasso-fit", f"For {each if len(places) == every else listed(places, 4)}: {remark}.", for_cohort=False)
        for remark, places in remarks.items()
    ]

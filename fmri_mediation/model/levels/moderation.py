"""Moderated mediation in one sample. With treatment z, mediators M, outcome r and each row's context w:

    M = a(w) z + ...        r = b(w) M + c(w) z + ...

Each level has an intercept too. The products of M and w join the mediators in the usual model of the outcome. For
frames they are psychophysiological interactions, made from what the task leaves of M.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, orthonormal, remove
from fmri_mediation.errors import InputError, joined, percent
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.levels.effects import (
    Treatments,
    at_every_level,
    beyond,
    effects_of_each,
    shown_levels,
    unnamed,
)
from fmri_mediation.model.levels.joint import Joint
from fmri_mediation.model.levels.tables import OF_NUMBER, LevelPaths, corrected, holding_in_both, moderation_rows
from fmri_mediation.model.model import MediationModel, fitted_runs
from fmri_mediation.model.regressions import regression_notes
from fmri_mediation.model.tables import cohort_rows
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Moderator, Series, Terms

#: A number is fitted at two points, one SD to each side of its mean. These mixtures of them are its three levels.
_BETWEEN_ENDS = np.array([[1, 0], [0.5, 0.5], [0, 1]])
#: Each label must be the context of this many rows.
_LEAST_ROWS = 4
#: One model holds all products if they take up to this share of the signal band's degrees of freedom. Its errors allow
#: for noise that changes over time, as real noise does. Without that, one subject's false discovery rate is 0.07.
_SHARE_IN_BAND = 0.5
_TOO_MANY = Note(
    "moderation-one-at-a-time",
    "The mediators and their products with the moderator are too many for one model, so these tests of a difference "
    "are a little too lenient. Choose fewer --mediators, or test it in a cohort.",
    for_cohort=False,
)


@dataclass(frozen=True)
class Moderation:
    """``arrays`` hold the rows that a cohort is fitted to."""

    table: pd.DataFrame
    arrays: dict[str, Array]
    notes: list[Note]


def slopes_at_levels(levels: list[str], terms: int) -> Array:
    """What turns a mediator's ``terms`` coefficients into its b at each level. See ``_in_products``."""
    points = _BETWEEN_ENDS if tuple(levels) == OF_NUMBER else np.eye(len(levels))
    return _in_products(points, has_gaps=terms > points.shape[1])


def _in_products(shares: Array, has_gaps: bool) -> Array:
    """What a mediator is multiplied by, given each row's share in each level.

    That is 1; then each later level's share less the mean share; and, if some frames have no context, how far each has.
    """
    present = shares.sum(axis=1, keepdims=True)
    columns = [np.ones_like(present), shares[:, 1:] - present / shares.shape[1]]
    return np.hstack([*columns, present - 1] if has_gaps else columns)


def moderation(level: FirstLevel, name: str) -> Moderation:
    runs, spreads = _on_one_scale(level)
    moderators = [run.moderator for run in runs if run.moderator]
    levels = list(moderators[0].labels or OF_NUMBER)
    to_shares, values = _to_shares(moderators, name)
    shares = [moderator.terms @ to_shares for moderator in moderators]
    each_run = [_treatments(*each, to_shares, spreads[0]) for each in zip(runs, moderators, strict=True)]
    if moderators[0].labels:
        rows = np.sum([each[run.keep].sum(axis=0) for each, run in zip(shares, runs, strict=True)], axis=0)
        if rare := list(compress(levels, rows < _LEAST_ROWS)):
            raise InputError(f"{name} is {joined(rare)} in under {_LEAST_ROWS} rows.")
    has_gaps = not all(np.allclose(each.sum(axis=1), 1) for each in shares)
    factors = [_in_products(each, has_gaps) for each in shares]
    names = list(compress(level.data.names, level.data.active))

    def fitted(these: list[Series]) -> tuple[pd.DataFrame, MediationModel]:
        moderated = fitted_runs(list(map(_with_products, these, each_run, shares, factors)))
        model = MediationModel(name, moderated, level.estimates.pooled.least_left, _SHARE_IN_BAND)
        own = [
            replace(each, run=replace(each.run, mediators=run.mediators))
            for each, run in zip(each_run, these, strict=True)
        ]
        b = _b_at_levels(model, levels, factors[0].shape[1])
        a = _a_at_levels(own, levels, name) or at_every_level(
            level.estimates.pooled.refitted(these).paths.a, len(levels)
        )
        return moderation_rows(names, levels, LevelPaths.of_sample(a, b, spreads[-1] / spreads[0])), model

    table, model = fitted(runs)
    if table["p_b"].isna().all():
        raise InputError(f"{name} varies too little, beyond the other terms, for b to be estimated at each level.")
    if runs[0].rival_mediators is not None:
        table = holding_in_both(
            table, fitted([replace(run, mediators=np.asarray(run.rival_mediators)) for run in runs])[0]
        )
    if values is not None:
        table["value"] = table["level"].map(dict(zip(OF_NUMBER, values, strict=True)))
    rows, noise = cohort_rows(model, np.ones(model.count, dtype=bool))
    fault = model.runs[0].working.fault
    notes = [Note(note.code, f"In the model with {name}: {note}") for note in regression_notes(runs, fault) if fault]
    if not model.holds_all:
        notes.append(_TOO_MANY)
    if not model.outcome_model.coefficients.converged:
        notes.append(Note("unconverged", f"The model with {name} did not converge, so treat its results with care."))
    arrays = {layout.MODERATED_ROWS: rows, layout.MODERATED_NOISE: noise}
    return Moderation(corrected(table, level.options.fdr), arrays, notes)


def _on_one_scale(level: FirstLevel) -> tuple[list[Series], Array]:
    """Runs that were standardised apart would differ in b if only their spreads did. The common ones come too."""
    spreads = level.data.spreads
    common = np.sqrt(np.mean(spreads**2, axis=0))
    runs = [
        run.with_columns(run.columns * own / common) for run, own in zip(level.estimates.series, spreads, strict=True)
    ]
    return runs, common


def _to_shares(moderators: list[Moderator], name: str) -> tuple[Array, Array | None]:
    """What turns the moderator's terms into each row's share in each level; and a number's value at its levels."""
    if moderators[0].labels:
        return np.eye(len(moderators[0].labels)), None
    numbers = np.concatenate([moderator.numbers for moderator in moderators])
    if np.unique(numbers).size < 2:
        raise InputError(f"{name} does not vary.")
    ends = numbers.mean() + numbers.std(ddof=1) * np.array([-1, 1])
    return np.array([[ends[1], -ends[0]], [-1, 1]]) / (ends[1] - ends[0]), _BETWEEN_ENDS @ ends


def _treatments(run: Series, moderator: Moderator, to_shares: Array, spread: float) -> Treatments:
    """``spread`` is what the run's treatment has been divided by."""
    if moderator.treatments is None or moderator.held is None:
        held = moderator.terms @ to_shares
        columns = run.treatment[:, None] * held
    else:
        held = moderator.held
        columns = moderator.treatments @ to_shares / spread
    nuisance = run.nuisance.without(moderator.replaces) + unnamed(held)
    return Treatments(replace(run, nuisance=nuisance, shared=Terms.none(len(run))), columns)


def _a_at_levels(each_run: list[Treatments], levels: list[str], name: str) -> Joint | None:
    """None if the treatment varies at no level, as when it is the moderator itself."""
    is_shown = shown_levels(each_run)
    if not is_shown.any():
        return None
    if not is_shown.all():
        raise InputError(f"The treatment does not vary at every level of {name}.")
    effects = effects_of_each(each_run)
    return effects.mixed(_BETWEEN_ENDS) if tuple(levels) == OF_NUMBER else effects


def _with_products(run: Series, treatments: Treatments, shares: Array, factors: Array) -> Series:
    """The levels' own terms are held fixed, apart from what they share with the treatment, which has to stay."""
    own = np.column_stack([treatments.columns, shares])
    own = beyond(run, np.column_stack([run.treatment, run.shared.values]), own)
    treatment = remove(orthonormal(run.clean(run.shared.values)), run.clean(run.treatment[:, None]))
    own = own - run.treatment[:, None] * (treatment.T @ own) / (treatment.T @ treatment)
    run = replace(run, nuisance=run.nuisance + unnamed(own))
    moving = run.mediators
    if run.tr:
        task = run.clean(np.column_stack([run.treatment, run.shared.values]))
        moving = remove(orthonormal(task), run.clean(moving))
    products = [moving * factor[:, None] for factor in factors.T[1:]]
    return replace(run, mediators=np.hstack([run.mediators, *products]), rival_mediators=None)


def _b_at_levels(model: MediationModel, levels: list[str], terms: int) -> Joint:
    def by_mediator(values: Array) -> Array:
        return values.reshape(terms, -1, *values.shape[1:]).swapaxes(0, 1)

    b = model.b
    coefficients = Joint.of(Estimate(*map(by_mediator, (b.value, b.se, b.df))), by_mediator(model.b_terms))
    return coefficients.mixed(slopes_at_levels(levels, terms))


def moderation_sentences(name: str, levels: list[str], is_frames: bool, fdr: float) -> list[str]:
    where = "its mean and one standard deviation to each side" if tuple(levels) == OF_NUMBER else joined(levels)
    sentences = [
        f"To test moderation by {name}, its products with the treatment and with each mediator joined the models, "
        f"which gave a, b and ab at {where}. The differences in a, in b and in ab were each tested at a false "
        f"discovery rate of {percent(fdr)} over mediators (Benjamini & Hochberg, 1995)."
    ]
    if is_frames:
        sentences.append(
            "These products were psychophysiological interactions (Friston et al., 1997), made from each mediator "
            "less its response to the task, without deconvolution."
        )
    return sentences

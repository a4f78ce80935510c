"""Hypotheses in one subject or one table."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fmri_mediation.arrays import Array, ratio, unit_length
from fmri_mediation.estimate import Estimate, chain_interval, product_interval
from fmri_mediation.model.detection import under_both
from fmri_mediation.model.hypotheses.statement import Hypothesis, Verdict
from fmri_mediation.model.model import MediationModel
from fmri_mediation.model.recipe_fit import Estimates


def sample_verdict(estimates: Estimates, names: list[str], hypothesis: Hypothesis) -> Verdict:
    """``names`` are those of the models' mediators. A hypothesis must hold under any rival model of them too."""
    places = [names.index(name) for name in hypothesis.weights]
    weights = np.array(list(hypothesis.weights.values()))

    def under(model: MediationModel) -> Verdict:
        return _product(model, places) if hypothesis.is_chain or len(places) == 1 else _sum(model, places, weights)

    verdict = under(estimates.pooled)
    if estimates.rival is None:
        return verdict
    rival = under(estimates.rival)
    return replace(verdict, p=float(under_both(*np.array([verdict.p, verdict.estimate, rival.p, rival.estimate]))))


def _product(model: MediationModel, places: list[int]) -> Verdict:
    """One pathway, or a chain. It is null if any link is, so its p-value is the largest of theirs."""
    links = [model.precise_a[places[:1]]]
    p = [links[0].p[0]]
    for source, target in pairwise(places):
        to_target = _with_outcome(model, target)
        among_others = source - (source > target)
        links.append(to_target.b[[among_others]])
        p.append(to_target.p_b[among_others])
    links.append(model.b[places[-1:]])
    p.append(model.p_b[places[-1]])
    low, high = product_interval(*links) if len(links) == 2 else chain_interval(links)
    return Verdict(float(np.prod([link.value for link in links])), low[0], high[0], float(np.max(p)))


def _with_outcome(model: MediationModel, mediator: int) -> MediationModel:
    """The model of one mediator by the others. The outcome stays out, as two causes of it would seem linked."""
    runs = [run.series for run in model.runs]
    return model.refitted(
        [
            replace(run, mediators=np.delete(run.mediators, mediator, axis=1), outcome=run.mediators[:, mediator])
            for run in runs
        ]
    )


def _sum(model: MediationModel, places: list[int], weights: Array) -> Verdict:
    """The sum of weight × a × b, with the errors of the a and of the b to first order."""
    a, b = model.precise_a.value[places], model.b[places]
    # The part from the a is the error of the treatment's effect on one mixed series, under that series' own noise.
    mixed = [
        replace(run.series, mediators=run.series.mediators[:, places] @ (weights * b.value)[:, None])
        for run in model.runs
    ]
    from_a = model.refitted(mixed).precise_a
    from_b = (weights * a * b.se) @ unit_length(model.b_terms[places], axis=1)
    variances = np.array([from_a.se[0] ** 2, from_b @ from_b])
    df = ratio(variances.sum() ** 2, np.sum(variances**2 / [from_a.df[0], b.df.min()]))
    total = Estimate(np.sum(weights * a * b.value), np.sqrt(variances.sum()), df)
    low, high = total.interval
    return Verdict(float(total.value), float(low), float(high), float(total.p))

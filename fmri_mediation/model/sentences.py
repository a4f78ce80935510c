"""Sentences for the methods paragraph on the model."""

from fmri_mediation.noise.misfit import LAG_SECONDS
from fmri_mediation.record.steps import Part, Span, Stage, Step, step
from fmri_mediation.series import Series

PATHWAY_LASSO = (
    "Pathway Lasso (Zhao & Luo, 2022; φ = 2; ω = 0, with ω = 0.1λ, ω = λ and the two-stage lasso for comparison) was "
    "fitted to the standardised data"
)
TIME_ON_TASK = (
    "To rule out time on task, a pathway had to hold both when all responses had one duration and when each lasted as "
    "long as its trial's reaction."
)
NOISE_CORRECTION = (
    "The covariance of scanner noise, measured at frequencies without signal or breathing, was subtracted first; a "
    "pathway had to pass its test both with and without that correction."
)
HIDDEN_CAUSE = "Sensitivity to hidden confounding is given as a robustness value (Cinelli & Hazlett, 2020)."


def estimation_steps(runs: list[Series], one_at_a_time: bool, is_network: bool = False) -> list[Step]:
    """How the unpenalised effects were estimated."""
    first = runs[0]
    steps: list[str | tuple[Part, ...]] = []
    if first.band:
        steps.append(
            "As the series had been filtered, only the frequencies that the filter left were modelled, with its gain "
            "undone and its ringing at both ends held fixed."
        )
    if is_network:
        steps.append(
            "Regions were standardised by their spread in the signal band. Effects were estimated by ordinary least "
            "squares, and the errors of the treatment's allowed for each region's noise spectrum."
        )
    elif first.is_serial:
        steps.append(
            "Effects were estimated without penalty by generalised least squares, under a smooth noise spectrum that "
            "was fitted by restricted maximum likelihood and whose shape the mediators partly shared; standard errors "
            "allowed for its estimation (Kenward & Roger, 1997)."
        )
    else:
        steps.append("Effects were estimated without penalty by least squares, with heteroscedasticity-robust errors.")
    if first.tr:
        shared = "the response that the contrast's two sides share, and for " if first.shared.names else ""
        steps.append(f"Further regressors allowed for {shared}responses up to {LAG_SECONDS:g} s early or late.")
    if first.signal_hz:
        steps.append(
            (
                "The mediators' effects on the outcome were estimated only at frequencies up to ",
                Span.of(*(run.signal_hz or 0 for run in runs)),
                " Hz, where the haemodynamic signal lies, so that faster scanner noise and breathing had no say.",
            )
        )
    if one_at_a_time:
        steps.append(
            "As the mediators were too many for one model, each one's effect on the outcome (b) was estimated in "
            "turn, in a linear mixed model with the others as random effects and the clearest of them as fixed effects."
        )
        if first.signal_hz:
            steps.append("Each b also had to pass a one-sided test with its most correlated neighbour held fixed.")
    else:
        steps.append("Each mediator's effect on the outcome (b) was estimated with all the others held fixed.")
    if not is_network and first.mediators.shape[1] > 1 and not first.tr:
        steps.append("For comparison with other studies, each mediator was also fitted alone.")
    return [step(Stage.ESTIMATION, *([each] if isinstance(each, str) else each)) for each in steps]

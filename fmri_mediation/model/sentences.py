"""Sentences for the methods paragraph on the model."""

from collections.abc import Sequence

from fmri_mediation.errors import counted, joined, listed, percent
from fmri_mediation.model.effects import Hypothesis
from fmri_mediation.model.paths import (
    APART,
    AS_GAIN,
    AS_NOISE,
    BESIDE_NEIGHBOUR,
    LASTING,
    MOST_NOISE,
    REVERSED,
    UNCORRECTED,
    WITHOUT_NOISE,
)
from fmri_mediation.model.shared_signal import UNEQUAL, Recorded
from fmri_mediation.noise.misfit import LAG_SECONDS
from fmri_mediation.record.findings import OF_NUMBER
from fmri_mediation.record.steps import Part, Span, Stage, Step, step
from fmri_mediation.series import Series

PATHWAY_LASSO = (
    "Pathway Lasso (Zhao & Luo, 2022; φ = 2; ω = 0, with ω = 0.1λ, ω = λ and the two-stage lasso for comparison) was "
    "fitted to the standardised data"
)
HIDDEN_CAUSE = "Sensitivity to hidden confounding is given as a robustness value (Cinelli & Hazlett, 2020)."
DIRECT_EFFECTS = (
    "A region's direct effect was the treatment's total effect on it, less the sum of its pathways through all other "
    "regions; each kind of effect was corrected over the regions."
)
REPLICATED_IN_HALVES = "A detected effect was called replicated if each half showed it with that sign and p ≤ 0.05."
#: For each version of the paths.
GUARDS = {
    LASTING: (
        "To rule out time on task, every effect had to hold both when all responses had one duration and when each "
        "lasted as long as its trial's reaction."
    ),
    UNCORRECTED: "Every effect also had to pass its test with the named mediators alone, and with no adjustment of b.",
    MOST_NOISE: "Every effect also had to pass with a correction for scanner noise that was larger by its own error.",
    AS_GAIN: "As the signals' size went with what was tested, a difference also had to hold with everyone at one gain.",
    AS_NOISE: "Where a mediator's variance went with what was tested, a difference also had to hold if that was noise.",
    REVERSED: (
        "To rule out a region that only grew more variable, a change had to hold with either region of the pair as the "
        "outcome wherever their variances changed unequally (Duff et al., 2018)."
    ),
    WITHOUT_NOISE: "Such a change also had to hold with a correction for scanner noise.",
    APART: "No pathway between neighbouring regions was counted, as the blur of the images could have made it.",
    BESIDE_NEIGHBOUR: (
        "Every effect also had to pass a one-sided test with each mediator's most correlated neighbour held fixed."
    ),
}


def estimation_steps(runs: list[Series]) -> list[Step]:
    """How one sample's runs were reduced. A cohort takes these over."""
    first = runs[0]
    steps: list[str | tuple[Part, ...]] = []
    if first.band:
        steps.append(
            "As the series had been filtered, only the frequencies that the filter left were modelled, with its gain "
            "undone and its ringing at both ends held fixed."
        )
    if first.is_serial:
        steps.append(
            "Effects were estimated without penalty by least squares. The errors of the treatment's effects allowed "
            "for each signal's noise spectrum, which was fitted by restricted maximum likelihood and whose shape the "
            "signals partly shared (Kenward & Roger, 1997)."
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
                " Hz, where the haemodynamic signal lies, and standard deviations are those of that band.",
            )
        )
        steps.append(
            "Each b was corrected for scanner noise, which was measured at the frequencies with least signal. What "
            "could not be corrected was added to its error."
        )
    if first.has_outcome and first.mediators.shape[1] > 1 and not first.tr:
        steps.append("For comparison with other studies, each mediator was also fitted alone.")
    return [step(Stage.ESTIMATION, *([each] if isinstance(each, str) else each)) for each in steps]


def shared_steps(recorded: Recorded) -> list[Step]:
    """How b allowed for the signal that the brain shares."""
    sentences: list[list[Part]] = []
    if recorded.regions > recorded.named:
        others = Span.of(recorded.regions - recorded.named)
        sentences.append(["The model of b also held fixed the recorded regions that were not named (", others, ")."])
    if recorded.has_whole_brain:
        sentences.append(["To allow for what the brain shares, that model held fixed the mean of its typical voxels."])
    if recorded.has_typical:
        sentences.append(
            [
                "To allow for what the regions share, the b of a typical one was taken off each b (Wang et al., 2017), "
                f"and {percent(UNEQUAL)} of it was added to each error."
            ]
        )
    if recorded.unseen:
        doubt = Span.of(recorded.unseen)
        sentences.append(["Each b's error allowed for a bias of ", doubt, " from unseen artefacts such as breathing."])
    return [step(Stage.ESTIMATION, *parts) for parts in sentences]


def sample_sentences(is_joint: bool, is_serial: bool, fdr: float) -> list[str]:
    """How one sample's own b were fitted, and its pathways tested."""
    solver = "Each mediator's effect on the outcome (b) was estimated with all the others held fixed."
    if not is_joint:
        solver = (
            "As the mediators were too many for one model, each one's effect on the outcome (b) was estimated in "
            "turn, in a linear mixed model with the others as random effects and the clearest of them as fixed effects."
        )
    return [
        *(["For b, each run was whitened with the typical spectrum of its signals."] if is_serial else []),
        solver,
        "A pathway was called detected if both a and b differed from zero in all the data, at a false discovery rate "
        f"of {percent(fdr)} (AdaFilter, with a quarter added to its number of tests; Wang et al., 2022); its 95% "
        "interval came from the distribution of the product. The total, direct and indirect effects had t intervals.",
    ]


def cohort_sentences(families: int | None, fdr: float, lends: bool, are_unequal: bool) -> list[str]:
    """``lends`` says that the mediators were too many for a subject's own rows."""
    clusters = f", with the {counted(families, 'family', 'families')} as clusters" if families else ""
    solver = "Each subject's b was fitted to their own data, with the other mediators held fixed."
    if lends:
        solver = (
            "Where the mediators took over a third of a subject's degrees of freedom, the outcome's strongest "
            "predictors "
            "were fitted in each subject, and the others held fixed at the cohort's coefficients (Chernozhukov et al., "
            "2018)."
        )
    return [
        f"All subjects' effects were put on one scale, the root mean square of their standard deviations. {solver}",
        "The mean of the subjects' own products ab, which includes any covariance of a and b, was tested with robust "
        f"standard errors (Bell & McCaffrey, 2002){clusters}. It was called detected at a false discovery rate of "
        f"{percent(fdr)} over all pathways (Benjamini & Hochberg, 1995).",
        *["Subjects whose errors had over twice the usual variance counted less."] * are_unequal,
    ]


def hypothesis_sentences(hypotheses: Sequence[Hypothesis], fdr: float) -> list[str]:
    stated = listed((each.expression for each in hypotheses), 20)
    sentences = [
        f"We tested {counted(len(hypotheses), 'named hypothesis', 'named hypotheses')} ({stated}) with all other "
        f"mediators in the model, at a false discovery rate of {percent(fdr)} among these tests alone (Benjamini & "
        "Hochberg, 1995)."
    ]
    if any(each.is_chain for each in hypotheses):
        sentences.append(
            "A chain's effect was the product of its links, each of which had to differ from zero. A link between two "
            "mediators was fitted given the treatment and all other mediators. The order of a chain was assumed."
        )
    return sentences


def label_sentence(column: str, labels: list[str], fdr: float) -> str:
    return (
        f"Each of {joined(labels[1:])} in {column} was compared with {labels[0]}, with one b for all. Each mediator "
        f"had one overall test of these pathways (Hotelling's), at a false discovery rate of {percent(fdr)}."
    )


def pairs_sentence(is_network: bool) -> str:
    return (
        f"The change in b was {'' if is_network else 'also '}fitted pair by pair (McLaren et al., 2012), with no other "
        "region held fixed, but with any shared signal and its products with the moderator. A pair's test was of "
        "the mean of its two slopes."
    )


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

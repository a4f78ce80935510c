"""Steps that both runs and tables have. Results of earlier formats are described by them too."""

from collections import Counter
from collections.abc import Iterable, Sequence

from fmri_mediation.errors import counted, joined
from fmri_mediation.record.facts import Description, Unit
from fmri_mediation.record.steps import Count, Part, Span, Stage, Step, step
from fmri_mediation.series import Band

_MOST_NAMED = 40
_CENSORED_FOR = {
    "filled": "that held only zeros or repeated another",
    "start-up": "before the signal had settled",
    "spike": "at spikes in the mediators",
    "outlier": "as outliers",
    "motion": "for head motion",
    "listed outlier": "as listed with the data",
    "listed": "as listed with the data",
    "missing value": "for missing values",
    "wild value": "for a wild value",
    "not chosen": "as not among those chosen",
}

#: How those were found that no one had listed.
_RULES = {
    "start-up": "A run's first frames were censored for as long as the signals as a whole lay far from their level.",
    "spike": "A spike was a frame that jumped from both neighbours with three times the usual energy, and p < 0.0001.",
    "wild value": (
        "A value was wild if it lay ten times as far from its median as any other, or twice as far and was a code such "
        "as 999."
    ),
}


def _with_tr(trs: Iterable[float | None]) -> list[Part]:
    known = [tr for tr in trs if tr]
    return [" (TR ", Span.of(*known), " s)"] if known else []


def runs_step(frames: Sequence[int], trs: Iterable[float | None]) -> Step:
    runs = Count(noun="run", total=len(frames))
    return step(Stage.DATA, "We analysed ", runs, " of ", Span.of(*frames), " frames", *_with_tr(trs), ".")


def rows_step(lengths: Sequence[int], trs: Iterable[float | None], about: Description) -> Step:
    """For a table. ``lengths`` are those of its runs."""
    rows = Count(noun=about.row_word, total=sum(lengths))
    in_runs: list[Part] = [" in ", Count(noun="run", total=len(lengths))] if about.unit == "frame" else []
    roles = f", with {about.treatment} as the treatment and {about.outcome} as the outcome."
    return step(Stage.DATA, "The data were ", rows, *in_runs, *_with_tr(trs), roles)


def filter_steps(bands: Iterable[Band | None]) -> list[Step]:
    """One for each kind of filter that the runs had passed."""
    kinds: dict[str, list[Band]] = {}
    for band in filter(None, bands):
        kinds.setdefault("band" if band.low and band.high else "high" if band.low else "low", []).append(band)
    steps = []
    for kind, alike in kinds.items():
        low, high = Span.of(*(band.low for band in alike)), Span.of(*(band.high for band in alike))
        cut_offs: dict[str, list[Part]] = {"band": [low, " and ", high], "high": [low], "low": [high]}
        steps.append(step(Stage.CLEANING, f"The series had been {kind}-pass filtered at ", *cut_offs[kind], " Hz."))
    return steps


def censoring_steps(unit: Unit, reasons: Counter[str]) -> list[Step]:
    """``reasons`` counts the censored rows."""
    in_words: Counter[str] = Counter()
    for reason, count in reasons.items():
        in_words[_CENSORED_FOR.get(reason, reason)] += count
    censored = Count(noun=unit, total=reasons.total(), reasons=in_words)
    rules = [step(Stage.RULES, rule) for reason, rule in _RULES.items() if reason in reasons]
    return [step(Stage.CLEANING, "We censored ", censored, "."), *rules] if reasons else []


def outcome_step(about: Description) -> Step:
    """For task runs."""
    if about.is_network:
        return step(Stage.VARIABLES, "Each mediator was the outcome in turn, with all the others as its mediators.")
    if about.unit == "trial":
        return step(Stage.VARIABLES, f"The outcome was each trial's {about.outcome}.")
    parts: list[Part] = ["The outcome was the mean of " if about.has_maps else "The outcome was the series of "]
    parts.append(f"a sphere of radius {about.outcome_radius:g} mm" if about.outcome_radius else "the region")
    if not about.outcome.startswith("("):  # a sphere without a name is called after its centre
        parts.append(f" in {about.outcome}" if about.outcome_radius else f" {about.outcome}")
    if about.outcome_centre:
        x, y, z = (Span.of(round(value)) for value in about.outcome_centre)
        parts += [f", centred at {'MNI ' if about.mni else ''}coordinates (", x, ", ", y, ", ", z, ")"]
    if about.outcome_locations:
        parts += [", with ", Span.of(about.outcome_locations), f" {about.location}s in the brain mask"]
    return step(Stage.VARIABLES, *parts, ".")


def mediators_step(count: int, noun: str, origin: str = "", names: Sequence[str] = ()) -> Step:
    """``origin`` is a clause such as " of the atlas X". Many ``names`` are left to the table of findings."""
    if names:
        origin += f": {joined(names)}" if len(names) <= _MOST_NAMED else f", such as {joined(names[:3])}"
    if count == 1:
        return step(Stage.VARIABLES, f"The mediator was {counted(count, noun)}{origin}.")
    return step(Stage.VARIABLES, "The mediators were ", Span.of(count), f" {noun}s{origin}.")

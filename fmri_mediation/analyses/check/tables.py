"""The tables of ``check``: each leading pathway in each variant, and the tests of the model's assumptions."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.analyses.check.assumptions import assumptions_table
from fmri_mediation.analyses.check.repeat import Repeated, Repeater, Variant
from fmri_mediation.analyses.check.variants import Choices, as_moderator, choices_of
from fmri_mediation.arrays import Array
from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.imaging.maps import MemoryImage
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Addition
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.results.data import Added, ResultData
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.levels import last_rows, leading_by_level
from fmri_mediation.results.robustness import UNMERGED, UNTRIED, best_matches, keeps_size
from fmri_mediation.results.view import ARROW, View
from fmri_mediation.settings import Settings

ORIGINAL = "as analysed"
#: A repeat gives the stored ab within this share, which is far more than rounding and far less than matters.
_SAME_ESTIMATE = 1e-3
_ASSUMPTIONS = {
    "reversed_p": "with outcome and mediator exchanged",
    "interaction_p": "with the treatment as its moderator",
    "control_p": "with another subject's outcome in place of each one's own",
}


def check_tables(
    result: ResultData, sources: dict[str, ResultData], settings: Settings, save: bool, clock: Clock
) -> Added:
    """``sources`` are the results that this one rests on. With ``save``, the result's own cache is used."""
    view = result.view
    if view.leading.empty:
        raise InputError(f"{view.record.title}: Pathway Lasso selected no pathway, so there is nothing to check.")
    with TemporaryDirectory(prefix="fmri-mediation-") as scratch:
        root = Destination.of_stored(result.folder.absolute()).root if save and result.folder else Path(scratch)
        repeater = Repeater(result, sources, settings, root / layout.CACHE, clock)
        unchanged = Variant({}, examined=[] if view.is_network else view.leading["mediator"].tolist())
        choices = choices_of(view, repeater.settings, repeater.recorded)
        moderated = [] if view.is_network else [Variant(as_moderator(view, repeater.settings))]
        with closing(repeater.repeats([unchanged, *moderated, *map(Variant, choices.changes.values())])) as repeats:
            return _check(view, choices, repeats, clock)


def _check(view: View, choices: Choices, repeats: Iterator[Callable[[], Repeated]], clock: Clock) -> Added:
    """The first of the ``repeats`` changes nothing. For one outcome, the next has the treatment as its moderator."""
    variants, untried = choices.changes, choices.untried
    clock.tell("The reversed model and the interaction")
    again = next(repeats)()
    of_assumptions = {} if view.is_network else {"direction": assumptions_table(again, next(repeats), view, untried)}
    leaders = {}
    by_level = _level_rows(ORIGINAL, view, view)
    rows = [_rows(ORIGINAL, view, view)]
    notes = [f"In the check, {failure}" for failure in again.failures]
    repeated_ab = _rows(ORIGINAL, view, again.result.view)["ab"]
    if not np.allclose(repeated_ab, rows[0]["ab"], rtol=_SAME_ESTIMATE):
        notes.append(
            f"Repeated with no change, the analysis gives ab = {_sizes(repeated_ab)} and not "
            f"{_sizes(rows[0]['ab'])}, as its data or this release differ. The variants differ by that "
            "too. Run the analysis again."
        )
    for done, (name, changes) in enumerate(variants.items()):
        clock.tell(f"Repeating with {name}", done, len(variants))
        try:
            repeated = next(repeats)()
        except InputError as error:
            untried[name] = str(error)
            continue
        notes += [f"In the check with {name}, {failure}" for failure in repeated.failures]
        rows.append(_rows(name, view, repeated.result.view))
        by_level += _level_rows(name, view, repeated.result.view)
        if view.is_network and repeated.result.record.components_fingerprint == view.record.components_fingerprint:
            leaders[name] = repeated.result.view.regions.index[0]
        if changes.get("components", np.inf) < view.record.mediators:
            rows[-1]["merged"] = rows[-1]["map_match"] < UNMERGED
    if len(rows) == 1:
        raise InputError(f"{view.record.title}: no variant could be run. {list(untried.values())[-1]}")
    table = pd.concat(rows, ignore_index=True)
    original_ab = table["mediator"].map(rows[0].set_index("mediator")["ab"])
    table["keeps_size"] = keeps_size(original_ab.to_numpy(), table["ab"].to_numpy(), table["map_match"].to_numpy())
    steps = _steps(table["variant"].unique()[1:].tolist(), list(variants.values()), of_assumptions, view)
    told = [Note("check", text) for text in notes + _leader_notes(view, leaders)]
    told += [Note(UNTRIED, f"Not tried: {name} ({cause.rstrip('.')}).") for name, cause in untried.items()]
    addition = Addition(steps=steps, notes=told)
    tables = {"checks": table} | of_assumptions
    return tables | ({"level_checks": pd.concat(by_level, ignore_index=True)} if by_level else {}), addition


def _sizes(effects: pd.Series) -> str:
    return listed(f"{effect:.3g}" for effect in effects)


def _level_rows(name: str, original: View, variant: View) -> list[pd.DataFrame]:
    """The leading differences between levels, and overall tests of labels. A variant with other maps has none."""
    has_own_maps = original.record.mediator_source == "CanICA"
    if has_own_maps and original.record.components_fingerprint != variant.record.components_fingerprint:
        return []
    columns = ["mediator", "level", "a", "b", "ab", "ci_low", "ci_high", "q", "q_a", "q_b"]
    rows = []
    for table in filter(variant.has, ("labels", "moderation")):
        tests = last_rows(variant.table(table))
        leading = tests[tests["mediator"].isin(leading_by_level(original, table))]
        rows.append(leading.assign(variant=name)[["variant", *columns]])
    return rows


def _leader_notes(view: View, leaders: dict[str, str]) -> list[str]:
    """``leaders`` gives the region with the largest direct effect in each variant of a network."""
    if not leaders:
        return []
    own = view.regions.index[0]
    others = joined(f"with {name} it is {leader}" for name, leader in leaders.items() if leader != own)
    count = list(leaders.values()).count(own)
    return [
        f"{own} has the largest direct effect in {count} of {len(leaders)} variants{'; ' if others else ''}{others}."
    ]


def _matches(original: View, variant: View) -> tuple[list[str], Array]:
    """The variant's mediator for each leading one, and how alike their maps are."""
    maps = variant.images.get(layout.COMPONENTS)
    is_same = original.record.components_fingerprint == variant.record.components_fingerprint
    if is_same or original.record.mediator_source != "CanICA" or not isinstance(maps, MemoryImage):
        return original.leading["mediator"].tolist(), np.ones(len(original.leading))
    ends = [original.leading.index.tolist()]
    if original.is_network:
        regions = pd.Index(original.table("regions")["region"])
        ends = [regions.get_indexer(original.leading[end]).tolist() for end in ("source", "outcome")]
    stored = original.images[layout.COMPONENTS]
    places, matches = zip(
        *(best_matches(stored.maps(end)[:, maps.space.chosen], maps.values) for end in ends), strict=True
    )
    return [ARROW.join(maps.names[place] for place in each) for each in zip(*places, strict=True)], np.min(
        matches, axis=0
    )


def _rows(name: str, original: View, variant: View) -> pd.DataFrame:
    matched, match = _matches(original, variant)
    found = variant.mediators.set_index("mediator").reindex(matched)
    columns = {column: found[column].to_numpy(dtype=float) for column in ("ab", "ci_low", "ci_high")}
    labels = {"variant": name, "mediator": original.leading["mediator"].to_numpy()}
    return pd.DataFrame(
        labels
        | columns
        | {"detected": found["is_found"].eq(True).to_numpy(), "map_match": match, "matched": matched, "merged": False}
    )


def _steps(
    variants: list[str], changes: list[dict[str, Any]], of_assumptions: dict[str, pd.DataFrame], view: View
) -> list[Step]:
    has_own_maps = view.record.mediator_source == "CanICA"
    matching = ", matching components by the correlation of their maps" if has_own_maps else ""
    words = {"outlier_sd": "{:g} standard deviations for outliers", "scrub": "{:g} mm for motion"}
    limits = joined(words[name].format(value) for each in changes for name, value in each.items() if name in words)
    sentences = [
        f"To check the leading pathways, we repeated the analysis with {joined(variants)}{matching}. Censoring was at "
        f"{limits}. A pathway was called fragile if it lost over half of its size in any variant."
    ]
    for table in of_assumptions.values():
        made = [words for column, words in _ASSUMPTIONS.items() if column in table and table[column].notna().any()]
        sentences += [f"We also fitted each {joined(made)}."] if made else []
    return [step(Stage.TESTS, sentence) for sentence in sentences]

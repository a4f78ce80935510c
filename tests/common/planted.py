"""One study with a known truth, into which each artefact is planted in turn.

    load ─▶ source ─▶ relay ─▶ target        load ─▶ decoy
              ├──────────────▶ target        load ─▶ bystander
              └─▶ bystander

The decoy and the bystander follow the task and drive nothing, and the load has no direct effect. Each artefact would
make one of them seem to drive the relay and the target. ``control`` is a second outcome, which no artefact reaches.
The source's b is larger in patients, and in one context. A ``gated`` region has a b only there, which is weak enough to
show pair by pair. Some artefacts come with that context too. Where a region grows more variable, it is a ``steady``
one, which drives the outcomes alike in both.
"""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.design.hrf import event_responses
from fmri_mediation.noise.domain import to_frequency, to_time
from fmri_mediation.noise.filters import frequencies

TR, TRIALS, SECONDS_APART = 1.0, 48, 12
FRAMES = TRIALS * SECONDS_APART + 24
TIMES = TR * np.arange(FRAMES)
MEDIATORS = ["source", "relay", "decoy", "bystander"]
#: The regions that an artefact ties together.
TIED = ["decoy", "relay", "target"]
#: Under ``twins``, each family's b of the decoy. Six such values do not show that their mean is other than zero.
_BY_FAMILY = [0.6, 0.6, 0.6, 0.1, 0.6, -0.3]
#: Under ``shared signal``, so many more regions are recorded, from which it can be measured.
_FURTHER_REGIONS = 10


@dataclass(frozen=True)
class Artefact:
    """``within_people`` marks those that one subject's own tests must withstand too."""

    name: str
    people: int = 12
    within_people: bool = False


ARTEFACTS = [
    Artefact("late response", within_people=True),
    Artefact("breathing", within_people=True),
    Artefact("scanner noise"),
    Artefact("shared signal", within_people=True),
    Artefact("shared fast noise"),
    Artefact("time on task", people=16, within_people=True),
    Artefact("twins", people=4 * len(_BY_FAMILY)),
    Artefact("outlier", within_people=True),
    Artefact("people differ"),
    Artefact("missing region", people=16),
    Artefact("more variable"),
    Artefact("growing shared signal"),
]


def participants(artefact):
    people = np.arange(artefact.people)
    families = people // 4 if artefact.name == "twins" else people
    groups = np.where(families % 2, "patient", "control")
    return pd.DataFrame({"participant_id": [f"sub-{each:02d}" for each in people], "family": families, "group": groups})


def events_of(person):
    rng = np.random.default_rng([person, 0])
    cells = rng.permutation(np.arange(TRIALS) % 6)
    return pd.DataFrame(
        {
            "onset": 6.0 + SECONDS_APART * np.arange(TRIALS),
            "duration": 2.0,
            "trial_type": np.array(["a_low", "b_high", "c_medium"])[cells % 3],
            "load": np.array(["a_low", "b_high", "c_medium"])[cells % 3],
            "context": np.array(["calm", "threat"])[cells // 3],
            "rt": rng.uniform(1, 3, TRIALS).round(1),
        }
    )


def coupled(own, artefact, person, in_context=0.0):
    """Each region's own activity, passed on along the arrows. ``in_context`` is how far each row is under threat."""
    family, group = participants(artefact).loc[person, ["family", "group"]]
    b = 0.4 + 0.8 * (group == "patient") + 0.4 * in_context
    drive = 0.7
    of_decoy = _BY_FAMILY[family] if artefact.name == "twins" else 0.0
    if artefact.name == "people differ":
        drive = 3.0 * (person // 2 % 2)
        b = b * (1 + 0.2 * drive)
    source, decoy = own["source"], own["decoy"]
    relay = own["relay"] + (0.4 + 0.3 * drive) * source + of_decoy * decoy
    return own.assign(
        relay=relay,
        bystander=own["bystander"] + drive * source,
        target=own["target"] + b * source + 0.5 * relay + of_decoy * decoy,
        control=own["control"] + 0.5 * relay,
    )


def with_gated(values, own, in_context):
    return values.assign(gated=own, target=values["target"] + 0.8 * np.asarray(in_context) * own)


def _within(rng, low_hz, high_hz, columns):
    hertz = frequencies(FRAMES, TR)
    spectra = to_frequency(rng.standard_normal((FRAMES, columns)), serial=True)
    values = to_time(spectra * ((low_hz <= hertz) & (hertz <= high_hz))[:, None], serial=True)
    return values / values.std(axis=0)


def _responses(onsets, seconds):
    responses = event_responses(np.asarray(onsets), np.broadcast_to(seconds, TRIALS), TIMES, "spm")
    return responses / event_responses(np.array([6.0]), np.array([2.0]), TIMES, "spm").max()


def _own_activity(noise, to_load):
    own = pd.DataFrame(noise, columns=[*MEDIATORS, "target", "control"])
    own[["source", "decoy", "bystander"]] += 2.0 * np.asarray(to_load)[:, None]
    return own


def _load(events):
    return events["load"].map({"a_low": 0.0, "b_high": 1.0, "c_medium": 0.5})


def run_of(artefact, person):
    """One person's region series and events."""
    rng, events = np.random.default_rng([person, 1]), events_of(person)
    responses = _responses(events["onset"], 2.0)
    in_context = np.repeat(events["context"] == "threat", SECONDS_APART).reset_index(drop=True)
    in_context = in_context.reindex(np.arange(FRAMES) - 6, fill_value=False).to_numpy(dtype=float)
    series = coupled(_own_activity(_within(rng, 0, 0.16, 6), responses @ _load(events)), artefact, person, in_context)
    series += (1.0 if artefact.name == "scanner noise" else 0.3) * rng.standard_normal(series.shape)
    series = with_gated(series, _within(np.random.default_rng([person, 3]), 0, 0.16, 1)[:, 0], in_context)
    shared = np.zeros(FRAMES)
    match artefact.name:
        case "late response":
            shared = 6 * _responses(events["onset"] + 2, 2.0).sum(axis=1)
        case "late under threat":
            shared = 6 * _responses(events["onset"] + 2, 2.0) @ (events["context"] == "threat")
        case "breathing":
            shared = 1.5 * np.sin(2 * np.pi * np.cumsum(rng.normal(0.3, 0.02, FRAMES)) * TR)
        case "shared fast noise":  # only where scanner noise is measured, so that the correction takes out too much
            shared = 0.45 * _within(rng, 0.4, 0.5, 1)[:, 0]
        case "shared signal" | "growing shared signal":
            series = series.join(pd.DataFrame(_within(rng, 0, 0.16, _FURTHER_REGIONS)).add_prefix("other"))
            size = 1 + in_context[:, None] if artefact.name.startswith("growing") else 1.5
            series += size * _within(rng, 0, 0.16, 1)
        case "more variable":
            passed_on, private = _within(rng, 0, 0.16, 2).T
            series[["target", "control"]] += 0.7 * passed_on[:, None]
            series["steady"] = passed_on + 1.5 * in_context * private + 0.3 * rng.standard_normal(FRAMES)
        case "outlier":
            shared[rng.integers(50, FRAMES - 50)] = 300
        case "missing region" if person < artefact.people // 2:
            series = series.drop(columns="source")
    series[TIED] += shared[:, None]
    return series, events


def rated_run(artefact, person):
    """Series and events in which the outcomes are ratings. Slow trials get a higher one, and keep two regions busy."""
    rng, events = np.random.default_rng([person, 1]), events_of(person)
    own = _own_activity(rng.standard_normal((TRIALS, 6)), _load(events))
    sizes = coupled(own, artefact, person, events["context"] == "threat")
    sizes = with_gated(sizes, np.random.default_rng([person, 3]).standard_normal(TRIALS), events["context"] == "threat")
    brief, lasting = _responses(events["onset"], 2.0), _responses(events["onset"], events["rt"])
    series = pd.DataFrame(
        {name: lasting @ (sizes[name] + 5) if name in TIED else brief @ sizes[name] for name in MEDIATORS}
    )
    ratings = {"target": sizes["target"] + 2 * events["rt"], "control": sizes["control"]}
    series += 0.02 * rng.standard_normal(series.shape)
    return series.assign(gated=brief @ sizes["gated"]), events.assign(**ratings)


def write_runs(folder, artefact):
    for person, label in enumerate(participants(artefact)["participant_id"]):
        (func := folder / label / "func").mkdir(parents=True)
        series, events = (rated_run if artefact.name == "time on task" else run_of)(artefact, person)
        series.to_csv(func / f"{label}_task-load_timeseries.tsv", sep="\t", index=False)
        events.to_csv(func / f"{label}_task-load_events.tsv", sep="\t", index=False)
    (folder / "task-load_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
    participants(artefact).to_csv(folder / "participants.tsv", sep="\t", index=False)
    return folder


def trials_of(artefact):
    """Everyone's responses, one row a trial, as a user has them who has fitted each trial already."""
    tables = []
    for person, row in participants(artefact).iterrows():
        rng, load = np.random.default_rng([person, 2]), _load(events_of(person))
        table = coupled(_own_activity(rng.standard_normal((TRIALS, 6)), load), artefact, person)
        match artefact.name:
            case "outlier":
                table.loc[rng.integers(TRIALS), TIED] += 300
            case "shared signal":
                table["everywhere"] = rng.standard_normal(TRIALS)
                table["target"] += table["everywhere"]
            case "people differ":
                table[TIED] += 5.0 * person
            case "missing region" if person < artefact.people // 2:
                table["decoy"] = np.nan
        tables.append(table.assign(load=load, **row))
    return pd.concat(tables, ignore_index=True)

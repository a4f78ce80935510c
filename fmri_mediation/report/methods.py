"""A methods paragraph that is ready to paste, written from what the result says was done."""

import re
from collections import Counter
from collections.abc import Iterable

from fmri_mediation.errors import counted, joined, listed
from fmri_mediation.report.view import View
from fmri_mediation.report.wording import place, signed, verb
from fmri_mediation.results.provenance import NAME

_HRF_NAMES = {"spm": "SPM's", "glover": "Glover's"}
_CENSORED_FOR = {
    "start-up": "before the signal had settled",
    "spike": "at spikes in the mediators",
    "outlier": "as outliers",
    "motion": "for head motion",
    "listed outlier": "as listed with the data",
    "listed": "as listed with the data",
    "missing value": "for missing values",
}
_MOTION = re.compile(r"(trans|rot)_[xyz]")
#: Nuisance terms that come in sets, by the pattern of their names.
_KINDS_OF_TERM = {
    r"condition .*|events with .*": "the responses to other conditions",
    r".* less .*": "the differences between the conditions of each side of the contrast",
    r"cosine\d+": "fMRIPrep's cosines for drift",
    r"denoising .*": "the regressors that the data had been denoised with",
    r"global signal": "the global signal",
}


def paragraph(view: View) -> str:
    facts = view.facts
    steps = _scans(view) if view.is_from_scans else _table(view)
    steps += _censoring(view) + _outcome(view) + _mediators(view) + _trials(view)
    if view.is_group and facts.get("estimation_steps"):
        first, *others = facts["estimation_steps"]
        steps += [f"In each subject, {first[0].lower()}{first[1:]}", *others]
    steps += facts["model_steps"]
    if facts.get("binary_outcome"):
        steps.append("The outcome had two values, and was fitted by a linear probability model.")
    if "confounding_r2" in view.findings and view.findings["confounding_r2"].notna().any():
        steps.append("Sensitivity to hidden confounding is given as a robustness value (Cinelli & Hazlett, 2020).")
    steps += _voxelwise(view) + facts.get("check_steps", []) + facts.get("power_steps", [])
    seed = f", with the random seed {view.settings['seed']}" if view.settings.get("seed") is not None else ""
    steps.append(f"The software was {NAME} {facts['versions'][NAME]}{seed}.")
    return " ".join(steps)


def _range(values: Iterable[float]) -> str:
    values = sorted(set(values))
    return f"{values[0]:,g}" if len(values) == 1 else f"{values[0]:,g} to {values[-1]:,g}"


def _who(view: View) -> str:
    """Such as " from 50 subjects (30 families)"."""
    if not view.is_group:
        return ""
    families = view.facts.get("families")
    related = f" in {counted(families, 'family', 'families')}" if families else ""
    return f" from {counted(len(view.facts['subjects']), 'subject')}{related}"


def _failures(view: View) -> list[str]:
    failed = len(view.facts.get("failed", ()))
    return [f"{counted(failed, 'further subject')} could not be analysed."] if failed else []


def _scans(view: View) -> list[str]:
    facts = view.facts
    settings = view.settings
    runs = facts["runs"]
    scans = facts.get("scans") or []
    frames = [run["rows"] for run in runs] if facts["unit"] == "frame" else [scan["frames"] for scan in scans]
    trs = [run["tr"] for run in (*runs, *scans) if run["tr"]]
    tr = f" (TR {_range(trs)} s)" if trs else ""
    steps = [f"We analysed {counted(len(runs), 'run')} of {_range(frames)} frames{tr}{_who(view)}.", *_failures(view)]
    response = f"{_HRF_NAMES[settings['hrf']]} haemodynamic response"
    if facts["unit"] == "trial":
        steps.append(f"The treatment was {_treatment(view)}. Events were convolved with {response}.")
    else:
        steps.append(f"The treatment was {_treatment(view)}, convolved with {response}.")
    if settings["onset_shift"]:
        steps.append(f"Onsets were shifted by {signed(format(settings['onset_shift'], 'g'))} s.")
    starts = [round(scan["start"], 3) for scan in scans]
    if any(starts):
        steps.append(f"The first frame was taken to lie at {_range(starts)} s on the events' clock.")
    return steps + _filter(view) + _nuisance(view)


def _treatment(view: View) -> str:
    weights = view.facts.get("contrast_weights")
    if view.settings.get("treatment"):
        centred = ", less its mean in the run" if view.facts["unit"] == "frame" else ""
        return f"each event's {view.treatment}{centred}"
    if not weights:
        return f"the contrast {view.treatment}"
    plus, minus = ([name for name, weight in weights.items() if weight * sign > 0] for sign in (1, -1))
    return f"the contrast of {joined(plus)} against {joined(minus) or 'all else'}"


def _filter(view: View) -> list[str]:
    band = next((run["band"] for run in view.facts["runs"] if run["band"]), None)
    if band is None:
        return []
    if band["low"] and band["high"]:
        return [f"The series had been band-pass filtered, from {band['low']:g} to {band['high']:g} Hz."]
    return [
        f"The series had been {'high' if band['low'] else 'low'}-pass filtered at {band['low'] or band['high']:g} Hz."
    ]


def _term_names(view: View) -> list[str]:
    facts = view.facts
    names = facts["nuisance"] if view.is_group else [name for run in facts["runs"] for name in run["nuisance"]]
    return list(dict.fromkeys(names))


def _nuisance(view: View) -> list[str]:
    settings = view.settings
    confounds = [name for scan in view.facts.get("scans") or [] for name in scan["confounds"]]
    is_by_trial = view.facts["unit"] == "trial"
    names = list(dict.fromkeys(confounds if is_by_trial else _term_names(view)))
    kinds = []
    if not any(name.startswith("cosine") for name in names):
        kinds.append(f"drift slower than {settings['high_pass']:g} s")
    if is_by_trial and settings["global_signal"]:
        names.append("global signal")
    if view.facts["format_version"] == 1 and settings.get("confounds_removed", settings["confounds"] != "none"):
        kinds.append(f"the confounds of the {settings['confounds']} strategy")
    if sum(bool(_MOTION.fullmatch(name)) for name in names) == 6:
        kinds.append("six motion estimates")
        names = [name for name in names if not _MOTION.fullmatch(name)]
    others = []
    for name in names:
        kind = next((kind for pattern, kind in _KINDS_OF_TERM.items() if re.fullmatch(pattern, name)), None)
        if kind:
            kinds.append(kind)
        elif not re.fullmatch(r"drift_\d+", name):
            others.append(name.removeprefix("covariate "))
    kinds = list(dict.fromkeys(kinds)) + (
        [f"the {verb(len(others), 'term', 'terms')} {listed(others, 30)}"] if others else []
    )
    where = (
        "held fixed in the model of the trials"
        if is_by_trial
        else "removed alike from treatment, mediators and outcome"
    )
    return [f"These nuisance terms were {where}: {'; '.join(kinds)}."]


def _table(view: View) -> list[str]:
    facts = view.facts
    runs = facts["runs"]
    if not runs:
        return [f"We combined the results of {counted(len(facts['subjects']), 'subject')}."]
    rows = counted(sum(run["rows"] for run in runs), "observation" if facts["unit"] == "row" else facts["unit"])
    in_runs = f" in {len(runs)} runs" if len(runs) > 1 and not view.is_group else ""
    trs = [run["tr"] for run in runs if run["tr"]]
    tr = f" (TR {_range(trs)} s)" if trs else ""
    steps = [
        f"We analysed {rows}{in_runs}{tr}{_who(view)}, with {view.treatment} as the treatment and {view.outcome} as "
        "the outcome.",
        *_failures(view),
    ]
    if facts.get("rows_left_out") and facts["unit"] != "frame":
        steps.append(f"A further {counted(facts['rows_left_out'], 'row')} lacked a value.")
    adjusted = list(view.settings.get("covariates") or [])
    if view.settings.get("global_signal"):
        adjusted.append("the global signal")
    if adjusted:
        steps.append(f"Treatment, mediators and outcome were all adjusted for {joined(adjusted)}.")
    return steps + facts.get("table_steps", []) + _filter(view)


def _censoring(view: View) -> list[str]:
    facts = view.facts
    counts = {facts["unit"]: sum((Counter(run["censored"]) for run in facts["runs"]), Counter())}
    if facts["unit"] == "trial" and view.has("frames"):
        counts["frame"] = Counter(view.table("frames")["reason"].dropna())
    steps = []
    for unit, reasons in counts.items():
        if reasons:
            parts = joined(f"{count:,} {_CENSORED_FOR.get(reason, reason)}" for reason, count in reasons.items())
            steps.append(f"We censored {counted(reasons.total(), unit)}: {parts}.")
    if view.is_from_scans and view.settings.get("scrub"):
        steps.append(f"The limit on framewise displacement was {view.settings['scrub']:g} mm.")
    return steps


def _outcome(view: View) -> list[str]:
    facts = view.facts
    if not view.is_from_scans:
        return []
    if facts["unit"] == "trial":
        return [f"The outcome was each trial's {view.outcome}."]
    space = "MNI " if facts["mni"] else ""
    at = "" if view.centre is None else f"{space}coordinates ({place(view.centre)})"
    if facts["mediator_source"] == "region series":
        return [f"The outcome was the series of {view.outcome}{f', at {at}' if at else ''}."]
    count = facts.get("outcome_locations")
    size = f" ({counted(count, 'grayordinate' if facts.get('on_surface') else 'voxel')})" if count else ""
    if facts.get("outcome_radius"):
        name = f", in {view.outcome}" if re.search(r"[A-Za-z]", view.outcome.removesuffix("mm")) else ""
        return [f"The outcome was the mean of a sphere of radius {facts['outcome_radius']:g} mm at {at}{name}{size}."]
    return [f"The outcome was the mean of the region {view.outcome}{size}{f', centred at {at}' if at else ''}."]


def _mediators(view: View) -> list[str]:
    source = view.facts["mediator_source"]
    count = len(view.mediators)
    chosen = ", chosen in advance" if view.settings.get("mediators") else ""
    were = f"The {verb(count, 'mediator was', 'mediators were')}"
    if source in ("table", "stored"):
        return [f"There {verb(count, 'was', 'were')} {counted(count, 'mediator')}."]
    if source == "region series":
        return [f"{were} the series of {counted(count, 'region')}{chosen}."]
    if source == "atlas":
        atlas = str(view.settings.get("atlas")).replace("\\", "/").rpartition("/")[2]
        steps = [
            f"{were} {counted(count, 'parcel')} of the atlas {atlas}{chosen}. Each was the mean of its voxels, or for "
            "overlapping maps their weight in a regression of each image on all maps."
        ]
    else:
        steps = [f"{were} {counted(count, 'independent component')}{chosen}, {_ica_origin(view)}."]
        steps += _ica_steps(view)
        steps.append("Their values came from a regression of each image on all maps (dual regression).")
    steps += _margin(view)
    if source != "atlas":
        steps.append("For display, maps were thresholded by a Gaussian and Gamma mixture at a posterior of 0.5.")
    if view.facts["mni"]:
        steps.append("Peaks were named from the Harvard-Oxford atlas (Desikan et al., 2006).")
    return steps


def _ica_origin(view: View) -> str:
    if view.facts["mediator_source"] == "MELODIC":
        return "from MELODIC (Beckmann & Smith, 2004)"
    members = view.settings.get("group_ica")
    data = f"the runs of {members.partition(' (')[0]}" if members else "these images"
    tool = ", as implemented in nilearn (Abraham et al., 2014)" if view.settings.get("ica") == "nilearn" else ""
    return f"found in {data} under the CanICA model (Varoquaux et al., 2010){tool}"


def _ica_steps(view: View) -> list[str]:
    settings = view.settings
    if view.facts["mediator_source"] != "CanICA":
        return []
    steps = []
    if settings["smoothing"] and not view.facts.get("on_surface"):
        steps.append(f"To find the maps, and only for that, the images were smoothed by {settings['smoothing']:g} mm.")
    if settings.get("ica") != "nilearn":
        steps.append(
            "Before the ICA, the global signal was removed and each location was scaled by its noise; after it, each "
            "map's peaks were regressed out of the other maps' backgrounds, to remove cross-talk."
        )
    if not settings["components"]:
        steps.append("The number of components was estimated from the eigenvalues.")
    return steps


def _margin(view: View) -> list[str]:
    margins = view.facts.get("outcome_margins") or [view.facts.get("outcome_margin")]
    if margins[0] is None or view.settings["recipe"] == "paper":
        return []
    steps = [f"The outcome region and a margin of {_range(margins)} mm around it were left out of the mediators."]
    own = view.mediators["ab"].isna() if view.is_group else view.mediators["overlaps_outcome"]
    if own.any():
        steps.append(
            f"{counted(int(own.sum()), 'map')} that held the outcome region's own signal or gave no estimate stayed "
            "out of the model."
        )
    return steps


def _voxelwise(view: View) -> list[str]:
    facts = view.facts.get("voxelwise")
    if not facts:
        return []
    if view.is_group:
        test = "in each subject, and the mean of their ab was tested by a t test"
        shuffling = "flips of the signs of the subjects' maps"
    else:
        test = "with the larger p-value of a and b as that of ab"
        shuffling = "permutations of the treatment's and of the outcome's residuals (Freedman & Lane, 1983)"
    steps = [
        f"Each of {facts['tested']:,} voxels was also fitted as the only mediator, by least squares, {test}, at a "
        "false discovery rate of 5% (Benjamini & Hochberg, 1995)."
    ]
    if facts["has_clusters"]:
        steps.append(
            f"Clusters of voxels with p < {facts['threshold']:g} were compared in size with the largest cluster in "
            f"each of {facts['permutations']:,} {shuffling}."
        )
    return steps


def _trials(view: View) -> list[str]:
    facts = view.facts
    if facts["unit"] != "trial" or not view.is_from_scans:
        return []
    trials = counted(sum(run["rows"] for run in facts["runs"]), "trial")
    steps = [
        f"The response of each mediator to each of {trials} was estimated by least squares "
        f"{view.settings['trial_model']} (Mumford et al., 2012), under a model of the noise's spectrum."
    ]
    if facts.get("trials_left_out"):
        steps.append(
            f"A further {counted(facts['trials_left_out'], 'trial')} that lacked a value were modelled, and then left "
            "out."
        )
    if view.settings.get("covariates"):
        steps.append(f"Trials were adjusted for {joined(view.settings['covariates'])}.")
    if facts.get("time_on_task"):
        steps.append(
            f"To rule out time on task, a pathway had to hold both when responses had their listed duration and when "
            f"they lasted as long as {facts['time_on_task']}."
        )
    return steps

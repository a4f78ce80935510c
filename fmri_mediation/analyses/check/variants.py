"""The other choices that a reviewer might have made."""

from dataclasses import dataclass, field
from typing import Any

from fmri_mediation.results.view import View
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE
from fmri_mediation.settings import Settings
from fmri_mediation.settings.options import SIGNAL_HZ

#: The numbers of components that are tried, as shares of the original.
_FEWER, _MORE = 0.6, 1.5
#: Stricter censoring: of rows in which the mediators lie this many SD out, and of frames that moved this many mm.
_OUTLIER_SD, _DISPLACEMENT = 2.5, 0.3
#: A limit that was set already is lowered to this share.
_STRICTER = 0.75
#: The signal band is narrowed to this share, which leaves less scanner noise and slow breathing in it.
_NARROWER = 2 / 3
_OTHER_HRF = {"spm": ("glover", "Glover's HRF"), "glover": ("spm", "SPM's HRF")}
_NO_GLOBAL, _NO_MOTION = "the global signal removed", "stricter censoring of motion"


@dataclass
class Choices:
    """By their names: the settings that each variant changes, and why each of the others cannot be tried."""

    changes: dict[str, dict[str, Any]] = field(default_factory=dict)
    untried: dict[str, str] = field(default_factory=dict)


def choices_of(view: View, settings: Settings, recorded: int) -> Choices:
    """``recorded`` counts the regions or columns that there are, named or not."""
    choices = _of_components(view, settings)
    variants, untried = choices.changes, choices.untried
    if settings.global_signal:
        variants["the global signal left in"] = {"global_signal": False}
    elif view.record.has_maps or recorded >= LEAST_REGIONS_TO_SHARE:
        variants[_NO_GLOBAL] = {"global_signal": True}
    else:
        untried[_NO_GLOBAL] = f"it takes {LEAST_REGIONS_TO_SHARE} regions to measure"
    variants["stricter censoring of outliers"] = {"outlier_sd": _stricter(settings.outlier_sd, _OUTLIER_SD)}
    if settings.robust:
        variants["least squares"] = {"robust": False}
    if settings.link == "logit":
        variants["a linear probability model"] = {"link": "identity"}
    if view.record.unit == "frame" and not settings.follows_paper:
        signal_hz = round(_NARROWER * settings.signal_hz, 3) or SIGNAL_HZ
        variants[f"b estimated under {signal_hz:g} Hz"] = {"signal_hz": signal_hz}
    if (view.record.subject_command or view.record.command) == "run":
        if cause := _why_no_motion(view, settings):
            untried[_NO_MOTION] = cause
        else:
            variants[_NO_MOTION] = {"scrub": _stricter(settings.scrub, _DISPLACEMENT)}
        hrf, name = _OTHER_HRF[settings.hrf]
        variants[name] = {"hrf": hrf}
    return choices


def _of_components(view: View, settings: Settings) -> Choices:
    source = "stored" if settings.maps else view.record.mediator_source
    count = view.record.mediators
    choices = Choices()
    own_ica = {"melodic": "none", "mediators": ()} if source == "CanICA" else {}
    if source == "CanICA" or settings.follows_paper:
        for seed in ((settings.seed + step) % 2**32 for step in (1, 2)):
            choices.changes[f"seed {seed}"] = own_ica | {"seed": seed}
    if source in ("MELODIC", "stored"):
        choices.untried["another ICA"] = "the maps were given"
    elif source == "CanICA" and settings.mediators:
        choices.untried["other numbers of components"] = "only some components were named"
    elif source == "CanICA":
        for components in sorted({max(round(share * count), 1) for share in (_FEWER, _MORE)} - {count}):
            choices.changes[f"{components} components"] = own_ica | {"components": components}
    return choices


def as_moderator(view: View, settings: Settings) -> dict[str, Any]:
    """The settings under which the treatment is its own moderator."""
    treatment = settings.treatment or (view.record.subject_settings or view.record.settings)["contrast"]
    return {"moderator": treatment, "recipe": "calibrated"}


def _stricter(limit: float | None, usual: float) -> float:
    return usual if limit is None else min(usual, _STRICTER * limit)


def _why_no_motion(view: View, settings: Settings) -> str | None:
    limit = _stricter(settings.scrub, _DISPLACEMENT)
    if view.has("frames") and view.table("frames")["displacement"].notna().any():
        return None if (view.table("frames")["displacement"] > limit).any() else f"no frame moved over {limit:g} mm"
    has_motion = not view.has("frames") and any("trans_x" in scan.confounds for scan in view.record.scans)
    return None if has_motion else "there are no estimates of motion"

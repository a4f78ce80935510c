"""The other choices that a reviewer might have made."""

from typing import Any

from fmri_mediation.readers.regions import LEAST_FOR_GLOBAL
from fmri_mediation.results.view import View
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


def variants_of(view: View, settings: Settings) -> dict[str, dict[str, Any]]:
    """The settings that each variant changes, by its name. A choice that could change nothing is not tried."""
    source = "stored" if settings.maps else view.record.mediator_source
    count = view.record.mediators
    variants: dict[str, dict[str, Any]] = {}
    own_ica = {"melodic": "none", "mediators": ()} if source == "CanICA" else {}
    if source == "CanICA" or settings.follows_paper:
        for seed in ((settings.seed + step) % 2**32 for step in (1, 2)):
            variants[f"seed {seed}"] = own_ica | {"seed": seed}
    if source == "CanICA" and not settings.mediators:
        for components in sorted({max(round(share * count), 1) for share in (_FEWER, _MORE)} - {count}):
            variants[f"{components} components"] = own_ica | {"components": components}
    if settings.global_signal:
        variants["the global signal left in"] = {"global_signal": False}
    elif view.record.has_maps or count >= LEAST_FOR_GLOBAL:
        variants["the global signal removed"] = {"global_signal": True}
    variants["stricter censoring of outliers"] = {"outlier_sd": _stricter(settings.outlier_sd, _OUTLIER_SD)}
    if settings.robust:
        variants["least squares"] = {"robust": False}
    if settings.link == "logit":
        variants["a linear probability model"] = {"link": "identity"}
    if view.record.unit == "frame" and not settings.follows_paper:
        signal_hz = round(_NARROWER * settings.signal_hz, 3) or SIGNAL_HZ
        variants[f"b estimated under {signal_hz:g} Hz"] = {"signal_hz": signal_hz}
    if (view.record.subject_command or view.record.command) == "run":
        if _has_motion(view, settings):
            variants["stricter censoring of motion"] = {"scrub": _stricter(settings.scrub, _DISPLACEMENT)}
        hrf, name = _OTHER_HRF[settings.hrf]
        variants[name] = {"hrf": hrf}
    return variants


def _stricter(limit: float | None, usual: float) -> float:
    return usual if limit is None else min(usual, _STRICTER * limit)


def _has_motion(view: View, settings: Settings) -> bool:
    if view.has("frames"):
        return bool((view.table("frames")["displacement"] > _stricter(settings.scrub, _DISPLACEMENT)).any())
    return any("trans_x" in scan.confounds for scan in view.record.scans)

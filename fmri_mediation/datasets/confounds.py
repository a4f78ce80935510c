"""Motion and other confounds, and which frames to censor."""

import json
import re
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.text import Table, read_numbers, read_table
from fmri_mediation.errors import InputError, listed, naming
from fmri_mediation.files import present, read_json
from fmri_mediation.names import choose
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Terms, all_kept, censor
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

NILEARN_STRATEGIES = ("simple", "scrubbing", "compcor")
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_SIX = "six motion estimates"
#: The same six in fMRIPrep before 1.2.
_OLD_MOTION = ("X", "Y", "Z", "RotX", "RotY", "RotZ")
_NOT_STEADY = re.compile(r"non_?steady_?state", re.IGNORECASE)
#: Rotations count as movement on a sphere of this radius, in mm (Power et al. 2012).
_HEAD_RADIUS = 50.0
#: A run is refused if it keeps less than this share of its frames.
_LEAST_KEPT = 0.25

#: Denoising of which nothing is known is taken to have used as many regressors as XCP-D's does.
_USUAL_REGRESSORS = 36


@dataclass(frozen=True)
class Confounds:
    """What is known of a run's artefacts.

    Attributes
    ----------
    regressors : Terms
    censored_for : array of str, shape (n,)
        As in ``Series``.
    motion : array of shape (n, 6), or None
        Translations in mm, and rotations in radians.
    global_signal : array of shape (n,), or None
    denoised_by : Terms or None
        What another program has regressed out of the run already, as ``design_file`` lists it.
    unlisted : int
        How many regressors it is taken to have used, if none are listed.
    """

    regressors: Terms
    censored_for: Array
    motion: Array | None = None
    global_signal: Array | None = None
    denoised_by: Terms | None = None
    design_file: Path | None = None
    unlisted: int = 0

    @classmethod
    def none(cls, frames: int) -> "Confounds":
        return cls(Terms.none(frames), all_kept(frames))

    @property
    def keep(self) -> Array:
        return self.censored_for == ""

    @property
    def cosines(self) -> int:
        """How many of the regressors remove drift themselves."""
        return sum(name.casefold().startswith("cosine") for name in self.regressors.names)

    @property
    def displacement(self) -> Array | None:
        """Framewise displacement in mm, shape (n,)."""
        if self.motion is None:
            return None
        steps = np.abs(np.diff(self.motion, axis=0, prepend=self.motion[:1]))
        return steps @ np.repeat([1.0, _HEAD_RADIUS], 3)

    def censor(self, frames: Array, reason: str) -> "Confounds":
        return replace(self, censored_for=censor(self.censored_for, frames, reason))

    def denoised_unseen(self, remedy: str, notes: list[Note]) -> "Confounds":
        text = (
            "These data were denoised, with regressors that we do not have. One subject's tests allow for "
            f"{_USUAL_REGRESSORS} of them, which may cost power. {remedy}"
        )
        notes.append(Note("unknown-denoising", text))
        return replace(self, unlisted=_USUAL_REGRESSORS)

    def scrubbed(self, limit: float | None, source: Source) -> "Confounds":
        """Also censor frames that moved over ``limit`` mm, and refuse a run that has too few left."""
        scrubbed = self
        if limit is not None:
            if self.displacement is None:
                raise InputError(f"{source}: there are no motion estimates to scrub by. Add them, or drop --scrub.")
            scrubbed = self.censor(self.displacement > limit, "motion")
        _require_frames(scrubbed.keep, source)
        return scrubbed


def _require_frames(keep: Array, source: Source) -> None:
    if keep.mean() < _LEAST_KEPT:
        raise InputError(
            f"{source}: nearly every frame is censored ({np.sum(~keep)} of {keep.size}). Raise --scrub, choose "
            "other --confounds, or leave the run out with --runs."
        )


def check_rows(path: Source, rows: int, frames: int) -> None:
    if rows != frames:
        raise InputError(f"{path}: {rows} rows, but the run has {frames} frames. Use the file made for this run.")


def read_hcp_motion(path: Path, frames: int, regress: bool, columns: tuple[str, ...]) -> Confounds:
    """HCP's motion file, whose rotations are in degrees. ``columns`` choose among fMRIPrep's names for its own."""
    values = read_numbers(path, 6)
    check_rows(path, len(values), frames)
    motion = np.column_stack([values[:, :3], np.deg2rad(values[:, 3:6])])
    changes = np.diff(motion, axis=0, prepend=motion[:1])
    known = dict(zip(MOTION, motion.T, strict=True))
    known |= {f"{name}_derivative1": change for name, change in zip(MOTION, changes.T, strict=True)}
    known |= {f"{name}_power2": column**2 for name, column in known.items()}
    chosen = list(MOTION) if regress else []
    if columns:
        with naming(path):
            chosen = choose(columns, list(known), "--confound-columns")
    return Confounds(
        Terms.of({name: known[name] for name in chosen}, frames, None if columns else _SIX), all_kept(frames), motion
    )


def read_confounds(path: Source, frames: int, settings: Settings, notes: list[Note]) -> Confounds:
    """An fMRIPrep table, or one like it. Frames before the steady state are censored under every strategy."""
    table = read_table(path, (MOTION[0], _OLD_MOTION[3], *settings.confound_columns), keep_gaps=True)
    check_rows(path, len(table), frames)
    notes += table.notes
    uses_nilearn = settings.confounds in NILEARN_STRATEGIES
    needs_motion = uses_nilearn or (settings.confounds == "motion" and not settings.confound_columns)
    confounds = replace(Confounds.none(frames), motion=_motion(table, needs_motion))
    confounds = confounds.censor(np.isin(np.arange(frames), table.put_back), "missing value")
    for column, name in enumerate(table.names):
        if _NOT_STEADY.match(name):
            confounds = confounds.censor(np.nan_to_num(table.numbers(column)) != 0, "start-up")
    if settings.global_signal and (column_found := table.find("global_signal", "GlobalSignal")) is not None:
        confounds = replace(confounds, global_signal=complete_column(table, column_found, confounds.keep))
    if uses_nilearn:
        confounds = _through_nilearn(table, settings.confounds, confounds)
    elif needs_motion and confounds.motion is not None:
        confounds = replace(confounds, regressors=Terms(confounds.motion, MOTION, (_SIX,)))
    with naming(path):
        names = choose(settings.confound_columns, table.names, "--confound-columns")
    chosen = {name: complete_column(table, table.column(name), confounds.keep) for name in names}
    new = {name: values for name, values in chosen.items() if name not in confounds.regressors.names}
    return replace(confounds, regressors=confounds.regressors + Terms.of(new, frames))


def _motion(table: Table, needed: bool) -> Array | None:
    if not needed and table.find(MOTION[0], _OLD_MOTION[3]) is None:
        return None
    if table.find(MOTION[0], _OLD_MOTION[3]) is None:
        raise InputError(
            f"{table.path}: no column {MOTION[0]!r} of motion estimates. Pass --confounds none, or choose "
            f"--confound-columns among {listed(table.names, 20)}."
        )
    motion = table.matrix([table.column(*names) for names in zip(MOTION, _OLD_MOTION, strict=True)])
    gaps = np.isnan(motion.sum(axis=1))
    gaps[table.put_back] = False
    if gaps.any():
        raise InputError(f"{table.path}, line {table.lines[gaps.argmax()]}: a motion estimate is missing. Fill it in.")
    return pd.DataFrame(motion).interpolate().to_numpy() if table.put_back else motion


def complete_column(table: Table, column: int, keep: Array) -> Array:
    """A column with no gap. Derivatives have no first value, and censored frames need none."""
    values = table.numbers(column)
    gaps = np.isnan(values) & keep
    if gaps[1:].any():
        line = table.lines[1 + gaps[1:].argmax()]
        raise InputError(f"{table.path}, line {line}: {table.names[column]} is missing. Fill it in, or leave it out.")
    return np.where(np.isnan(values), np.nanmean(values), values)


@contextmanager
def _folder_for_nilearn() -> Iterator[Path]:
    """nilearn finds a sidecar by replacing every "tsv" in the table's path, so this folder's path has none."""
    parent = next(each for each in (tempfile.gettempdir(), "/tmp") if "tsv" not in each)
    folder = Path(parent, uuid.uuid4().hex)
    folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder)


def _through_nilearn(table: Table, strategy: str, confounds: Confounds) -> Confounds:
    """nilearn reads only tidy files beside an image of fMRIPrep's naming, so it gets a tidy copy."""
    from nilearn.interfaces.fmriprep import load_confounds_strategy

    numeric = [column for column in range(len(table.names)) if table.is_numeric(column)]
    tidy = pd.DataFrame({table.names[column].casefold(): table.numbers(column) for column in numeric})
    sidecar = table.path.with_suffix(".json") if isinstance(table.path, Path) else None
    with _folder_for_nilearn() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about censoring, which is reported below
        stem = f"{folder}/sub-1_task-1_desc-"
        tidy.to_csv(f"{stem}confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
        Path(f"{stem}confounds_timeseries.json").write_text(
            json.dumps(read_json(sidecar) if sidecar and present(sidecar) else {})
        )
        Path(f"{stem}preproc_bold.nii.gz").touch()
        try:
            regressors, kept = load_confounds_strategy(f"{stem}preproc_bold.nii.gz", denoise_strategy=strategy)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"{table.path}: lacks what '{strategy}' needs ({cause}). Use --confounds motion."
            ) from error
    if kept is not None:
        confounds = confounds.censor(~np.isin(np.arange(len(table)), kept), "motion")
    _require_frames(confounds.keep, table.path)
    gaps = list(regressors.columns[regressors.isna().any()])
    if gaps:
        raise InputError(f"{table.path}: values are missing in {listed(gaps)}. Fill them, or use --confounds motion.")
    kind = f"the confounds of nilearn's {strategy} strategy"
    return replace(confounds, regressors=Terms(regressors.to_numpy(), tuple(regressors.columns), (kind,)))

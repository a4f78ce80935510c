"""The options as Python's keywords, typed for editors. ``options`` declares them, and a test holds the two together."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict

from fmri_mediation.settings.options import Recipe

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage
    from numpy import ndarray
    from pandas import DataFrame

File: TypeAlias = str | PathLike[str]
Names: TypeAlias = str | Sequence[str]
Table: TypeAlias = "File | DataFrame"
Image: TypeAlias = "File | SpatialImage"
Outcome: TypeAlias = "Image | tuple[float, float, float]"
OfRun: TypeAlias = "Table | Image | ndarray"
ByRun: TypeAlias = "OfRun | Sequence[OfRun] | Mapping[str, OfRun]"


class Masker(Protocol):
    def get_params(self) -> dict[str, Any]: ...


class StoredResult(Protocol):
    @property
    def folder(self) -> Path | None: ...


class PowerKeywords(TypedDict, total=False):
    report: bool


class _Cores(PowerKeywords, total=False):
    jobs: int | None


class CheckKeywords(_Cores, total=False):
    workers: int | Literal["auto"]
    scheduler: str
    cache_size: float


class _Testing(_Cores, total=False):
    out: File
    fdr: float
    hypothesis: Names
    missing: str | float | Sequence[str | float]
    categorical: Names
    screen: bool


class _People(TypedDict, total=False):
    participants: Table
    test: Names
    adjust: Names
    family: str | None


class GroupKeywords(_Testing, _People, total=False):
    task: str
    compare: Sequence[str]


class _Analysing(_Testing, total=False):
    treatment: str
    reference: str | float
    moderator: str
    covariates: Names
    radius: float
    only: Names
    surfaces: File | Sequence[File]
    mask: "Image | Masker"
    mni: bool
    tr: float
    mediators: Names
    atlas: "Image | Table | Masker | Mapping[str, Any]"
    melodic: Image
    maps: "File | StoredResult"
    patterns: "Image | Sequence[Image]"
    components: int | Literal["auto"]
    least_coverage: float
    smoothing: float
    band: Sequence[float] | None
    global_signal: bool
    outlier_sd: float
    recipe: Recipe
    link: Literal["identity", "logit"]
    robust: bool
    signal_hz: float
    seed: int
    bootstrap: int
    resamples: int
    overwrite: bool
    cache_size: float


class FitKeywords(_Analysing, _People, total=False):
    outcome: str
    run: str
    subject: str
    ignore: Names
    images: "Image | Sequence[Image]"
    voxelwise: bool
    permutations: int
    cluster_p: float


class RunKeywords(_Analysing, total=False):
    """But for ``subject``, ``contrast`` and ``outcome``, which decide the type that ``run`` returns."""

    data: ByRun
    name: Names
    task: str
    runs: Names
    raw: File
    seg: str
    space: str
    resolution: str | int
    cifti: bool
    ica: Literal["fast", "nilearn"]
    margin: float
    condition_column: str
    onset_shift: float
    dummy_scans: int
    hrf: Literal["spm", "glover"]
    check_timing: bool
    high_pass: float
    confounds: ByRun
    confound_columns: Names
    scrub: float
    trial_model: Literal["all", "separate"]
    time_on_task: str
    workers: int | Literal["auto"]
    scheduler: str

"""What a BIDS file's name says, and which other files apply to it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmri_mediation.files import read_json

#: Entities that tell versions of one run apart. All others tell runs apart.
VERSION_ENTITIES = (
    *("space", "cohort", "res", "den", "desc", "echo", "part", "hemi", "seg", "atlas", "stat"),
    *("variant", "hash", "feature", "setting"),
)
#: fMRIPrep before 1.2 put the suffix in the middle of its names.
_OLD_NAMES = (
    (r"_bold((?:_[a-z]+-[^_]+)*)_preproc(?=\.)", r"\1_desc-preproc_bold"),
    (r"_bold((?:_[a-z]+-[^_]+)*)_brainmask(?=\.)", r"\1_desc-brain_mask"),
    (r"_bold_confounds(?=\.)", r"_desc-confounds_timeseries"),
    (r"_bold((?:_[a-z]+-[^_.]+)+)(?=\.dtseries)", r"\1_bold"),
    (r"_desc-confounds_regressors(?=\.)", r"_desc-confounds_timeseries"),
    (r"\+(orig|tlrc)(?=\.HEAD)", ""),  # AFNI's name for a view
)


@dataclass(frozen=True)
class BidsFile:
    """``sub-01_task-x_bold.nii.gz`` has the entities sub and task, the suffix bold and the extension .nii.gz."""

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def parse(cls, path: Path) -> "BidsFile":
        name = path.name
        for old, new in _OLD_NAMES:
            name = re.sub(old, new, name)
        front, _, last = name.rpartition("_")
        suffix, dot, extension = last.partition(".")
        entities = dict(part.split("-", 1) for part in front.split("_") if "-" in part)
        return cls(path, entities, suffix, dot + extension)

    def _name_without(self, *keys: str) -> str:
        skipped = ("sub", "task", *VERSION_ENTITIES, *keys)
        return "_".join(f"{key}-{value}" for key, value in self.entities.items() if key not in skipped) or "run-1"

    @property
    def run(self) -> str:
        """The run's name, such as ses-2_run-1."""
        return self._name_without()

    @property
    def scan(self) -> str:
        """The same for every reconstruction of one acquisition, and for each of C-PAC's ways to clean it."""
        return self._name_without("rec", "reg", "filt")

    @property
    def version(self) -> str:
        """Such as space-T1w_desc-preproc, and "dense" for CIFTI."""
        parts = [f"{key}-{self.entities[key]}" for key in VERSION_ENTITIES if key in self.entities]
        return "_".join([*parts, "dense"] if self.is_dense else parts)

    @property
    def is_dense(self) -> bool:
        return self.extension == ".dtseries.nii"

    @property
    def parcellation(self) -> str | None:
        return self.entities.get("seg", self.entities.get("atlas"))

    def applies_to(self, data: "BidsFile", ignore: tuple[str, ...] = ()) -> bool:
        """BIDS inheritance: a file applies if it has no entity that the data file lacks. run-1 is run-01."""
        for key, value in self.entities.items():
            theirs = data.entities.get(key)
            same_number = key == "run" and theirs is not None and theirs.lstrip("0") == value.lstrip("0")
            if key not in ignore and theirs != value and not same_number:
                return False
        return True


def files_in(folder: Path, pattern: str = "*") -> list[BidsFile]:
    """A folder's files, without hidden ones such as those that macOS adds."""
    return [BidsFile.parse(path) for path in sorted(folder.glob(pattern)) if not path.name.startswith(".")]


def folders_above(file: BidsFile, tree: Path, roots: list[Path]) -> list[Path]:
    """The folders from the top of each root down to the level at which ``file`` lies in its own ``tree``."""
    parts = file.path.parent.relative_to(tree).parts
    return [root.joinpath(*parts[:depth]) for root in roots for depth in range(len(parts) + 1)]


def inherited(
    file: BidsFile, folders: list[Path], suffix: str, extensions: tuple[str, ...], ignore: tuple[str, ...] = ()
) -> list[Path]:
    """The files in these folders that apply to ``file``, from the most general to the most specific."""
    found = []
    for folder in folders:
        level = [each for each in files_in(folder, f"*{suffix}.*") if each.suffix == suffix]
        level = [each for each in level if each.extension in extensions and each.applies_to(file, ignore)]
        found += [each.path for each in sorted(level, key=lambda each: (len(each.entities), each.extension))]
    return found


def merged_sidecars(paths: list[Path]) -> dict[str, Any]:
    """The fields of JSON files, by lower-case name. Later files win."""
    return {key.strip().casefold(): value for path in paths for key, value in read_json(path).items()}

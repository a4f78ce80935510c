"""What made a result: written with it, and compared before it is replaced."""

import json
import platform
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.errors import InputError
from fmri_mediation.files import read_json
from fmri_mediation.record import layout
from fmri_mediation.settings.catalogue import recorded_defaults

FORMAT_VERSION = 3
NAME = "fmri-mediation"
_LIBRARIES = (NAME, "numpy", "scipy", "scikit-learn", "numba", "pandas", "nibabel", "nilearn", "matplotlib")
#: Data may move, so these folders are not compared.
_PLACES = ("data", "raw")

Record = dict[str, Any]


def comparable(value: Any) -> Any:
    """A setting's value for comparing. A path counts by its last name, as its content counts by its checksum."""
    if isinstance(value, list):
        return [comparable(item) for item in value] or None
    if isinstance(value, str) and Path(value).is_absolute():
        return Path(value).name
    return value


@dataclass(frozen=True)
class Identity:
    """The command, the settings that bear on its result, and the SHA-256 of each input."""

    command: str
    settings: dict[str, Any]
    inputs: dict[str, str]

    @classmethod
    def of(cls, record: Record) -> "Identity":
        return cls(command_of(record), record["settings"], record["inputs"])

    def differences(self, record: Record) -> list[str]:
        """How a stored provenance differs, in words. A setting that its release lacked had today's default."""
        if command_of(record) != self.command:
            return [f"they come from `{command_of(record)}`"]
        before = recorded_defaults(self.command) | record["settings"]
        changes = [
            f"{name} was {before[name]}, not {value}"
            for name, value in self.settings.items()
            if name in before and name not in _PLACES and comparable(before[name]) != comparable(value)
        ]
        ours = {(Path(path).name, digest) for path, digest in self.inputs.items()}
        theirs = {(Path(path).name, digest) for path, digest in record["inputs"].items()}
        if record["format_version"] < FORMAT_VERSION:
            # A later release may read more of the files beside the data. That alone is no change.
            known = {name for name, _ in theirs}
            ours = {(name, digest) for name, digest in ours if name in known or ".nii" in name}
        return changes + [f"the input {name} differs" for name in sorted({name for name, _ in ours ^ theirs})]


def command_of(record: Record) -> str:
    """Which command made a result. Format 1 does not say, but its settings tell."""
    if "command" in record:
        return str(record["command"])
    if "subjects" in record:
        return "group"
    return "run" if "contrast" in record["settings"] else "fit"


def is_group(record: Record) -> bool:
    return command_of(record) == "group" or record.get("claim") == "group"


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def dataset_description() -> Record:
    return {
        "Name": "Pathway Lasso mediation analysis",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": NAME, "Version": versions()[NAME]}],
    }


def is_ours(description: Path) -> bool:
    try:
        return bool(read_json(description)["GeneratedBy"][0]["Name"] == NAME)
    except (InputError, LookupError, TypeError):
        return False


def _plain(value: Any) -> Any:
    """Values as JSON holds them; NaN becomes None."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def new_record(identity: Identity, facts: Record) -> Record:
    """The provenance of a fresh result. Saving adds the list of its files."""
    record = {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": identity.command,
        **facts,
        "seed": identity.settings.get("seed"),
        "settings": identity.settings,
        "versions": versions(),
        "inputs": identity.inputs,
        "seconds": {},
        "files": [],
    }
    return dict(_plain(record))


def write(folder: Path, record: Record) -> None:
    path = folder / layout.PROVENANCE
    path.unlink(missing_ok=True)  # it may be a second name of the old file
    path.write_text(json.dumps(record, indent=1, allow_nan=False), encoding="utf-8")


def _is_inside(name: Any) -> bool:
    return isinstance(name, str) and bool(name) and not Path(name).is_absolute() and ".." not in Path(name).parts


def read(folder: Path) -> Record:
    """A provenance of a format that this release knows."""
    path = folder / layout.PROVENANCE
    record = read_json(path)
    found = record.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(f"{path}: these results have format {found}, from a later release. Upgrade {NAME}.")
    kinds = {"format_version": int, "settings": dict, "inputs": dict, "files": list}
    is_whole = all(isinstance(record.get(name), kind) for name, kind in kinds.items())
    if not is_whole or not all(map(_is_inside, record["files"])):
        raise InputError(f"{path}: this is damaged, or not a result of {NAME}. Run again with --overwrite.")
    return record

"""Reading and writing ``provenance.json``, and the description of the folder as a BIDS derivative."""

import json
from pathlib import Path
from typing import Any

from fmri_mediation.errors import InputError
from fmri_mediation.files import read_json
from fmri_mediation.record import layout
from fmri_mediation.record.identity import FORMAT_VERSION, Provenance
from fmri_mediation.record.record import NAME, versions


def dataset_description() -> dict[str, Any]:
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


def write(folder: Path, stored: Provenance) -> None:
    path = folder / layout.PROVENANCE
    path.unlink(missing_ok=True)  # it may be a second name of the old file
    path.write_text(json.dumps(stored, indent=1, allow_nan=False), encoding="utf-8")


def damaged(folder: Path | None) -> InputError:
    path = (folder or Path()) / layout.PROVENANCE
    return InputError(f"{path}: this is damaged, or not a result of {NAME}. Run again with --overwrite.")


def _is_inside(name: Any) -> bool:
    return isinstance(name, str) and bool(name) and not Path(name).is_absolute() and ".." not in Path(name).parts


def read(folder: Path) -> Provenance:
    """A provenance of a format that this release knows."""
    path = folder / layout.PROVENANCE
    stored = read_json(path)
    found = stored.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(f"{path}: these results have format {found}, from a later release. Upgrade {NAME}.")
    kinds = {"format_version": int, "settings": dict, "inputs": dict, "files": list}
    is_whole = all(isinstance(stored.get(name), kind) for name, kind in kinds.items())
    if not is_whole or not all(map(_is_inside, stored["files"])):
        raise damaged(folder)
    return stored

"""DataFrames and images as arguments. They are written to a scratch folder, and then read as any file is."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fmri_mediation.errors import InputError
from fmri_mediation.files import as_path, require

#: These arguments of ``run`` may hold one item for each run.
_BY_RUN = ("data", "events", "confounds")
_SUBJECT = "01"


def _is_image(value: object) -> bool:
    return hasattr(value, "dataobj") and hasattr(value, "to_filename")


def holds_objects(value: object) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(holds_objects, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, pd.DataFrame) or _is_image(value)


def objects_among(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that no provenance can hold."""
    has_runs = keywords.get("events") is not None
    return {name: value for name, value in keywords.items() if holds_objects(value) or (has_runs and name in _BY_RUN)}


def as_files(keywords: Mapping[str, Any], scratch: Path) -> dict[str, Any]:
    """The same arguments, with paths in place of objects."""
    keywords = dict(keywords)
    events = keywords.pop("events", None)
    if events is not None:
        keywords |= _write_runs(keywords, events, scratch / "data")
    elif holds_objects(keywords.get("data")):
        raise InputError("data holds runs, so events must be given too: one table for each run.")
    for name, value in keywords.items():
        if isinstance(value, list | tuple) and holds_objects(value):
            items = enumerate(value, 1)
            keywords[name] = [
                _write(each, scratch / f"{name}{n}") if holds_objects(each) else each for n, each in items
            ]
        elif holds_objects(value):
            keywords[name] = _write(value, scratch / name)
    return keywords


def _write(value: Any, stem: Path) -> Path:
    """``stem`` lacks only the extension."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(value, pd.DataFrame):
        if value.columns.nlevels > 1:
            raise InputError(f"{stem.name}: the table's columns have several levels. Give each column one name.")
        path = stem.with_name(f"{stem.name}.tsv")
        has_own_index = any(name is not None and name not in value.columns for name in value.index.names)
        value.to_csv(path, sep="\t", index=has_own_index, na_rep="n/a", lineterminator="\n")
        return path
    if not _is_image(value):
        raise InputError(f"{stem.name} must be a path, a DataFrame or a nibabel image, not {type(value).__name__}.")
    import nibabel as nib

    if isinstance(value, nib.Cifti2Image):
        rows, columns = (type(value.header.get_axis(axis)).__name__ for axis in (0, 1))
        kinds = {"SeriesAxis": "tseries", "LabelAxis": "label"}
        extension = f".{'p' if columns == 'ParcelsAxis' else 'd'}{kinds.get(rows, 'scalar')}.nii"
    else:
        extension = ".nii"
        if not isinstance(value, nib.Nifti1Image):
            value = nib.Nifti1Image(value.get_fdata(dtype="float32"), value.affine)
    path = stem.with_name(stem.name + extension)
    value.__class__.from_image(value).to_filename(path)  # a copy, as saving renames the image
    return path


def _by_run(value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return {str(name): each for name, each in value.items()}
    return {str(number): each for number, each in enumerate(value if isinstance(value, list | tuple) else [value], 1)}


def _place(value: Any, stem: Path) -> None:
    if not isinstance(value, str | os.PathLike):
        _write(value, stem)
        return
    source = as_path(value, "a run")
    require(source)
    extension = re.search(r"(\.[dp]tseries)?\.\w+(\.gz)?$", source.name)
    target = stem.with_name(stem.name + (extension[0] if extension else ""))
    try:
        target.symlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def _write_runs(keywords: dict[str, Any], events: Any, root: Path) -> dict[str, Any]:
    """One subject's runs as a BIDS tree. Returns the arguments that then find them."""
    runs = _by_run(keywords.get("data"))
    parts = {"events": _by_run(events)}
    has_confounds = not isinstance(keywords.get("confounds"), str | None)
    if has_confounds:
        parts["desc-confounds_timeseries"] = _by_run(keywords["confounds"])
    if keywords.get("data") is None or any(len(tables) != len(runs) for tables in parts.values()):
        raise InputError("data, events and any confounds must each hold one item for every run.")
    subject = keywords.get("subject") or _SUBJECT
    subject = str(subject[0] if isinstance(subject, list | tuple) and len(subject) == 1 else subject).removeprefix(
        "sub-"
    )
    task = str(keywords.get("task") or "task")
    for label in (subject, task, *runs):
        if not label.isalnum():
            raise InputError(f"{label!r} cannot name one subject, task or run. Use only letters and digits.")
    folder = root / f"sub-{subject}" / "func"
    folder.mkdir(parents=True, exist_ok=True)
    for position, (run, data) in enumerate(runs.items()):
        start = f"sub-{subject}_task-{task}_run-{run}"
        is_table = isinstance(data, pd.DataFrame) or (isinstance(data, str | os.PathLike) and str(data).endswith("sv"))
        _place(data, folder / f"{start}_{'timeseries' if is_table else 'desc-preproc_bold'}")
        for suffix, tables in parts.items():
            _place(
                tables[run] if set(tables) == set(runs) else list(tables.values())[position],
                folder / f"{start}_{suffix}",
            )
    found: dict[str, Any] = {"data": root, "subject": subject}
    if has_confounds:
        found |= {"confounds": None, "confound_columns": keywords.get("confound_columns") or ["*"]}
    return found

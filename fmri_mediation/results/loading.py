"""Reading results back."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import require
from fmri_mediation.imaging.maps import DiskImage
from fmri_mediation.record import layout
from fmri_mediation.results import provenance
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.migrations import present_record
from fmri_mediation.results.stored_inputs import read_given
from fmri_mediation.results.tables import read_stored

Value = TypeVar("Value")


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


class OnDemand(Mapping[str, Value]):
    """Files that are read each time that they are asked for, so that a thousand results fit in memory."""

    def __init__(self, paths: dict[str, Path], read: Callable[[str], Value]) -> None:
        self._paths = paths
        self._read = read
        self._stamps = {name: _stamp(path) for name, path in paths.items()}

    def __getitem__(self, name: str) -> Value:
        path = self._paths[name]
        if _stamp(path) != self._stamps[name]:
            raise InputError(f"{path}: this was replaced after the result was opened. Load the result again.")
        return self._read(name)

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def _read_array(folder: Path, name: str) -> Array:
    path = folder / f"{name}.npy"
    require(path)
    try:
        # A cohort needs only a block of each subject's voxels at a time.
        return np.load(path, "r" if name.startswith(layout.VOXEL_PATHS) else None, allow_pickle=False)
    except (ValueError, EOFError, OSError) as error:
        raise InputError(
            f"{path}: changed or damaged since it was written ({error}). Run the analysis again."
        ) from error


def open_result(folder: Path) -> ResultData:
    """The finished result in exactly this folder. Its tables stay on the disk until they are needed."""
    place = layout.whole_results(folder) or folder
    record = provenance.read(place)

    def named(ending: str) -> dict[str, Path]:
        return {
            name.split(".")[0]: place / name
            for name in record["files"]
            if name.endswith(ending) and not name.startswith(layout.GIVEN)
        }

    images = {name: DiskImage(path) for name, path in (named(".nii") | named(".nii.gz")).items()}
    tables = OnDemand(named(".tsv"), partial(read_stored, place))
    arrays = OnDemand(named(".npy"), partial(_read_array, place))
    inputs = {
        name.removeprefix(layout.GIVEN).split(".")[0]: place / name
        for name in record["files"]
        if name.startswith(layout.GIVEN)
    }
    return ResultData(
        present_record(record, tables, place),
        tables,
        images,
        arrays,
        place,
        OnDemand(inputs, partial(read_given, inputs)),
    )


def stored_results(folder: Path) -> list[ResultData]:
    """Every result under a folder, with the groups last."""
    results = [open_result(each) for each in layout.results_under(folder)]
    if not results:
        raise InputError(f"{folder}: no finished results are here. Give the --out folder of `run` or `fit`.")
    return sorted(results, key=lambda result: result.record.is_group)


def only_result(folder: Path) -> Path:
    """The folder itself if it holds a result; or else the one result below it."""
    found = [folder] if layout.whole_results(folder) else layout.results_under(folder, depth=3)
    # A task's unnamed question stands for the task, though named ones lie inside its folder.
    found = [each for each in found if each.parent not in found]
    if len(found) != 1:
        remedy = f"Choose one: {listed(found, 4)}." if found else "Give the folder that holds provenance.json."
        raise InputError(f"{folder}: {len(found) or 'no'} finished results are here. {remedy}")
    return found[0]

"""The atlases that ship with the package, and the names and places of any atlas's parcels."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.bids.names import BidsFile
from fmri_mediation.datasets.images import ImageFile, own_labels
from fmri_mediation.datasets.text import Table, is_missing, read_table
from fmri_mediation.datasets.text.formats import WORKBOOKS
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory, Source, is_frame

_PACKAGE = Path(__file__).resolve().parents[1]
#: Inside the package in a wheel; beside it in a checkout.
FOLDER = _PACKAGE / "_atlases" if (_PACKAGE / "_atlases").is_dir() else _PACKAGE.parent / "atlases"
HARVARD_OXFORD = FOLDER / "harvard_oxford_maxprob25_2mm.nii.gz"

_INDEX_COLUMNS = ("index", "id", "value")
_NAME_COLUMNS = ("name", "label", "region")
_BACKGROUND = re.compile(r"background|unknown|unlabell?ed|none|clear label|\?+|bg|medial[ _]wall|", re.IGNORECASE)
#: A stored label may lie this far from a whole number; or, in a scaled image, within one step up to the second limit.
_ROUNDING, _SCALED_ROUNDING = 0.01, 0.2


@cache
def named_regions() -> dict[str, tuple[float, ...]]:
    """The centre of each named outcome region, in MNI millimetres."""
    return {name: tuple(centre.tolist()) for name, centre in read_places(FOLDER / "regions.tsv").items()}


def atlas_path(spec: str | InMemory) -> Source:
    """A file, or the shipped atlas by its name."""
    if isinstance(spec, InMemory):
        return spec
    return HARVARD_OXFORD if spec.casefold().replace("-", "") == "harvardoxford" else Path(spec)


def is_table(atlas: Source) -> bool:
    """Is this atlas a table of coordinates, and no image?"""
    if isinstance(atlas, InMemory):
        return is_frame(atlas.value)
    return bool({".tsv", ".csv", ".txt", *WORKBOOKS} & {suffix.lower() for suffix in atlas.suffixes[-2:]})


def label_table(atlas: Source) -> Source | None:
    """The table that names an atlas's labels: of the same name or, as in BIDS, shared by its resolutions."""
    if is_table(atlas):
        return atlas
    if isinstance(atlas, InMemory):
        return None
    if atlas == HARVARD_OXFORD:
        return FOLDER / "harvard_oxford_labels.tsv"
    stem = re.sub(r"(\.dlabel)?\.nii(\.gz)?$", "", atlas.name)
    for name in (atlas.name.removesuffix(".gz").removesuffix(".nii"), stem):
        if atlas.with_name(f"{name}.tsv").exists():
            return atlas.with_name(f"{name}.tsv")
    image = BidsFile.parse(atlas)
    tables = [BidsFile.parse(path) for path in sorted(atlas.parent.glob("*seg.tsv"))]
    fitting = [table for table in tables if table.entities and table.applies_to(image)]
    return max(fitting, key=lambda table: len(table.entities)).path if fitting else None


def _open_labels(path: Source) -> Table:
    return read_table(path, _INDEX_COLUMNS + _NAME_COLUMNS)


def read_label_names(path: Source) -> dict[int, str]:
    """A label table's names, by index."""
    table = _open_labels(path)
    indices = table.numbers(table.column(*_INDEX_COLUMNS))
    names = table.labels(table.column(*_NAME_COLUMNS))
    if not np.array_equal(indices, indices.round()):
        raise InputError(f"{path}: every index must be a whole number. Mend that column.")
    pairs = dict.fromkeys(zip(map(int, indices), names, strict=True))
    for index, count in Counter(index for index, _ in pairs).items():
        if count > 1:
            twice = listed(name for key, name in pairs if key == index)
            raise InputError(f"{path}: index {index} has several names ({twice}). Give each index one.")
    return {index: name for index, name in pairs if not is_missing(name)}


def read_places(path: Source) -> dict[str, Array]:
    """The x, y and z of each name in a label table; nothing if it has no such columns."""
    table = _open_labels(path)
    axes = [table.find(axis, f"mni_{axis}", f"{axis}_mni") for axis in "xyz"]
    if None in axes:
        return {}
    places = table.matrix([column for column in axes if column is not None])
    return dict(zip(table.labels(table.column(*_NAME_COLUMNS)), places, strict=True))


def read_spheres(path: Source, radius: float) -> tuple[dict[str, Array], Array]:
    """Each sphere's centre by its name; and the radii, which are ``radius`` unless the table has such a column."""
    table = _open_labels(path)
    centres = read_places(path)
    column = table.find("radius")
    radii = np.full(len(table), radius) if column is None else table.numbers(column)
    if not centres or not np.isfinite([*centres.values()]).all() or not (radii >= 0).all():
        raise InputError(f"{path}: a table of spheres needs a name, x, y and z in every row. Fill them in.")
    if len(centres) < len(table):
        raise InputError(f"{path}: several spheres have one name. Give each its own.")
    return centres, radii


def with_networks(regions: pd.DataFrame, names: list[str], path: Source | None) -> pd.DataFrame:
    """A table of these regions, with each one's network if the label table has such a column."""
    table = _open_labels(path) if path else None
    column = table.find("network", "network_label") if table else None
    if table is None or column is None:
        return regions
    networks = dict(zip(map(folded, table.labels(table.column(*_NAME_COLUMNS))), table.labels(column), strict=True))
    own = (networks.get(folded(name), "") for name in names)
    return regions.assign(network=pd.array([None if is_missing(label) else label for label in own], dtype="str"))


def whole_labels(values: Array, atlas: ImageFile) -> Array:
    """An atlas's values as integers. Labels that were saved as scaled integers are a little off."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    allowed = max(_ROUNDING, min(atlas.step, _SCALED_ROUNDING))
    if np.abs(values - values.round()).max() > allowed:
        raise InputError(
            f"{atlas.path}: labels must be whole numbers. Give a label image, or a 4D probabilistic atlas."
        )
    return values.round().astype(np.int64)


@dataclass(frozen=True)
class Parcels:
    """An atlas's labels in rising order, with a different name for each, and notes on how they were matched."""

    keys: list[int]
    names: list[str]
    notes: list[Note]


def name_parcels(atlas: ImageFile) -> Parcels:
    """Match an atlas's labels, or the volumes of a probabilistic one, with their names."""
    path = label_table(atlas.path)
    known = read_label_names(path) if path else own_labels(atlas)
    counts_from_zero = 0 in known and not _BACKGROUND.fullmatch(known[0])
    notes = []
    if atlas.frames > 1:
        first = 0 if 0 in known and atlas.frames not in known else 1
        keys = list(range(first, first + atlas.frames))
    else:
        keys = [key for key in np.unique(whole_labels(next(atlas.volumes()), atlas)).tolist() if key != 0]
        # If the table ends where the image does, only its name for the background is unusual.
        if path and counts_from_zero and max(keys, default=0) != max(known):
            known = _counted_from_one(known, keys, path)
            text = f"{path.name} counts its index from 0 and the image from 1, so row 0 names label 1."
            notes.append(Note("labels-from-zero", text))
    unnamed = [key for key in keys if key not in known]
    if path and unnamed:
        text = f"{path.name} has no name for {counted(len(unnamed), 'label')} of the image: {listed(unnamed, 6)}."
        notes.append(Note("unnamed-labels", text))
    names = [known.get(key) or f"parcel{key:03d}" for key in keys]
    repeats = Counter(names)
    names = [name if repeats[name] == 1 else f"{name} {key}" for name, key in zip(names, keys, strict=True)]
    return Parcels(keys, names, notes)


def _counted_from_one(known: dict[int, str], keys: list[int], path: Source) -> dict[int, str]:
    """Zero is an image's background, so a table that names a region 0 is off by one, or belongs to another image."""
    shifted = {index + 1: name for index, name in known.items()}
    if set(keys) == set(shifted):
        return shifted
    raise InputError(
        f"{path}: index 0 is {known[0]!r}, but 0 is the image's background, and its labels run up to "
        f"{max(keys, default=0)}. Give each name the value that its parcel has in the image."
    )

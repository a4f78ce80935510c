"""The DataFrames and images that a result was made from. They are stored with it, as ``check`` has no other copy."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import pandas as pd

from fmri_mediation.files import read_json
from fmri_mediation.record import layout
from fmri_mediation.sources import is_frame, unordered_categories

#: Inputs with more values than this, such as whole runs, would outweigh the result many times over.
_MOST_VALUES = 25_000_000


def write_given(folder: Path, given: Mapping[str, Any]) -> None:
    """All of them, or else none."""
    objects = dict(given)
    if sum(math.prod(value.shape) for value in objects.values()) > _MOST_VALUES:
        return
    for name, value in objects.items():
        path = folder / f"{layout.GIVEN}{name}"
        if is_frame(value):
            content = {
                "columns": value.columns.tolist(),
                "index": value.index.tolist(),
                "data": value.astype(object).where(value.notna(), None).to_numpy().tolist(),
                "categories": unordered_categories(value),
            }
            path.with_suffix(".json").write_text(json.dumps(content, default=str), encoding="utf-8")
        else:
            copy = type(value).from_image(value)  # saving would rename the caller's own
            nib.save(copy, path.with_suffix(".nii" if isinstance(value, nib.Cifti2Image) else ".nii.gz"))


def read_given(paths: dict[str, Path], name: str) -> Any:
    path = paths[name]
    if path.suffix != ".json":
        return nib.load(path)
    content = read_json(path)
    categories = content.pop("categories", [])
    return pd.DataFrame(**content).astype(dict.fromkeys(categories, "category"))

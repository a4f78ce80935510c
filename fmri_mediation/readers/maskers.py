"""nilearn's maskers, fetched atlases and arrays of series, as the images and tables that we take."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import numbered
from fmri_mediation.sources import NAMES_MARK, is_frame

#: What a masker may do to the signals, with the value at which it does nothing. We take only its regions.
_PROCESSING = {"smoothing_fwhm": None, "low_pass": None, "high_pass": None, "mask_img": None, "strategy": "mean"}


def with_plain_objects(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of ``run`` or ``fit``, with only DataFrames and images as their objects."""
    plain = dict(keywords)
    for name, kind, atlas in (("data", "region", keywords.get("atlas")), ("confounds", "confound", None)):
        if name in plain:
            plain[name] = _as_tables(plain[name], kind, atlas)
    if _is_on_surface(plain.get("atlas")) and _holds_tables(plain.get("data")):  # it names them, and places nothing
        del plain["atlas"]
    return plain | {
        name: _unpacked(name, plain[name]) for name in ("atlas", "mask") if _is_from_nilearn(plain.get(name))
    }


def _is_on_surface(masker: Any) -> bool:
    return type(masker).__name__.startswith("Surface")


def _holds_tables(data: Any) -> bool:
    runs = data.values() if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else [data]
    return all(map(is_frame, runs))


def _as_tables(value: Any, kind: str, atlas: Any) -> Any:
    """An array of shape (frames, columns) gets the names that a masker or a fetched atlas has, or else numbers."""
    if isinstance(value, Mapping):
        return {run: _as_tables(each, kind, atlas) for run, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_tables(each, kind, atlas) for each in value]
    if not isinstance(value, np.ndarray):
        return value
    if value.ndim != 2:
        raise InputError(f"An array of {kind}s has the shape {value.shape}. Give one of (frames, {kind}s).")
    names = _region_names(atlas) or numbered(value.shape[1], kind)
    if len(names) != value.shape[1]:
        raise InputError(
            f"An array has the shape {value.shape}, but atlas has {len(names)} regions. Give (frames, regions), with "
            "the fitted masker that made it."
        )
    return pd.DataFrame(value, columns=names)


def _is_from_nilearn(value: Any) -> bool:
    is_fetched = isinstance(value, Mapping) and ("maps" in value or "rois" in value)
    return is_fetched or (hasattr(value, "get_params") and type(value).__name__.endswith("Masker"))


def _unpacked(keyword: str, value: Any) -> Any:
    """An image that holds its regions' names, or a table of spheres."""
    if isinstance(value, Mapping):
        return _fetched(value)
    if _is_on_surface(value):
        raise InputError(f"{keyword}: a surface masker can only name the arrays that it has made. Give those as data.")
    if keyword == "mask" and getattr(value, "mask_img_", None) is not None:
        return value.mask_img_
    if keyword == "mask" and value.mask_img is not None:
        return value.mask_img
    if unused := listed(name for name, idle in _PROCESSING.items() if getattr(value, name, idle) != idle):
        warnings.warn(f"{keyword}: only the masker's regions are used, and not its {unused}.", stacklevel=5)
    if hasattr(value, "seeds"):
        return _spheres(value.seeds, None).assign(radius=value.radius or 0)
    if hasattr(value, "maps_img"):
        return _named(value.maps_img, {})
    if not hasattr(value, "labels_img"):
        raise InputError(
            f"{keyword}: this {type(value).__name__} has no regions in a volume. Fit it, or give an image."
        )
    if value.background_label != 0:
        raise InputError(f"{keyword}: the background must be 0, and not {value.background_label}. Change the image.")
    table = type(value)(value.labels_img, labels=value.labels, lut=value.lut, reports=False).fit().lut_
    return _named(value.labels_img, dict(zip(table["index"], table["name"], strict=True)))


def _region_names(value: Any) -> list[str] | None:
    """Those of the columns that a masker gives, in their order. None if it has no names."""
    if hasattr(value, "region_names_"):  # a fitted masker leaves out the labels that its images lack
        return list(map(str, value.region_names_.values()))
    if is_frame(value) and "name" in value:
        return value["name"].tolist()
    if not _is_from_nilearn(value) or _is_on_surface(value):
        return None
    with warnings.catch_warnings(action="ignore"):
        regions = _unpacked("atlas", value)
    if hasattr(regions, "columns"):
        return regions["name"].tolist()
    names = json.loads(regions.header.extensions[-1].content)[NAMES_MARK]
    return [name for key, name in sorted(names.items(), key=lambda each: int(each[0])) if int(key)] or None


def _fetched(atlas: Mapping[str, Any]) -> Any:
    from nilearn.image import load_img

    if "rois" in atlas:
        rois = atlas["rois"]
        spheres = _spheres(rois[["x", "y", "z"]].to_numpy() if hasattr(rois, "columns") else rois, atlas.get("labels"))
        return spheres.assign(network=list(atlas["networks"])) if "networks" in atlas else spheres
    image = load_img(atlas["maps"])
    labels = _names_in(atlas.get("labels", ()))
    if image.ndim == 4 and image.shape[3] > 1:  # the list may start with the background, which has no map
        return _named(image, dict(enumerate(labels[-image.shape[3] :], 1)))
    from nilearn.maskers import NiftiLabelsMasker

    if atlas.get("lut") is not None:
        return _unpacked("atlas", NiftiLabelsMasker(image, lut=atlas["lut"]))
    if "indices" in atlas:
        return _named(image, dict(zip(atlas["indices"], labels, strict=True)))
    return _unpacked("atlas", NiftiLabelsMasker(image, labels=labels or None))


def _names_in(labels: Any) -> list[Any]:
    """Of a table of labels, the column of text that tells most regions apart."""
    if not is_frame(labels) and not getattr(getattr(labels, "dtype", None), "names", None):
        return list(labels)
    words = pd.DataFrame(labels).select_dtypes(exclude="number")
    return list(words[words.nunique().idxmax()])


def _spheres(centres: Any, names: Any) -> Any:
    """Names that repeat are numbered."""
    table = pd.DataFrame(list(centres), columns=list("xyz"))
    numbers = pd.Series(table.index + 1).astype(str)
    if names is None:
        return table.assign(name="sphere" + numbers.str.zfill(3))
    given = pd.Series(list(names)).astype(str)
    return table.assign(name=given.where(~given.duplicated(keep=False), given + " " + numbers))


def _named(image: Any, names: dict[Any, Any]) -> Any:
    """A copy with the names in its header, where they stay when it is stored with a result."""
    from nilearn.image import load_img

    copy = nib.Nifti1Image.from_image(load_img(image))
    content = json.dumps({NAMES_MARK: {int(key): str(name) for key, name in names.items()}})
    copy.header.extensions.append(nib.nifti1.Nifti1Extension("comment", content.encode()))
    return copy

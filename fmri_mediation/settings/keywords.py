"""The types of Python's arguments. The options get their keywords from their one declaration, in ``options``."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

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

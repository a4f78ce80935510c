"""Volumes and dense CIFTI files: checked from the header, then streamed a volume at a time."""

import json
import os
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeGuard

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.brikhead import AFNIImage
from nibabel.spatialimages import HeaderDataError

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError
from fmri_mediation.files import require
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import NAMES_MARK, InMemory, Source, is_frame

MAX_VOXELS = 2**26
MAX_FRAMES = 20_000
MAX_VALUES = 2**34
_CHUNK = 1 << 22
_DAMAGE: Any = (OSError, EOFError, ValueError, zlib.error, isal_zlib.error)
#: NIfTI's codes for the space of an affine.
_SCANNER, _MNI = 1, 4
#: Seconds in each unit of time that a NIfTI header can name.
_SECONDS = {"msec": 1e-3, "usec": 1e-6}


def load_image(path: Source) -> Any:
    if not isinstance(path, InMemory):
        return nib.load(path)
    if isinstance(path.value, nib.Nifti1Pair | nib.Cifti2Image):
        return path.value
    return nib.Nifti1Image(path.value.get_fdata(dtype="float32"), path.value.affine)


def _damaged(path: Source, cause: object) -> InputError:
    return InputError(f"{path}: the file is truncated or damaged ({cause}). Download or copy it again.")


@dataclass(frozen=True)
class ImageFile:
    """What a header says.

    Attributes
    ----------
    shape : tuple of 3 int
        For CIFTI, (grayordinates, 1, 1).
    tr : float
        Seconds between frames; 0 if the header gives none.
    in_mni, in_scanner : bool
        Whether the header places the image in MNI space, or in the scanner's own.
    models : BrainModelAxis or None
        A CIFTI file's grayordinates.
    step : float
        The difference between neighbouring values, if they are stored as scaled integers; else 0.
    picks : tuple of int, or None
        The file's volume for each frame, if it does not hold just the frames. They never fall.
    """

    path: Source
    shape: tuple[int, ...]
    frames: int
    affine: Array
    tr: float
    in_mni: bool
    in_scanner: bool = False
    models: Any = None
    step: float = 0.0
    notes: tuple[Note, ...] = ()
    picks: tuple[int, ...] | None = None

    def picking(self, frames: Sequence[int]) -> Self:
        """The same file with these of its frames, which must not fall, and may repeat."""
        picks = tuple(self.picks[frame] for frame in frames) if self.picks else tuple(frames)
        return replace(self, frames=len(picks), picks=picks)

    @property
    def is_cifti(self) -> bool:
        return self.models is not None

    @property
    def files(self) -> Sequence[Source]:
        """The file, with its partner if header and data are kept apart."""
        if self.is_cifti or isinstance(self.path, InMemory) or _is_single_nifti(self.path):
            return [self.path]
        return sorted(Path(holder.filename) for holder in load_image(self.path).file_map.values())

    def volumes(self, indices: list[int] | None = None) -> Iterator[Array]:
        """The volumes at these rising indices, or all of them: scaled and flat, with the first axis running fastest."""
        indices = list(range(self.frames)) if indices is None else indices
        repeats = Counter(self.picks[index] for index in indices) if self.picks else Counter(indices)
        for volume, count in zip(self._stored(list(repeats)), repeats.values(), strict=True):
            yield from [volume] * count

    def _stored(self, indices: list[int]) -> Iterator[Array]:
        try:
            proxy = load_image(self.path).dataobj
            if self.is_cifti:
                yield from np.asarray(proxy[: indices[-1] + 1], dtype=np.float32)[indices]
            elif _is_single_nifti(self.path):
                yield from self._stream(self.path, proxy, indices)
            else:
                whole = np.asarray(proxy).reshape(*self.shape, -1)
                yield from (whole[..., index].ravel(order="F") for index in indices)
        except _DAMAGE as error:
            raise _damaged(self.path, error) from error

    def _stream(self, path: Path, proxy: Any, indices: list[int]) -> Iterator[Array]:
        """ISA-L decompresses three times as fast as the gzip that nibabel uses."""
        size = int(np.prod(self.shape)) * proxy.dtype.itemsize
        is_scaled = (proxy.slope, proxy.inter) != (1, 0)
        with igzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            position = 0
            for index in indices:
                _skip(file, proxy.offset + index * size - position)
                raw = file.read(size)
                position = proxy.offset + (index + 1) * size
                if len(raw) < size:
                    raise EOFError("it ends before its last volume")
                values = np.frombuffer(raw, proxy.dtype)
                yield values * float(proxy.slope) + float(proxy.inter) if is_scaled else values
            is_at_end = position == proxy.offset + int(np.prod(proxy.shape)) * proxy.dtype.itemsize
            while is_at_end and file.read(_CHUNK):  # reaching the end checks the CRC
                pass


def _skip(file: Any, count: int) -> None:
    if not isinstance(file, igzip.IGzipFile):
        file.seek(count, os.SEEK_CUR)
        return
    while count > 0 and (skipped := len(file.read(min(count, _CHUNK)))):
        count -= skipped


def _is_single_nifti(path: Source) -> TypeGuard[Path]:
    return isinstance(path, Path) and path.name.endswith((".nii", ".nii.gz"))


def open_image(path: Source) -> ImageFile:
    """Check an image's kind, size, orientation and length without reading its data."""
    require(path)
    if isinstance(path, InMemory) and is_frame(path.value):
        raise InputError(f"{path}: this is a DataFrame, where an image is needed. Give a nibabel image or a path.")
    if path.name.endswith(".gii"):
        raise InputError(f"{path}: GIFTI data are not read. Give the volume, or a CIFTI file such as a .dtseries.nii.")
    try:
        image = load_image(path)
        found = _describe(path, image)
    except InputError:
        raise
    except Exception as error:  # nibabel passes on whatever its parsers raise
        raise InputError(
            f"{path}: not a readable NIfTI or CIFTI image; it may be truncated ({error}). Download or export it again."
        ) from error
    voxels = int(np.prod(found.shape, dtype=object))
    fits = min(found.shape) > 0 and voxels <= MAX_VOXELS and 0 < found.frames <= MAX_FRAMES
    if not fits or voxels * found.frames > MAX_VALUES:
        raise InputError(
            f"{path}: {voxels:,} voxels by {found.frames:,} frames is outside the limits of {MAX_VOXELS:,} voxels, "
            f"{MAX_FRAMES:,} frames and {MAX_VALUES:,} values. Check the header, or resample or split the run."
        )
    if _is_single_nifti(path):
        _check_length(path, found, image.dataobj.offset + voxels * found.frames * image.dataobj.dtype.itemsize)
    return found


def _describe(path: Source, image: Any) -> ImageFile:
    if isinstance(image, nib.Cifti2Image):
        return _cifti(path, image)
    shape = (*map(int, image.shape), 1, 1, 1)
    # AFNI puts the volumes of many of its files along the fifth axis.
    if sum(size != 1 for size in shape[3:]) > 1 or image.get_data_dtype().kind not in "iuf":
        raise InputError(f"{path}: expected real numbers in 3 or 4 dimensions, not {image.shape}. Export it again.")
    frames = int(np.prod(shape[3:], dtype=object))
    if isinstance(image, nib.Nifti1Pair):
        return _nifti(path, image, shape[:3], frames)
    if isinstance(image, AFNIImage):
        space = str(image.header.info.get("TEMPLATE_SPACE", ""))
        tr = float(image.header.get_zooms()[3])
        return ImageFile(path, shape[:3], frames, image.affine, tr, space.startswith("MNI"), space == "ORIG")
    if isinstance(image, nib.Spm99AnalyzeImage):
        if not Path(image.file_map["mat"].filename).is_file():
            raise InputError(
                f"{path}: an Analyze image without SPM's .mat file does not say which side is left. Save it as NIfTI "
                "from the program that made it."
            )
        return ImageFile(path, shape[:3], frames, image.affine, 0.0, in_mni=False)
    raise InputError(f"{path}: only NIfTI, Analyze, AFNI and dense CIFTI images are read. Convert it to NIfTI.")


def _nifti(path: Source, image: Any, shape: tuple[int, ...], frames: int) -> ImageFile:
    header = image.header
    code = int(header["sform_code"] or header["qform_code"])
    if not code or not np.isfinite(image.affine).all() or abs(np.linalg.det(image.affine)) < 1e-12:
        raise InputError(
            f"{path}: the image has no orientation (no usable sform or qform), so left and right are unknown. "
            "Convert it again from its source, or copy the header of a correct image."
        )
    unit = nib.nifti1.unit_codes.label.get(int(header["xyzt_units"]) & 0b111000)
    tr = round(float(np.nan_to_num(header["pixdim"][4])) * _SECONDS.get(unit, 1.0), 6)
    is_scaled = nib.is_proxy(image.dataobj) and image.get_data_dtype().kind in "iu"
    step = abs(float(image.dataobj.slope)) if is_scaled else 0.0
    notes = _orientation_notes(path, header)
    return ImageFile(path, shape, frames, image.affine, tr, code == _MNI, code == _SCANNER, None, step, notes)


def _orientation_notes(path: Source, header: Any) -> tuple[Note, ...]:
    if not (header["sform_code"] and header["qform_code"]):
        return ()
    try:
        forms = (header.get_sform(), header.get_qform())
    except (ValueError, HeaderDataError):
        return ()  # the qform is unusable, so no program follows it
    if np.linalg.det(forms[0]) * np.linalg.det(forms[1]) >= 0:
        return ()
    return (
        Note(
            "mirrored-header",
            f"{path.name}: its qform mirrors its sform, so programs disagree on which side is left. The sform is used; "
            "check the sides against a known landmark.",
        ),
    )


def _cifti(path: Source, image: Any) -> ImageFile:
    rows = image.header.get_axis(0)
    models = image.header.get_axis(image.ndim - 1)
    if not isinstance(models, nib.cifti2.BrainModelAxis) or isinstance(rows, nib.cifti2.BrainModelAxis):
        raise InputError(f"{path}: this CIFTI file is not dense. Give a .dtseries, .dscalar or .dlabel file.")
    tr = float(getattr(rows, "step", 0))
    return ImageFile(path, (len(models), 1, 1), len(rows), np.eye(4), tr, in_mni=False, models=models)


def _check_length(path: Path, image: ImageFile, expected: int) -> None:
    """A gzip file ends with its content's length, so a cut shows at once; only a mismatch costs a full read."""
    size = path.stat().st_size
    if path.suffix != ".gz":
        if size < expected:
            raise _damaged(image.path, f"{size:,} bytes, not {expected:,}")
        return
    with path.open("rb") as file:
        file.seek(size - 4)
        stated = int.from_bytes(file.read(4), "little")
    if stated != expected % 2**32:
        for _ in image.volumes():
            pass


def own_labels(image: ImageFile) -> dict[int, str]:
    """The names that an image holds itself: those of a .dlabel file's first map, or those that came from nilearn."""
    if not image.is_cifti:
        comments = [each.content for each in getattr(load_image(image.path).header, "extensions", ())]
        ours = [json.loads(each)[NAMES_MARK] for each in comments if each.startswith(f'{{"{NAMES_MARK}"'.encode())]
        return {int(key): name for key, name in ours[-1].items()} if ours else {}
    axis = load_image(image.path).header.get_axis(0)
    if not isinstance(axis, nib.cifti2.LabelAxis):
        return {}
    return {key: name for key, (name, _colour) in axis.label[0].items()}

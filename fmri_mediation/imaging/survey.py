"""A quick look at the first frames: where the brain is in each run, and how smooth the images are."""

import warnings
from dataclasses import dataclass

import nibabel as nib
import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.errors import InputError
from fmri_mediation.imaging.space import Space, Surface, Volume
from fmri_mediation.imaging.stacks import Stack
from fmri_mediation.parallel import thread_map
from fmri_mediation.record.notes import Note

_FIRST_FRAMES = 12
_LEAST_LOCATIONS = 20
#: Runs are compared in about this many locations, and are copies if the signs of their changes agree this well.
_SAMPLE, _COPY = 10_000, 0.8
#: Images are masked already if fewer of their voxels vary than this, and centred if more than this are negative.
_MASKED_BELOW, _CENTRED_ABOVE = 0.7, 0.2
#: The runs are refused if they share under this much of the largest mask, and a run is named if it lacks this much.
_LEAST_SHARED, _NOTABLE_LOSS = 0.25, 0.1


@dataclass(frozen=True)
class Survey:
    """Arrays have one value for each location of the ``whole`` grid.

    Attributes
    ----------
    masks : dict of bool arrays
        The brain in each stack, by its name.
    mean : array
        The mean of the first stack's first frames.
    smoothness : float
        The noise's full width at half maximum, in mm.
    """

    whole: Space
    masks: dict[str, Array]
    mean: Array
    smoothness: float

    @property
    def inside(self) -> Array:
        """The brain that all stacks share."""
        return np.all(list(self.masks.values()), axis=0)

    @property
    def notes(self) -> list[Note]:
        usual = 2 * np.sum(list(self.masks.values()), axis=0) >= len(self.masks)
        losses = {name: np.mean(~mask[usual]) for name, mask in self.masks.items()}
        return [
            Note(
                "small-mask",
                f"The brain mask of {name} lacks {loss:.0%} of the brain, which is therefore left out of every run.",
            )
            for name, loss in losses.items()
            if loss > _NOTABLE_LOSS
        ]


def survey(stacks: list[Stack], whole: Space, given_mask: ImageFile | None, jobs: int | None) -> Survey:
    """Each stack's brain is where its first frames vary, within the mask given, its own, or a computed one."""
    for stack in stacks:
        for image in stack.images:
            whole.index(image)  # refuses another grid
    given = None if given_mask is None else whole.sample(given_mask, "nearest")[0] > 0

    def look(stack: Stack) -> tuple[Array, Array]:
        frames = np.array(list(stack.frames(whole, _FIRST_FRAMES)), np.float32)
        mask = given
        if mask is None and stack.mask:
            mask = whole.sample(open_image(stack.mask), "nearest")[0] > 0
        inside = _brain(whole, frames, mask)
        if inside.sum() < _LEAST_LOCATIONS:
            raise InputError(
                f"{stack.images[0].path}: only {inside.sum()} locations vary and lie in the brain mask. Check the "
                "image, or give a --mask in its space."
            )
        if stack is stacks[0]:
            first.append(frames)
        return inside, frames[:, :: max(whole.size // _SAMPLE, 1)].copy()

    first: list[Array] = []
    masks, samples = zip(*thread_map(look, stacks, jobs), strict=True)
    _refuse_copies(stacks, list(samples))
    mean = np.nan_to_num(first[0], posinf=0, neginf=0).mean(axis=0)
    by_name = {stack.name: mask for stack, mask in zip(stacks, masks, strict=True)}
    found = Survey(whole, by_name, mean, _smoothness(whole, first[0], masks[0]))
    if found.inside.sum() < _LEAST_SHARED * max(mask.sum() for mask in masks):
        smallest = min(stacks, key=lambda stack: by_name[stack.name].sum())
        raise InputError(
            f"{smallest.images[0].path}: the brain masks hardly overlap, and that of {smallest.name} is the "
            "smallest. Align the runs, or choose --runs."
        )
    return found


def _refuse_copies(stacks: list[Stack], samples: list[Array]) -> None:
    """Runs whose voxels change alike from frame to frame are one scan. Their first frames are left out of this, as
    every run starts with the same fading signal."""
    runs = [index for index, stack in enumerate(stacks) if stack.drift is not None]
    if len(runs) < 2:
        return
    changes = np.nan_to_num(
        [np.diff(samples[index][_FIRST_FRAMES // 2 :], axis=0) for index in runs], posinf=0, neginf=0
    )
    signs = np.sign(changes - changes.mean(axis=1, keepdims=True)).reshape(len(runs), -1)
    signs /= np.maximum(np.linalg.norm(signs, axis=1, keepdims=True), 1)
    for first, second in np.argwhere(np.triu(signs @ signs.T, 1) > _COPY):
        raise InputError(
            f"{stacks[runs[second]].images[0].path}: this is nearly a copy of "
            f"{stacks[runs[first]].images[0].path.name}, "
            "so the two would seem to replicate. Keep one of them with --runs."
        )


def _brain(whole: Space, frames: Array, mask: Array | None) -> Array:
    """Which locations vary in these frames and lie in the mask, or else in nilearn's EPI mask."""
    finite = np.isfinite(frames)
    values = np.where(finite, frames, 0)
    varying = (finite.sum(axis=0) > 1) & (np.ptp(values, axis=0) > 0)
    if mask is not None:
        return varying & mask
    mean = values.mean(axis=0)
    if isinstance(whole, Surface) or varying.mean() < _MASKED_BELOW or np.mean(mean < 0) > _CENTRED_ABOVE:
        return varying
    from nilearn.masking import compute_epi_mask

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty mask is handled below
        image = nib.Nifti1Image(whole.unmask(mean), whole.affine)
        bright = whole.masked(compute_epi_mask(image, opening=False, connected=False).get_fdata()) > 0
    # An image cropped to the inside of the brain has no dark background to cut away.
    has_background = 0 < bright.sum() < bright.size and np.median(mean[~bright]) < 0.5 * np.median(mean[bright])
    return varying & bright if has_background else varying


def _smoothness(whole: Space, frames: Array, inside: Array) -> float:
    """The noise's full width at half maximum in mm, from how alike neighbouring voxels change."""
    if not isinstance(whole, Volume):
        return 0.0
    changes = np.nan_to_num(np.diff(frames[:, inside], axis=0), posinf=0, neginf=0)
    changes -= changes.mean(axis=1, keepdims=True)
    changes /= np.linalg.norm(changes, axis=0) + 1e-30
    changes = np.ascontiguousarray(changes.T)
    numbers = whole.within(inside).unmask(np.arange(1, inside.sum() + 1))
    widest = 0.0
    for axis, step in enumerate(whole.spacing):
        along = np.moveaxis(numbers, axis, 0)
        pairs = (along[:-1] > 0) & (along[1:] > 0)
        if pairs.any():
            correlation = np.einsum("vt,vt->v", changes[along[:-1][pairs] - 1], changes[along[1:][pairs] - 1]).mean()
            widest = max(widest, step * np.sqrt(-2 * np.log(2) / np.log(np.clip(correlation, 1e-9, 0.999))))
    return float(widest)

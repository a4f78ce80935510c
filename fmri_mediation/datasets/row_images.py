"""The images of a table's rows, matched to them by name wherever the files' names allow."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.columns import names_people
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.datasets.observations import Observations
from fmri_mediation.errors import InputError
from fmri_mediation.files import present
from fmri_mediation.names import id_key, natural_order
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory

#: A subject in a file's path, as in sub-07, subj_7 or s07.
_NAMED_PERSON = re.compile(
    r"(?<![a-z0-9])(?:(?:participant|subject|subj|sub)[-_]?([a-z0-9]+)|([a-z]+\d+))", re.IGNORECASE
)
_SPM_VOLUME = re.compile(r"(.+),\s*(\d+)\s*")


def open_row_images(found: Observations, given: tuple[str | InMemory, ...], subject: str | None) -> list[ImageFile]:
    """``given`` are images in the rows' order, or the one column that names them. ``subject`` is the
    column of people, if there is one. Notes go to ``found``.
    """
    table = found.table
    is_column = len(given) == 1 and isinstance(given[0], str) and not present(Path(given[0]))
    column = table.find(str(given[0])) if is_column else None
    if column is None:
        images = _opened(given, Path())
    else:
        images = _opened(table.cells[:, column].tolist(), table.path.parent if isinstance(table.path, Path) else Path())
    count, needed = sum(image.frames for image in images), len(found.file) if column is None else len(table)
    if given and count != needed:
        raise InputError(f"{table.path}: {needed} rows, but --images holds {count} volumes. Give one a row, in order.")
    volumes = Counter((image.path, pick) for image in images for pick in image.picks or range(image.frames))
    if twice := [path for (path, _), times in volumes.items() if times > 1]:
        raise InputError(f"{table.path}: {twice[0].name} is given for several rows, which are then not independent.")
    found.notes.extend(note for image in images[:1] for note in image.notes)
    if column is not None or not given:
        return images
    if len(given) > 1:
        images = _in_rows_order(found, images, subject)
    return images if found.in_file.all() else _of_rows(images, found.in_file)


def _opened(given: Sequence[str | InMemory], folder: Path) -> list[ImageFile]:
    """SPM names the third volume of a file as file.nii,3. Rising volumes of one file are read in one pass."""
    opened = cache(open_image)
    images: list[ImageFile] = []
    for each in given:
        if isinstance(each, InMemory):
            images.append(opened(each))
            continue
        numbered = None if present(folder / each) else _SPM_VOLUME.fullmatch(each)
        image = opened((folder / (numbered[1] if numbered else each)).absolute())
        if numbered:
            volume = int(numbered[2]) - 1
            if not 0 <= volume < image.frames:
                raise InputError(f"{folder / each}: the file has {image.frames} volumes, counted from 1. Correct it.")
            earlier = images[-1].picks if images and images[-1].path == image.path else None
            if earlier and earlier[-1] < volume:
                images[-1] = image.picking([*earlier, volume])
                continue
            image = image.picking([volume])
        images.append(image)
    return images


def _of_rows(images: list[ImageFile], chosen: Array) -> list[ImageFile]:
    ends = np.cumsum([image.frames for image in images])
    pairs = zip(images, np.split(chosen, ends[:-1]), strict=True)
    return [image.picking(np.flatnonzero(own).tolist()) for image, own in pairs if own.any()]


def blank_volumes(images: list[ImageFile]) -> Array:
    """For each volume: does it hold one value alone, as a model writes for a trial that it could not estimate?"""

    def is_blank(volume: Array) -> bool:
        return not np.fmax.reduce(volume) > np.fmin.reduce(volume)

    return np.array([is_blank(volume) for image in images for volume in image.volumes()])


def _in_rows_order(found: Observations, images: list[ImageFile], subject: str | None) -> list[ImageFile]:
    """A shell lists sub-10 before sub-2."""
    table = found.file
    columns = [column for column, name in enumerate(table.names) if names_people(name)]
    lists: list[list[ImageFile]] = [images]
    for labels in map(table.labels, [table.column(subject)] if subject else columns):
        people = list(map(id_key, labels))
        if files_of := _files_by_person(images, people):
            images = _matched(found, images, people, files_of)
            lists = list(files_of.values())
            break
    for files in lists:
        names = [str(image.path) for image in files]
        if names == sorted(names) != sorted(names, key=natural_order):
            text = (
                "The images are in a shell's order, in which 10 comes before 2, and are paired with the rows in that "
                "order. If that is wrong, name them in a column, and give that column to --images."
            )
            found.notes.append(Note("image-order", text))
    return images


def _files_by_person(images: list[ImageFile], people: list[str]) -> dict[str, list[ImageFile]]:
    """In the rows' order. It is empty unless each file's path names exactly one of several people."""
    files_of: dict[str, list[ImageFile]] = {person: [] for person in people}
    for image in images:
        words = chain.from_iterable((match[0], match[1] or "") for match in _NAMED_PERSON.finditer(str(image.path)))
        named = files_of.keys() & set(map(id_key, words))
        if len(named) != 1:
            return {}
        files_of[named.pop()].append(image)
    return files_of if sum(map(bool, files_of.values())) > 1 else {}


def _matched(
    found: Observations, images: list[ImageFile], people: list[str], files_of: dict[str, list[ImageFile]]
) -> list[ImageFile]:
    """The images as they are, if they fit the rows; or else person by person."""
    person_of = {image.path: person for person, files in files_of.items() for image in files}
    for order in (images, list(chain.from_iterable(files_of.values()))):
        if [person_of[image.path] for image in order for _ in range(image.frames)] == people:
            if order is not images:
                text = (
                    "The images were not in the rows' order, and were matched to them by the subjects in their names."
                )
                found.notes.append(Note("image-order", text))
            return order
    raise InputError(
        f"{found.table.path}: the subjects in the images' names are not those of the rows, in the rows' order. Name "
        "each row's image in a column, and give that column to --images."
    )

"""The images of a table's rows, matched to them by name wherever the files' names allow."""

import re
from itertools import chain
from pathlib import Path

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


def open_row_images(found: Observations, given: tuple[str | InMemory, ...]) -> list[ImageFile]:
    """``given`` are images in the rows' order, or the one column that names them. Notes go to ``found``."""
    table = found.table
    sources = [each if isinstance(each, InMemory) else Path(each).absolute() for each in given]
    is_column = len(given) == 1 and isinstance(given[0], str) and not present(Path(given[0]))
    if is_column and (column := table.find(str(given[0]))) is not None:
        folder = table.path.parent if isinstance(table.path, Path) else Path()
        sources = [(folder / cell).absolute() for cell in table.cells[:, column]]
    images = list(map(open_image, sources))
    count = sum(image.frames for image in images)
    if given and count != len(table):
        raise InputError(
            f"{table.path}: {len(table)} rows, but --images holds {count} volumes. Give one a row, in order."
        )
    if len(set(sources)) < len(sources):
        twice = next(source for index, source in enumerate(sources) if source in sources[:index])
        raise InputError(f"{table.path}: {twice.name} is given for several rows, which are then not independent.")
    found.notes.extend(note for image in images[:1] for note in image.notes)
    return _in_rows_order(found, images) if len(given) > 1 else images


def _in_rows_order(found: Observations, images: list[ImageFile]) -> list[ImageFile]:
    """A shell lists sub-10 before sub-2."""
    table = found.table
    columns = [table.labels(column) for column, name in enumerate(table.names) if names_people(name)]
    lists: list[list[ImageFile]] = [images]
    for labels in columns if found.subjects is None else [list(found.subjects)]:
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

"""Taking each scan once, though it may come in several spaces, resolutions and reconstructions."""

from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.datasets.bids.names import BidsFile
from fmri_mediation.datasets.images import open_image
from fmri_mediation.datasets.regions import SERIES_ENDINGS, holds_region_series, read_region_series
from fmri_mediation.datasets.scans import LEAST_FRAMES, choose_runs
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import natural_order
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings

#: HCP's and FSL's template comes first, then fMRIPrep's default.
_BEST_SPACES = ["MNI152NLin6Asym", "MNI152NLin2009cAsym"]


def _space_rank(space: str) -> int:
    if space in _BEST_SPACES:
        return _BEST_SPACES.index(space)
    return len(_BEST_SPACES) + (0 if space.startswith("MNI") else 1)


def _preference(file: BidsFile, wants_cifti: bool) -> tuple[Any, ...]:
    """A sort key that puts the best version first."""
    entities = file.entities
    is_plain = (
        entities.get("desc", "preproc") == "preproc"
        and entities.get("part", "mag") == "mag"
        and entities.get("stat", "mean") == "mean"
        and not {"echo", "variant"} & set(entities)
    )
    is_cifti = file.extension in (".dtseries.nii", ".ptseries.nii")
    return (
        is_cifti != wants_cifti,
        not is_plain,
        "smooth" in file.version.casefold(),  # which spreads the outcome into its neighbours
        _space_rank(entities.get("space", "")),
        entities.get("res", "").lstrip("0") != "2",
        file.version,
        SERIES_ENDINGS.index(file.extension) if file.extension in SERIES_ENDINGS else 0,
        -len(file.extension),
    )


def _is_asked_for(file: BidsFile, settings: Settings) -> bool:
    if settings.space and settings.space != file.entities.get("space"):
        return False
    if settings.resolution and settings.resolution.lstrip("0") != file.entities.get("res", "x").lstrip("0"):
        return False
    return not settings.cifti or file.extension in (".dtseries.nii", ".ptseries.nii")


def _one_reconstruction(files: list[BidsFile], notes: list[Note]) -> list[BidsFile]:
    """Two reconstructions or cleanings of one scan share their noise, so they would seem to replicate."""
    runs_of_scan: dict[str, set[str]] = {}
    for file in files:
        runs_of_scan.setdefault(file.scan, set()).add(file.run)
    used = {min(runs, key=lambda run: ("rec-" in run, run)) for runs in runs_of_scan.values()}
    unused = sorted({file.run for file in files} - used)
    if unused:
        notes.append(
            Note(
                "other-reconstructions",
                "These are other reconstructions or cleanings of scans that are analysed, and are left out: "
                f"{listed(unused)}. --runs chooses another.",
            )
        )
    return [file for file in files if file.run in used]


def without_joined(files: list[BidsFile], notes: list[Note]) -> list[BidsFile]:
    """XCP-D also writes all runs as one, under a name without their run and dir. It is as long as they are together."""

    def is_joined(file: BidsFile) -> bool:
        alike = [each for each in files if (each.version, each.extension) == (file.version, file.extension)]
        parts = [each for each in alike if len(each.entities) > len(file.entities) and file.applies_to(each)]
        finest = [one for one in parts if not any(one is not other and one.applies_to(other) for other in parts)]
        if not finest:
            return False
        (frames, start), *own = map(_length_and_start, [file, *finest])
        is_same = len(own) > 1 or bool(np.isclose(start, own[0][1]))
        return is_same and frames == sum(length for length, _ in own)

    joined = [file for file in files if "run" not in file.entities and is_joined(file)]
    if joined:
        names = listed((file.path.name for file in joined), 3)
        notes.append(Note("joined-runs", f"These files only join the other runs, and are left out: {names}."))
    return [file for file in files if file not in joined]


def _length_and_start(file: BidsFile) -> tuple[int, float]:
    if holds_region_series(file.path):
        series = read_region_series(file.path, [])
        return series.frames, np.nansum(series.values[:LEAST_FRAMES])
    image = open_image(file.path)
    return image.frames, np.nansum(next(image.volumes([0])), dtype=float)


def one_version(files: list[BidsFile], settings: Settings, folder: Path, notes: list[Note]) -> dict[str, BidsFile]:
    """One file for each run, by the run's name, all in one space and resolution."""
    wanted = choose_runs(settings.runs, sorted({file.run for file in files}, key=natural_order), folder)
    files = _one_reconstruction([file for file in files if file.run in wanted], notes)
    names = sorted({file.run for file in files}, key=natural_order)
    offered = sorted({file.version.removesuffix("dense").rstrip("_") + file.extension for file in files})
    fitting = [file for file in files if _is_asked_for(file, settings)]
    fitting.sort(key=lambda file: _preference(file, settings.cifti))
    for version in dict.fromkeys(file.version for file in fitting):
        chosen = {file.run: file for file in reversed(fitting) if file.version == version}
        if len(chosen) < len(names):
            continue
        first = chosen[names[0]]
        _refuse_single_echo(first, files)
        if len({file.version for file in files}) > 1:
            text = f"The runs come in several versions ({listed(offered)}); those like {first.path.name} are used."
            notes.append(Note("several-versions", text))
        return {name: chosen[name] for name in names}
    raise InputError(
        f"{folder}: no one space and resolution, of those asked for, holds all the runs; a mixture is not analysed. "
        f"Found: {listed(offered)}. Narrow the choice with --space, --resolution or --runs."
    )


def _refuse_single_echo(chosen: BidsFile, files: list[BidsFile]) -> None:
    """Some fMRIPrep releases left echo-1 in the name of the combined series, which then has no other echo."""
    same_space = [file for file in files if file.entities.get("space") == chosen.entities.get("space")]
    echoes = {file.entities["echo"] for file in same_space if "echo" in file.entities}
    if "echo" in chosen.entities and len(echoes) > 1:
        raise InputError(f"{chosen.path}: this is one echo of several. Combine the echoes first.")

"""Putting results in their folder: whole or not at all, and never over a file that we did not write."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import present, read_json
from fmri_mediation.record import layout
from fmri_mediation.record.identity import Identity
from fmri_mediation.results import provenance
from fmri_mediation.results.storage import exchange, files_in, flush, link, replace_text

#: In the backup folder: the files that a replacement was bringing in, in case it is killed.
_JOURNAL = "incoming-files.json"
#: Every analysis writes these, so they can be checked before it starts.
_USUAL_FILES = [layout.PROVENANCE, "mediators.tsv", "effects.tsv", "pathways.tsv", "timeseries.tsv", "estimates.tsv"]


class InTheWay(InputError):
    """Results cannot be put where they were asked to go."""


@dataclass(frozen=True)
class Destination:
    """``folder`` lies in, or is, the derivative's ``root``."""

    root: Path
    folder: Path
    overwrite: bool
    remedy: str = "Choose another --out."

    @classmethod
    def of_stored(cls, folder: Path) -> "Destination":
        """For adding to a result that is already there."""
        if folder.name in layout.BACKUPS:
            folder = folder.parent
        places = (folder, *folder.parents[:3])
        root = next((each for each in places if provenance.is_ours(each / layout.DESCRIPTION)), folder)
        return cls(root, folder, True, "Copy the results to a folder of your own, and give that.")

    def check_place(self) -> None:
        """Refuse a place that cannot be written to, or that is another data set's."""
        for place in (self.folder, self.root / layout.CACHE):
            nearest = next(path for path in (place, *place.parents) if present(path))
            if not nearest.is_dir():
                raise InTheWay(f"{nearest}: a file is in the way of the results folder. {self.remedy}")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InTheWay(f"{nearest}: this folder cannot be written to. {self.remedy}")
        described = self.root / layout.DESCRIPTION
        if present(described) and not provenance.is_ours(described):
            raise InTheWay(
                f"{described}: this folder holds another data set. Give --out a folder of its own, such as "
                f"{self.root / 'derivatives' / 'fmri_mediation'}."
            )

    def check(self, identity: Identity, with_page: bool) -> None:
        """Before a long job, refuse what publishing would refuse after it."""
        drawn = [layout.PAGE, f"{layout.FIGURES}/forest.png"] if with_page else []
        self._spare_others(_USUAL_FILES + drawn, self._earlier_files(identity), identity)

    def _earlier_files(self, identity: Identity) -> list[str] | None:
        """The files of ours that may be replaced. None means that their list is damaged, and --overwrite was given."""
        self.check_place()
        interrupted = [name for backup in self._our_backups() for name in read_json(backup / _JOURNAL)["files"]]
        earlier = layout.whole_results(self.folder)
        if earlier is None:
            return interrupted
        try:
            record = provenance.read(earlier)
        except InputError:
            if self.overwrite and present(self.root / layout.DESCRIPTION):
                return None
            raise
        changes = [] if self.overwrite else identity.differences(record)
        if changes:
            keep = " --name keeps another question beside it." if identity.command == "run" else ""
            raise InTheWay(
                f"{self.folder}: these results were made otherwise ({listed(changes, 4)}). Pass --overwrite to "
                f"replace them, or choose another --out.{keep}"
            )
        return record["files"] + interrupted

    def _our_backups(self) -> list[Path]:
        backups = [self.folder / name for name in layout.BACKUPS]
        return [backup for backup in backups if (backup / _JOURNAL).is_file()]

    def _spare_others(self, names: list[str], earlier: list[str] | None, identity: Identity) -> None:
        inputs = {Path(name).name: Path(name) for name in identity.inputs}
        for name in dict.fromkeys([*names, *(earlier or ())]):
            path = self.folder / name
            if path.name in inputs and path.resolve() == inputs[path.name].resolve():
                raise InTheWay(f"{path}: this input would be replaced by a result. Choose another --out.")
            if name not in names:
                continue
            is_ours = earlier is None or name in earlier
            if present(path.parent) and not path.parent.is_dir():
                path = path.parent
            elif not present(path) or (is_ours and not path.is_dir()):
                continue
            raise InTheWay(f"{path}: this is in the way, and we did not write it. Move it, or choose another --out.")

    @contextmanager
    def publishing(self, identity: Identity) -> Iterator[Path]:
        """An empty folder to write to. Its files become the results when the block ends."""
        from filelock import FileLock

        self.check_place()
        work = self.root / layout.CACHE
        work.mkdir(parents=True, exist_ok=True)
        name = hashlib.sha256(os.fsencode(self.folder.relative_to(self.root))).hexdigest()[:32]
        staging = work / f"staging-{name}"
        with FileLock(staging.with_suffix(".lock")):
            earlier = self._earlier_files(identity)  # another process may have finished since the first check
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            try:
                yield staging
                names = files_in(staging)
                self._spare_others(names, earlier, identity)
                for file in names:
                    flush(staging / file)
                if not present(self.root / layout.DESCRIPTION):
                    replace_text(self.root / layout.DESCRIPTION, json.dumps(provenance.dataset_description(), indent=2))
                self._move_in(staging, names, names if earlier is None else earlier)
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _move_in(self, staging: Path, names: list[str], earlier: list[str]) -> None:
        """One rename, if the folder holds nothing else. Otherwise file by file, behind a copy of the old results."""
        folder = self.folder
        folder.parent.mkdir(parents=True, exist_ok=True)
        if not present(folder) and _renamed(staging, folder):
            return
        folder.mkdir(exist_ok=True)
        folders = {path.name for path in folder.iterdir() if path.is_dir()}
        holds_only_ours = folders <= {layout.FIGURES} and set(files_in(folder)) <= set(earlier)
        if folder != self.root and not folder.is_symlink() and holds_only_ours and exchange(staging, folder):
            return
        backup = self._back_up(earlier, names)
        for name in sorted(earlier, key=layout.is_last, reverse=True):
            if not (folder / name).is_dir():
                (folder / name).unlink(missing_ok=True)
        for name in sorted(names, key=layout.is_last):
            (folder / name).parent.mkdir(exist_ok=True)
            shutil.move(staging / name, folder / name)
        _remove_backup(backup)

    def _back_up(self, earlier: list[str], incoming: list[str]) -> Path:
        """A folder with second names for the old results, and a list of all the files that are ours meanwhile."""
        whole = layout.whole_results(self.folder)
        for backup in self._our_backups():
            if backup != whole:
                _remove_backup(backup)
        if whole not in (None, self.folder):
            backup = Path(str(whole))
        else:
            free = [self.folder / name for name in layout.BACKUPS if not present(self.folder / name)]
            if not free:
                raise InTheWay(f"{self.folder / layout.BACKUPS[-1]}: this is in the way. Move it.")
            backup = free[0]
            backup.mkdir()
        replace_text(backup / _JOURNAL, json.dumps({"files": sorted({*earlier, *incoming})}))
        for name in sorted(set(earlier), key=layout.is_last) if whole == self.folder else ():
            if (self.folder / name).is_file():
                link(self.folder / name, backup / name)
        return backup


def _renamed(staging: Path, folder: Path) -> bool:
    try:
        staging.rename(folder)
    except OSError:  # it is on another disk, or a sibling question has just made it
        return False
    return True


def _remove_backup(backup: Path) -> None:
    """Its provenance goes first, so that it never looks whole when it is not; the journal goes last."""
    (backup / layout.PROVENANCE).unlink(missing_ok=True)
    for name in sorted(files_in(backup), key=lambda name: name == _JOURNAL):
        (backup / name).unlink()
    shutil.rmtree(backup)

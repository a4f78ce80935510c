"""The stage cache: arrays stored under a digest of their inputs, their settings and the code that made them."""

import os
import re
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.files import checksum, require
from fmri_mediation.record import layout
from fmri_mediation.record.record import versions
from fmri_mediation.results.storage import replacing
from fmri_mediation.settings import Settings
from fmri_mediation.sources import InMemory, Source

Entry = dict[str, Array]

GIGABYTE = 10**9
#: Nothing in these parts of the package can change a cached stage.
_NOT_CACHED = ("cli", "report", "simulate", "solver", "model")
_ENTRY_NAME = re.compile(r"[a-z]+-[0-9a-f]{32}\.npz")
#: Smaller files are summed again sooner than their checksum is looked up.
_WORTH_REMEMBERING = 8_000_000


def source_digest(package: Path) -> str:
    """Changes with any source file, at any depth, that a cached stage could run."""
    sources = [path for path in sorted(package.rglob("*.py")) if path.relative_to(package).parts[0] not in _NOT_CACHED]
    return digest(*(path.read_bytes() for path in sources))


@cache
def code_version() -> str:
    return digest(source_digest(Path(__file__).parents[1]), versions())


def stage_key(stage: str, *parts: object) -> str:
    return f"{stage}-{digest(code_version(), *parts)}"


def file_stamp(path: Source) -> tuple[object, ...]:
    """Changes whenever a file is written. No program can set the last of these back."""
    if isinstance(path, InMemory):
        return (path.checksum,)
    require(path)
    status = path.stat()
    return str(path), status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


@dataclass(frozen=True)
class Cache:
    """One .npz file an entry; with no ``folder``, entries live in memory.

    A file's checksums, and a seal of its key and names, tell a damaged one. Past ``most_bytes``, the entries that
    were used longest ago are deleted. A process that has opened one can still read it.
    """

    folder: Path | None
    most_bytes: float = np.inf
    _in_memory: dict[str, Entry] = field(default_factory=dict)
    _recalled: dict[str, Entry] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings, folder: Path | None = None) -> "Cache":
        """In the results folder, unless another is given."""
        return cls(folder or (settings.out and settings.out / layout.CACHE), settings.cache_size * GIGABYTE)

    def has(self, key: str) -> bool:
        return key in self._in_memory or (self.folder is not None and (self.folder / f"{key}.npz").exists())

    def load(self, key: str) -> Entry | None:
        """None if the entry is absent or damaged."""
        if self.folder is None:
            return self._in_memory.get(key)
        path = self.folder / f"{key}.npz"
        try:
            entry = _read(path)
        except Exception:  # damage surfaces as any of a dozen errors of zipfile, zlib and numpy
            return None
        if str(entry.pop("seal", "")) != digest(key, sorted(entry)):
            return None
        with suppress(OSError):  # the time of last use decides what is evicted
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return entry

    def get(self, key: str, compute: Callable[[], Entry]) -> Entry:
        """Load the entry, or compute and store it. A second process waits for the first one's result."""
        if (entry := self.load(key)) is not None:
            return entry
        if self.folder is None:
            return self._in_memory.setdefault(key, compute())
        with self._lock(key):
            if (entry := self.load(key)) is not None:
                return entry
            for abandoned in self.folder.glob(f".{key}.npz.*.partial"):
                abandoned.unlink()
            entry = compute()
            with replacing(self.folder / f"{key}.npz", wait=False) as partial, partial.open("wb") as file:
                np.savez(file, allow_pickle=False, seal=digest(key, sorted(entry)), **entry)
        if sum(array.nbytes for array in entry.values()) > self.most_bytes / 1000:
            self.evict()
        return entry

    def _lock(self, name: str, timeout: float = -1) -> Any:
        from filelock import FileLock

        assert self.folder is not None
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / f"{name}.lock", timeout=timeout)

    @contextmanager
    def pinned(self, key: str) -> Iterator[None]:
        """No process evicts this entry meanwhile. Each job has a pin of its own, which dies with it."""
        if self.folder is None:
            yield
            return
        name = f"{key}.pin-{os.urandom(4).hex()}"
        try:
            with self._lock(name):
                yield
        finally:
            (self.folder / f"{name}.lock").unlink(missing_ok=True)

    def _is_pinned(self, key: str) -> bool:
        from filelock import Timeout

        assert self.folder is not None
        for pin in self.folder.glob(f"{key}.pin-*.lock"):
            try:
                with self._lock(pin.stem, timeout=0):
                    pin.unlink(missing_ok=True)  # its job was killed
            except Timeout:
                return True
        return False

    def evict(self) -> None:
        """Delete the least recently used entries until the rest fit. Files that are not ours are left alone."""
        if self.folder is None or not self.folder.is_dir():
            return
        entries = []
        for found in os.scandir(self.folder):
            if _ENTRY_NAME.fullmatch(found.name):
                with suppress(FileNotFoundError):  # another process has just evicted it
                    entries.append((found.stat().st_atime_ns, found.stat().st_size, Path(found.path)))
        excess = sum(size for _, size, _ in entries) - self.most_bytes
        for _, size, path in sorted(entries):
            if excess > 0 and not self._is_pinned(path.stem):
                with suppress(OSError):
                    path.unlink()
                    excess -= size

    def checksum(self, path: Source) -> str:
        """A file's SHA-256. That of a large file is remembered for as long as the file is not written to."""
        stamp = file_stamp(path)
        if isinstance(path, InMemory) or path.stat().st_size < _WORTH_REMEMBERING:
            return checksum(path)
        return str(self.recall(f"checksum-{digest(stamp)}", lambda: {"sha256": np.array(checksum(path))})["sha256"])

    def recall(self, key: str, compute: Callable[[], Entry]) -> Entry:
        """As :meth:`get`, for checks: nothing is written until :meth:`keep_recalled` says that the job goes ahead."""
        entry = self._recalled.get(key) or self.load(key)
        if entry is None:
            entry = self._recalled[key] = compute()
        return entry

    def keep_recalled(self) -> None:
        for key in list(self._recalled):
            self.get(key, self._recalled.pop(key).copy)


def _read(path: Path) -> Entry:
    entry = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                entry[name.removesuffix(".npy")] = np.lib.format.read_array(member)
                member.read()  # the checksum is compared at the end
    return entry

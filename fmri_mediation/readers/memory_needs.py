"""What one subject of a cohort will need, judged from the first whose files can be read."""

import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError
from fmri_mediation.execution.cache import GIGABYTE, Cache
from fmri_mediation.readers.images import ImageSignals, Shared
from fmri_mediation.readers.scans import ScanReader
from fmri_mediation.record import layout
from fmri_mediation.settings import Settings

LIBRARY_BYTES = 700_000_000
_PAGE_BYTES = 5_000_000
#: A value takes about this many bytes in the tables and arrays of a result.
_BYTES_A_VALUE = 18
#: With ``--components auto``, this many are assumed.
_USUAL_COMPONENTS = 80
#: After this many subjects who cannot be read, the fault is taken to be everyone's.
_MOST_TRIED = 20


@dataclass(frozen=True)
class Demand:
    """``ica`` says whether the cohort needs an ICA of its own. The bytes are for one subject."""

    task: str | None
    ica: bool
    memory_bytes: int
    cache_bytes: int
    result_bytes: int

    @classmethod
    def of(cls, settings: Settings, tree: Tree, subjects: list[str]) -> "Demand":
        for subject in subjects[:_MOST_TRIED]:
            try:
                reader = ScanReader(
                    settings, tree, subject, Shared() if len(subjects) > 1 else None, Cache.of(settings), Clock()
                )
            except InputError:
                continue
            return cls._of_reader(reader, settings)
        may_need_ica = (
            tree.layout != "region series"
            and not (settings.atlas or settings.maps)
            and settings.melodic in (None, "none")
        )
        return cls(settings.task, may_need_ica, 2**62, 1, 0)  # so much memory that no worker is started

    @classmethod
    def _of_reader(cls, reader: ScanReader, settings: Settings) -> "Demand":
        signals = reader.signals
        frames = [run.frames for run in reader.scans.runs]
        page = _PAGE_BYTES if settings.report else 0
        if not isinstance(signals, ImageSignals):
            return cls(
                reader.scans.task,
                False,
                LIBRARY_BYTES,
                1,
                len(reader.questions) * (page + _BYTES_A_VALUE * sum(frames) * len(signals.names)),
            )
        count = len(signals.supplied.names) if signals.supplied else settings.components or _USUAL_COMPONENTS
        one_map = 4 * signals.space.size
        maps = one_map * (2 if settings.atlas else count)
        result = page + _BYTES_A_VALUE * sum(frames) * count + maps + 2 * one_map
        cached = len(frames) * (2 * one_map + (0 if signals.supplied else maps))
        memory = LIBRARY_BYTES + 4 * one_map * max(frames)
        return cls(reader.scans.task, signals.supplied is None, memory, cached, len(reader.questions) * result)

    def check_disk(self, settings: Settings, subjects: list[str]) -> None:
        """Say before the first subject what would otherwise show after hours."""
        out = Path(str(settings.out))
        new = [subject for subject in subjects if not (out / f"sub-{subject}").exists()]
        allowed = settings.cache_size * GIGABYTE
        wanted = self.cache_bytes * len(subjects)
        cached = sum(path.stat().st_size for path in (out / layout.CACHE).glob("*.npz"))
        needed = self.result_bytes * len(new) + max(min(wanted, allowed) - cached, 0)
        free = shutil.disk_usage(next(folder for folder in (out, *out.parents) if folder.exists())).free
        if needed > free:
            raise InputError(
                f"{out}: these {len(subjects):,} subjects will not fit. They need about {needed / GIGABYTE:.1f} GB, "
                f"and {free / GIGABYTE:.1f} GB are free. Free some space, lower --cache-size, or choose another --out."
            )
        if self.ica and wanted > allowed:
            warnings.warn(
                f"The cohort's PCA takes about {wanted / GIGABYTE:.2g} GB, which will not fit in the cache of "
                f"{settings.cache_size:g} GB, so some runs are reduced twice. A larger --cache-size saves that time.",
                stacklevel=1,
            )

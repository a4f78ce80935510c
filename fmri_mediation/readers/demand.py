"""What one subject of a cohort will need, judged from the first whose files can be read."""

from dataclasses import dataclass

from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError
from fmri_mediation.execution.cache import Cache
from fmri_mediation.readers.images import ImageSignals, Shared
from fmri_mediation.readers.scans import ScanStudy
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
class Needs:
    """``ica`` says whether the cohort needs an ICA of its own. The bytes are for one subject."""

    ica: bool
    memory_bytes: int
    cache_bytes: int
    result_bytes: int

    @classmethod
    def of(cls, settings: Settings, tree: Tree, subjects: list[str]) -> "Needs":
        for subject in subjects[:_MOST_TRIED]:
            try:
                study = ScanStudy(
                    settings, tree, subject, Shared() if len(subjects) > 1 else None, Cache.of(settings), Clock()
                )
            except InputError:
                continue
            return cls._of_study(study, settings)
        may_need_ica = tree.layout != "region series" and not settings.atlas and settings.melodic in (None, "none")
        return cls(may_need_ica, 2**62, 1, 0)  # so much memory that no cluster is started

    @classmethod
    def _of_study(cls, study: ScanStudy, settings: Settings) -> "Needs":
        signals = study.signals
        frames = [run.frames for run in study.scans.runs]
        page = _PAGE_BYTES if settings.report else 0
        if not isinstance(signals, ImageSignals):
            return cls(
                False,
                LIBRARY_BYTES,
                1,
                len(study.questions) * (page + _BYTES_A_VALUE * sum(frames) * len(signals.names)),
            )
        count = len(signals.supplied.names) if signals.supplied else settings.components or _USUAL_COMPONENTS
        one_map = 4 * signals.space.size
        maps = one_map * (count if signals.supplied is None or signals.supplied.parcels is None else 2)
        result = page + _BYTES_A_VALUE * sum(frames) * count + maps + 2 * one_map
        cached = len(frames) * (2 * one_map + (0 if signals.supplied else maps))
        memory = LIBRARY_BYTES + 4 * one_map * max(frames)
        return cls(signals.supplied is None, memory, cached, len(study.questions) * result)

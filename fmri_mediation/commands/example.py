"""``example``: a public data set, from its authors' files to its report."""

from pathlib import Path

from fmri_mediation.clock import Clock
from fmri_mediation.commands.group import group_subjects
from fmri_mediation.commands.run import fit_table, run_subjects
from fmri_mediation.datasets.public import converting
from fmri_mediation.datasets.public.catalogue import EXAMPLES
from fmri_mediation.datasets.public.download import download
from fmri_mediation.errors import InputError, joined
from fmri_mediation.execution.pool import failure_messages
from fmri_mediation.files import present
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.storage import replace_text
from fmri_mediation.settings import load_settings


def run_example(name: str, out: Path, report: bool, overwrite: bool, clock: Clock) -> ResultData:
    """The data go to ``out/sourcedata``, beside their terms."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. The examples are {joined(EXAMPLES)}.")
    example = EXAMPLES[name]
    Destination(out, out, overwrite).check_place()
    downloads = download(name, clock)
    clock.tell("Converting")
    data = out / "sourcedata"
    files = getattr(converting, example.converter)(downloads)
    _write(data, files | {"README": f"{example.about}\n\n{example.terms}\n\n{example.citation}\n"})
    output = {"out": out, "overwrite": overwrite, "report": report}
    if example.table:
        return fit_table(load_settings("fit", {"table": data / example.table, **example.question, **output}), clock)
    subjects = {"data": data, "subject": "all", "report": False, "workers": 1}
    _, failures = run_subjects(load_settings("run", example.question | output | subjects), out, clock)
    if failures:
        raise InputError(failure_messages(failures)[0])
    of_group = {"out": out, "report": report, "task": example.question.get("task")}
    return next(
        each for each in group_subjects(out, {}, load_settings("group", of_group), clock) if not each.record.question
    )


def _write(folder: Path, files: dict[str, str]) -> None:
    """A file that is there already must hold just what would be written."""
    for name, text in files.items():
        path = folder / name
        if present(path) and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path}: this is in the way, and is not the example's. Move it, or choose another --out.")
    for name, text in files.items():
        if not present(folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            replace_text(folder / name, text)

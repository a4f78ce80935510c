"""Each command: a call of the public function, and its answer on the terminal."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fmri_mediation import api
from fmri_mediation.cli import terminal
from fmri_mediation.commands.run import describe_subjects
from fmri_mediation.datasets.public.catalogue import EXAMPLES
from fmri_mediation.errors import listed
from fmri_mediation.execution.pool import Failure, failure_messages
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note, merged_notes
from fmri_mediation.report.answer import answer, in_brief
from fmri_mediation.report.answer.checked import direction, robustness
from fmri_mediation.report.answer.planning import study_sizes
from fmri_mediation.report.wording import place
from fmri_mediation.result import Result
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.view import View
from fmri_mediation.settings import load_settings

Options = dict[str, Any]

_DEFAULT_OUT = Path("results")


def _with_defaults(command: str, config: Path | None, options: Options, **defaults: Any) -> Options:
    """The command line's own defaults give way to flags and to the file."""
    chosen = load_settings(command, options, config).model_fields_set
    return options | {name: value for name, value in defaults.items() if name not in chosen}


def _each(results: Result | list[Result]) -> list[Result]:
    return results if isinstance(results, list) else [results]


def _where(result: Result) -> None:
    folder = Path(str(result.folder))
    page = folder / layout.PAGE
    terminal.say(f"Report: {page}" if page.is_file() else f"Results: {folder}")


def _summarise(result: Result) -> None:
    said = answer(result.view)
    for note in result.notes:
        terminal.note(note)
    terminal.say(said.verdict, "bold")
    for line in said.pathways:
        terminal.say(f"  {line}")
    for line in (*said.remarks, said.meanings):
        terminal.say(line)
    _where(result)


def _status(failures: dict[str, Failure], others: int) -> int:
    for message in failure_messages(failures):
        terminal.fail(message, 1)
    if not failures:
        return 0
    status = 2 if all(failure.bad_input for failure in failures.values()) else 1
    return terminal.fail(f"{len(failures)} of {len(failures) + others} subjects failed: {listed(failures)}.", status)


def dry_run(config: Path | None, options: Options) -> int:
    settings = load_settings("run", _with_defaults("run", config, options, out=_DEFAULT_OUT), config)
    descriptions, failures = describe_subjects(settings)
    for description in descriptions:
        terminal.say(description)
    return _status(failures, len(descriptions))


def run(config: Path | None, options: Options) -> int:
    options = _with_defaults("run", config, options, out=_DEFAULT_OUT, workers="auto")
    try:
        with terminal.progress() as tell, warnings.catch_warnings():
            warnings.simplefilter("ignore", api.SubjectFailed)  # they are errors here, and come last
            results = api.run(config=config, progress=tell, **options)
    except api.AllFailed as error:
        return _status(error.failures, 0)
    if isinstance(results, Result):
        _summarise(results)
        return 0
    for result in results:
        terminal.say(f"Subject {result.record.subject}: {in_brief(result.view)}")
    _notes_of_all(results)
    subjects = {result.record.subject for result in results}
    folder = Path(str(results[0].folder))
    root = Destination.of_stored(folder).root
    terminal.say(f"Results are under {root}." + (" `group` on that folder combines them." if len(subjects) > 1 else ""))
    if len(subjects) == 1 and (page := folder.parent / layout.QUESTIONS_PAGE).is_file():
        terminal.say(f"Report: {page}")
    return _status(results.details, len(subjects))


def _notes_of_all(results: list[Result]) -> None:
    by_subject: dict[str, list[Note]] = {}
    for result in results:
        by_subject.setdefault(str(result.record.subject), []).extend(result.notes)
    for note in merged_notes(by_subject):
        terminal.note(note)


def fit(table: Path, config: Path | None, options: Options) -> None:
    with terminal.progress() as tell:
        result = api.fit(
            table, config=config, progress=tell, **_with_defaults("fit", config, options, out=_DEFAULT_OUT)
        )
    _summarise(result)


def group(folder: Path, config: Path | None, options: Options) -> None:
    with terminal.progress() as tell:
        results = api.group(
            folder, config=config, progress=tell, **_with_defaults("group", config, options, out=folder)
        )
    for result in _each(results):
        _summarise(result)


def _say_additions(command: str, results: Result | list[Result], sentences: Callable[[View], list[str]]) -> None:
    for result in _each(results):
        for note in result.record.additions[command].notes:
            terminal.note(note)
        for sentence in sentences(result.view):
            terminal.say(sentence)
        _where(result)


def check(folder: Path, options: Options) -> None:
    with terminal.progress() as tell:
        results = api.check(folder, save=True, progress=tell, **_with_defaults("check", None, options, workers="auto"))
    _say_additions("check", results, lambda view: robustness(view) + direction(view))


def power(folder: Path, options: Options) -> None:
    with terminal.progress() as tell:
        results = api.power(folder, save=True, progress=tell, **options)
    _say_additions("power", results, study_sizes)


def simulate(folder: Path, overwrite: bool, **given: Any) -> None:
    from fmri_mediation.simulate.scenario import Scenario
    from fmri_mediation.simulate.study import write_study

    scenario = Scenario(**given | {"task": given.get("task", Scenario.task).upper()})
    with terminal.progress() as tell:
        write_study(folder, scenario, overwrite, tell)
    terminal.say(f"Wrote {listed(scenario.labels, 3)} to {folder}; truth.json holds what was planted.")


def example(name: str, out: Path | None, report: bool, overwrite: bool) -> None:
    if name in EXAMPLES:
        terminal.say(f"Terms: {EXAMPLES[name].terms}")
        terminal.say(f"Cite: {EXAMPLES[name].citation}")
    with terminal.progress() as tell:
        result = api.example(name, out=out, report=report, overwrite=overwrite, progress=tell)
    _summarise(result)


def demo(out: Path, overwrite: bool) -> int:
    from fmri_mediation.simulate.scenario import DEMO
    from fmri_mediation.simulate.study import write_study

    data = out / "sourcedata"
    Destination(out.absolute(), out.absolute(), overwrite=True).check_place()
    with terminal.progress() as tell:
        truth = write_study(data, DEMO, True, tell)
    planted = [
        f"({place(centre)}), {'positive' if a * b > 0 else 'negative'}"
        for centre, a, b in zip(truth["centres"], truth["a"], truth["b"], strict=True)
        if a * b
    ]
    terminal.say(f"Planted pathways, from strong to as weak as real ones, pass through {'; '.join(planted)}.")
    return run(None, {"subject": DEMO.labels, "data": data, "out": out, "overwrite": overwrite})

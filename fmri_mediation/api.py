"""The functions that notebooks call, and that the command line wraps."""

import inspect
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar, cast, overload

import pandas as pd

from fmri_mediation.analyses.check.tables import check_tables
from fmri_mediation.analyses.power import power_tables
from fmri_mediation.clock import Clock, Listener
from fmri_mediation.commands.additions import add_to_each
from fmri_mediation.commands.cohort_table import cohort_under, with_cohort_table
from fmri_mediation.commands.group import group_subjects
from fmri_mediation.commands.run import fit_table, run_subjects
from fmri_mediation.errors import InputError, counted
from fmri_mediation.execution.pool import Failure, failure_messages
from fmri_mediation.files import as_path
from fmri_mediation.readers.maskers import with_plain_objects
from fmri_mediation.result import Result
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.loading import only_result, open_result
from fmri_mediation.settings import Settings, load_settings
from fmri_mediation.settings.catalogue import options_of, with_keywords
from fmri_mediation.settings.keywords import ByRun, File, Names, Outcome, Table

Function = TypeVar("Function", bound=Callable[..., Any])


class Results(list[Result]):
    """Several results. ``failures`` gives the cause for each subject who has none."""

    def __init__(self, results: Sequence[ResultData] = (), failures: Mapping[str, Failure] | None = None) -> None:
        super().__init__(map(Result.of, results))
        self.details = dict(failures or {})
        self.failures = {subject: with_keywords(failure.cause) for subject, failure in self.details.items()}

    def __getattr__(self, name: str) -> pd.DataFrame:
        raise AttributeError(
            f"This is a list of {counted(len(self), 'result')}. Take one to get its {name}, or combine subjects with "
            "group."
        )

    def __repr__(self) -> str:
        shown = [repr(result) for result in self[:3]] + ["..."] * (len(self) > 3)
        failed = f", and {len(self.failures)} subjects who failed" if self.failures else ""
        return "\n  ".join([f"{counted(len(self), 'result')}{failed}:", *shown])


class SubjectFailed(UserWarning):
    """Some subjects of a cohort could not be analysed."""


class AllFailed(InputError):
    """No subject of a cohort could be analysed."""

    def __init__(self, failures: dict[str, Failure]) -> None:
        super().__init__("\n".join(failure_messages(failures)))
        self.failures = failures


def _public(function: Function) -> Function:
    """The options of the command of the same name join its signature and docstring, and its errors name keywords."""

    @wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            error.args = (with_keywords(error.with_flags),)
            raise

    options = options_of(function.__name__)
    signature = inspect.signature(function)
    own = [each for name, each in signature.parameters.items() if name not in (*options, "options")]
    added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in options]
    public.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    entries = [f"{name}\n{textwrap.indent(textwrap.fill(each.help, 100), '    ')}" for name, each in options.items()]
    described = with_keywords("\n".join(entries))
    public.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Other Parameters", "-" * 16, described])
    return cast(Function, public)


def _in_this_process(settings: Settings) -> Settings:
    """Worker processes would run a script again from its top, so Python starts them only when asked to."""
    return settings if "workers" in settings.model_fields_set else settings.changed(workers=1)


def _one_or_all(results: list[ResultData]) -> Result | Results:
    return Result.of(results[0]) if len(results) == 1 else Results(results)


@overload
def run(*, subject: Literal["all"], **options: Any) -> Results: ...
@overload
def run(
    *, subject: str | None = None, contrast: str | None = None, outcome: "Outcome | None" = None, **options: Any
) -> Result: ...
@overload
def run(**options: Any) -> Result | Results: ...
@_public
def run(
    *,
    subject: Names | None = None,
    contrast: Names | None = None,
    outcome: "Outcome | Sequence[Outcome] | None" = None,
    events: "ByRun | None" = None,
    config: File | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Result | Results:
    """Analyse task fMRI, as images or as region series.

    Masks, atlases and maps may be nibabel images, and ``atlas`` also one of nilearn's maskers or fetched atlases.
    Nothing is written unless ``out`` is given.

    Parameters
    ----------
    events : DataFrame, or a list or dict of them, optional
        For one subject's runs that lie in no folder: each run's onset, duration and trial_type. ``data`` then holds
        each run's image, or its region series as a DataFrame or an array. ``confounds`` may hold a table for each.
    config : path, optional
        A TOML file of options. Keywords override it.
    progress : function, optional
        Is called with each step, such as ``print``.

    Returns
    -------
    Result, or a list of them
        A list for several subjects or questions. Its ``failures`` name the subjects who could not be analysed.
    """
    keywords = {"subject": subject, "contrast": contrast, "outcome": outcome, "events": events, **options}
    settings = _in_this_process(load_settings("run", with_plain_objects(keywords), config))
    with tempfile.TemporaryDirectory(prefix="fmri-mediation-") as scratch:
        results, failures = run_subjects(settings, Path(scratch), Clock(progress))
    if not results:
        raise AllFailed(failures)
    for message in failure_messages(failures):
        warnings.warn(SubjectFailed(with_keywords(message)), stacklevel=3)
    is_cohort = "all" in settings.subject or len(settings.subject) > 1
    return Results(results, failures) if is_cohort else _one_or_all(results)


@_public
def fit(
    table: "Table | Result", *, config: File | None = None, progress: Listener | None = None, **options: Any
) -> Result:
    """Analyse a table with one row for each person, trial or frame, alone or with one image a row.

    ``images``, ``mask`` and ``atlas`` may be nibabel images. Nothing is written unless ``out`` is given.

    Parameters
    ----------
    table : DataFrame, path, or a cohort's Result or folder
        A cohort has one row a person, with their traits as columns and their own effects as the mediators.
    config, progress
        As for :func:`run`.

    Returns
    -------
    Result
        With ``mediators``; or, if ``subject`` is given, with ``group`` and ``subjects``.
    """
    if isinstance(table, str | PathLike) and Path(table).is_dir():
        table = Result.of(cohort_under(Path(table)))
    if isinstance(table, Result):
        settings = with_cohort_table(table, load_settings("fit", with_plain_objects(options), config))
    else:
        settings = load_settings("fit", with_plain_objects({**options, "table": table}), config)
        if settings.measure:
            raise InputError("--measure chooses among a cohort's effects, and this is a table. Drop it.")
    return Result.of(fit_table(settings, Clock(progress)))


@overload
def group(
    results: File, *, config: File | None = None, progress: Listener | None = None, **options: Any
) -> Result | Results: ...
@overload
def group(
    results: Sequence[Result | File] | Mapping[str, Result | File],
    *,
    config: File | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Result: ...
@_public
def group(
    results: File | Sequence[Result | File] | Mapping[str, Result | File],
    *,
    config: File | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Result | Results:
    """Combine subjects' results in a multilevel model. Nothing is written unless ``out`` is given.

    Parameters
    ----------
    results : folder, or a list or dict of results or of their folders
        From ``run`` or ``fit``. A dict's keys name the subjects, as results of ``fit`` in memory may not.
    config, progress
        As for :func:`run`.

    Returns
    -------
    Result, or a list of them for several questions
        With ``group``, ``subjects`` and, if ``test`` is given, ``moderators``.
    """
    source: Path | list[ResultData] | dict[str, ResultData]
    if isinstance(results, Mapping) and results:
        source = {str(name): _opened(each) for name, each in results.items()}
    elif isinstance(results, list | tuple) and results:
        source = list(map(_opened, results))
    else:
        source = as_path(results, "results, if it is no list or dict of several subjects' results,")
    failed = (
        {subject: failure.cause for subject, failure in results.details.items()} if isinstance(results, Results) else {}
    )
    return _one_or_all(group_subjects(source, failed, load_settings("group", options, config), Clock(progress)))


def _opened(result: object) -> ResultData:
    return result if isinstance(result, Result) else open_result(only_result(as_path(result, "results")))


def _result_or_folder(source: object) -> Result | Path:
    if isinstance(source, list | tuple):
        raise InputError("Give one result or a folder. For a cohort, give the result of group.")
    return source if isinstance(source, Result) else as_path(source, "result, if it is no Result,")


@overload
def check(result: Result, *, save: bool = False, progress: Listener | None = None, **options: Any) -> Result: ...
@overload
def check(
    result: File, *, save: bool = False, progress: Listener | None = None, **options: Any
) -> Result | Results: ...
@_public
def check(
    result: Result | File, *, save: bool = False, progress: Listener | None = None, **options: Any
) -> Result | Results:
    """Repeat an analysis under other reasonable choices, and test what its model assumes. Its inputs must still exist.

    Parameters
    ----------
    result : Result or folder
        Of a subject, a table or a cohort.
    save : bool
        Add the tables to the stored result and to its page, and use its cache.
    progress
        As for :func:`run`.

    Returns
    -------
    Result, or a list of them if the folder holds several
        With ``checks`` and ``direction``.
    """
    settings = _in_this_process(load_settings("check", options))
    clock = Clock(progress)
    work = partial(check_tables, settings=settings, save=save, clock=clock)
    return _one_or_all(add_to_each("check", work, _result_or_folder(result), save, settings, clock))


@overload
def power(result: Result, *, save: bool = False, progress: Listener | None = None, **options: Any) -> Result: ...
@overload
def power(
    result: File, *, save: bool = False, progress: Listener | None = None, **options: Any
) -> Result | Results: ...
@_public
def power(
    result: Result | File, *, save: bool = False, progress: Listener | None = None, **options: Any
) -> Result | Results:
    """The power of new studies of several sizes, from a pilot's result, allowing for the winner's curse.

    Parameters
    ----------
    result, save, progress
        As for :func:`check`.

    Returns
    -------
    Result, or a list of them if the folder holds several
        With ``power``.
    """
    settings = load_settings("power", options)
    return _one_or_all(
        add_to_each(
            "power", lambda pilot, _: power_tables(pilot), _result_or_folder(result), save, settings, Clock(progress)
        )
    )


def example(
    name: str,
    *,
    out: File | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: Listener | None = None,
) -> Result:
    """Download a public data set from its authors, and analyse it. Its terms are in ``<out>/sourcedata/README``.

    Parameters
    ----------
    name : str
        "working-memory", "mice" or "pain".
    out : folder, optional
        Where the data and the results go. The default is a folder of that name.
    report, overwrite, progress
        As for :func:`run`.
    """
    from fmri_mediation.commands.example import run_example

    return Result.of(run_example(name, as_path(out or name, "out"), report, overwrite, Clock(progress)))

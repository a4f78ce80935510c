"""The commands. Each imports its work only when it runs, so that --help is quick."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

import fmri_mediation
from fmri_mediation.cli import terminal
from fmri_mediation.cli.arguments import prepared
from fmri_mediation.cli.flags import COMMON, heading, with_flags
from fmri_mediation.datasets.public.catalogue import EXAMPLES
from fmri_mediation.errors import InputError

app = App(
    name="fmri-mediation",
    help="Through which brain networks does a task drive a region, and does the answer replicate?\n\n"
    "As a BIDS App: fmri-mediation BIDS_DIR OUT participant|group [OPTIONS]",
    version=lambda: fmri_mediation.__version__,
    default_parameter=Parameter(negative=(), show_default=False),
    help_format="plaintext",
    suppress_keyboard_interrupt=False,
)
Config = Annotated[
    Path | None, Parameter(help="A TOML file of options. Flags override it.", group=heading("Output and resources"))
]
DryRun = Annotated[bool, Parameter(help="Only list what was found and would be done.", group=heading(COMMON))]


def execute(arguments: Sequence[str] | None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: terminal.note(str(message))
            arguments = prepared(list(sys.argv[1:] if arguments is None else arguments), list(app))
            return app(arguments, print_error=False, exit_on_error=False, result_action="return_value") or 0
    except CycloptsError as error:
        return terminal.fail(f"{error} See --help.", 2)
    except InputError as error:
        return terminal.fail(error.with_flags, 2)
    except MemoryError:
        remedy = "Finished stages are cached: free some memory, or use fewer --components, and run again."
        return terminal.fail(f"Out of memory. {remedy}", 1)
    except ConnectionError as error:
        return terminal.fail(str(error), 1)
    except OSError as error:
        remedy = "Check the disk's space and permissions, and run again."
        return terminal.fail(f"{error}. Earlier results are untouched. {remedy}", 1)
    finally:
        terminal.said.clear()


def _actions() -> Any:
    from fmri_mediation.cli import actions

    return actions


@app.command(sort_key=0)
def example(
    name: str | None = None,
    /,
    *,
    out: Path | None = None,
    report: Annotated[bool, Parameter(negative="--no-report")] = True,
    overwrite: bool = False,
) -> Any:
    """Download a real data set from its authors, and analyse it.

    Parameters
    ----------
    name
        working-memory, mice or pain. With no name, they are listed.
    out
        Where the data and the results go. The default is the example's name.
    report
        Draw the figures and the page.
    overwrite
        Replace results that were made otherwise.
    """
    if name is None:
        for each, described in EXAMPLES.items():
            terminal.say(f"{each}: {described.about}")
        return None
    return _actions().example(name, out, report, overwrite)


@app.command(sort_key=1)
def demo(*, out: Path = Path("demo"), overwrite: bool = False) -> Any:
    """Make a small synthetic subject with known pathways, and analyse it. Nothing is downloaded.

    Parameters
    ----------
    out
        Where the data and the results go. The default is demo.
    overwrite
        Replace results that were made otherwise.
    """
    return _actions().demo(out, overwrite)


@app.command(sort_key=2)
@with_flags
def run(*, config: Config = None, dry_run: DryRun = False, **options: Any) -> Any:
    """Analyse task fMRI, as images or region series, for one subject or many."""
    return _actions().dry_run(config, options) if dry_run else _actions().run(config, options)


@app.command(sort_key=3)
@with_flags
def fit(table: Path, /, *, config: Config = None, **options: Any) -> Any:
    """Analyse a table of people, trials or frames, alone or with one image a row.

    Parameters
    ----------
    table
        A CSV or TSV file with one row an observation; or a cohort's folder, whose rows are its people.
    """
    return _actions().fit(table, config, options)


@app.command(sort_key=4)
@with_flags
def group(folder: Path, /, *, config: Config = None, **options: Any) -> Any:
    """Combine the subjects under a results folder, and test differences between them.

    Parameters
    ----------
    folder
        The --out of run, or a folder that holds one result of fit for each subject.
    """
    return _actions().group(folder, config, options)


@app.command(sort_key=5)
@with_flags
def check(folder: Path, /, **options: Any) -> Any:
    """Repeat an analysis under other reasonable choices, and say whether its pathways hold.

    Parameters
    ----------
    folder
        The results of a subject, a table or a cohort.
    """
    return _actions().check(folder, options)


@app.command(sort_key=6)
@with_flags
def power(folder: Path, /, **options: Any) -> Any:
    """Say how many subjects and runs a new study needs, from a pilot's results.

    Parameters
    ----------
    folder
        The results of a subject, a table or a cohort.
    """
    return _actions().power(folder, options)


@app.command(sort_key=7)
def report(folder: Path, /, *, width: float | None = None, surface: bool = False) -> None:
    """Draw the figures and pages of all results under a folder, from the results alone.

    Parameters
    ----------
    folder
        A results folder, or any part of one.
    width
        The figures' width in mm, such as 85 for one column. The default is 183.
    surface
        Also draw maps in MNI space on the cortical surface.
    """
    with terminal.progress() as tell:
        pages = fmri_mediation.draw_reports(folder, width=width, surface=surface, progress=tell)
    if len(pages) > 1:
        terminal.say(f"Drew {len(pages)} pages.")
    terminal.say(f"Report: {pages[-1]}")


@app.command(sort_key=8)
def simulate(
    folder: Path,
    /,
    *,
    subjects: int | None = None,
    voxel_size: float | None = None,
    components: int | None = None,
    pathways: int | None = None,
    frames: int | None = None,
    task: str | None = None,
    trials: int | None = None,
    regions: bool | None = None,
    melodic: bool | None = None,
    outcome_source: bool | None = None,
    global_signal: bool | None = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> Any:
    """Write synthetic subjects with known pathways.

    Parameters
    ----------
    folder
        Where they go.
    subjects
        How many, named sim001, sim002 and so on. The default is 1.
    voxel_size
        In mm. The default is 4, and 2 is HCP's full size.
    components
        How many sources are planted. The default is 20.
    pathways
        How many of them mediate. The default is 3.
    frames
        Frames in a run. The default is HCP's number.
    task
        An HCP task. The default is LANGUAGE.
    trials
        Write a trial-level study in BIDS layout, with this many trials for each subject.
    regions
        Write region series in BIDS layout, and no images.
    melodic
        Also write a MELODIC folder.
    outcome_source
        Make the outcome region an ICA source of its own.
    global_signal
        Give one source far more of the signal that the whole brain shares, as a decoy.
    seed
        The random seed. The default is 0.
    overwrite
        Replace an earlier simulation.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    return _actions().simulate(**given)

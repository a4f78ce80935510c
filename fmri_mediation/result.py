"""The Result that users get: what an analysis found, with its words, its figure and a way to save it."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.analyses.freshness import why_stale
from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import as_path, require
from fmri_mediation.imaging.maps import DiskImage
from fmri_mediation.record.notes import Note
from fmri_mediation.report.answer import one_line
from fmri_mediation.report.drawing import plot
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.diagram import PATH_DIAGRAM
from fmri_mediation.report.figures.pathways import BRAIN_PATHWAYS
from fmri_mediation.report.manuscript import results_paragraphs, summary
from fmri_mediation.report.page import notebook_view
from fmri_mediation.report.publishing import save_as
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.loading import only_result, open_result


class Result(ResultData):
    """All that an analysis found and did. Each table is also an attribute, such as ``result.mediators``.

    Attributes
    ----------
    findings : DataFrame
        Every effect that was tested, with one row each.
    provenance : dict
        The settings, the inputs' checksums, the steps that ran, and the notes.
    tables : mapping of DataFrame
        By file name, without ``.tsv``.
    folder : Path or None
        Where the result is stored, if it is.
    components, components_thresholded : Path, nibabel image or None
        The mediators' maps, in a form that nilearn takes: a path if they are stored, and else an image.
    """

    @classmethod
    def of(cls, data: ResultData) -> "Result":
        return cls(**{each.name: getattr(data, each.name) for each in fields(data)})

    @property
    def methods(self) -> str:
        """The methods paragraph."""
        return self.record.methods

    @property
    def results(self) -> str:
        """The results paragraphs."""
        return "\n\n".join(results_paragraphs(self.view))

    def summary(self, mediators: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The table that a paper prints: a, b and ab, and then c, c′ and c − c′, with errors, intervals and p-values.

        Parameters
        ----------
        mediators : names or wildcards, optional
            The default is all of them if they are up to six, and else the leading ones.
        """
        return summary(self.view, mediators)

    def image(self, name: str) -> Any:
        """One of the result's images, such as "components", "mean" or "voxelwise_ab", as a nibabel image."""
        if name not in self.images:
            raise InputError(f"This result has no image {name!r}. It has: {listed(self.images) or 'none'}.")
        return self.images[name].load()

    def save(self, folder: str | os.PathLike[str], *, report: bool = True, overwrite: bool = False) -> Path:
        """Write the result into a folder, whole or not at all, and return the folder.

        Parameters
        ----------
        report : bool
            Also draw the figures and the page.
        overwrite : bool
            Replace a result there that was made otherwise. Other files are never replaced.
        """
        return save_as(self, folder, report, overwrite)

    def plot(self, **options: Any) -> Any:
        """The pathways, as :func:`fmri_mediation.plot_pathways` draws them; or the whole network."""
        return plot(self.view, "plot_pathways", (CONNECTOME, BRAIN_PATHWAYS, PATH_DIAGRAM), **options)

    def __repr__(self) -> str:
        return f"<Result: {one_line(self.view)}>"

    def _repr_html_(self) -> str:
        return notebook_view(self.view)


def load_results(folder: str | os.PathLike[str]) -> Result:
    """Read the results of ``run``, ``fit`` or ``group``, from this release or an earlier one.

    One whose files or subjects have since changed opens whole, with a warning.

    Parameters
    ----------
    folder : path
        The folder that holds ``provenance.json``, or one above it that holds a single result.

    Returns
    -------
    Result
        With each table as a DataFrame (``pathways``, ``mediators``, ...), ``provenance``, and the maps' paths.
    """
    as_path(folder, "folder")
    result = open_result(only_result(Path(folder).expanduser()))
    for image in result.images.values():
        if isinstance(image, DiskImage):
            require(image.path)
    if cause := why_stale(result):
        warnings.warn(cause, stacklevel=2)
        result = result.extended(notes=[Note("out-of-date", cause)])
    arrays = {name: np.array(values) for name, values in result.arrays.items()}
    return Result.of(replace(result, tables=dict(result.tables), arrays=arrays))

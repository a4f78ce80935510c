"""The leading maps on the cortical surface, which nilearn projects and draws."""

import numpy as np

from fmri_mediation.record import layout
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.sheet import Chart, Drawn, Look
from fmri_mediation.report.wording import named, names_of
from fmri_mediation.results.view import View

_VIEWS = (("left", "lateral"), ("left", "medial"), ("right", "medial"), ("right", "lateral"))
#: Projecting spreads a thresholded map thinly over its surroundings. Values under this share of its peak are not shown.
_FAINT = 0.1


def _draw(view: View, look: Look) -> Drawn:
    import nibabel as nib
    from nilearn import datasets, plotting, surface

    meshes = datasets.load_fsaverage("fsaverage5")
    sulci = datasets.load_fsaverage_data("fsaverage5", data_type="sulcal")
    rows = list(view.leading.itertuples())
    panels = look.panels(len(rows) * (look.room / 5 + 0.35), len(rows))
    for panel, row, layer in zip(panels, rows, view.leading_maps(), strict=True):
        volume = nib.Nifti1Image(layer.values, nib.affines.from_matvec(np.diag(layer.grid.steps), layer.grid.origin))
        projected = surface.SurfaceImage.from_volume(meshes["pial"], volume, inner_mesh=meshes["white_matter"])
        top = float(np.abs(layer.values).max()) or 1.0
        panel.set_axis_off()
        panel.set_title(wrapped(look.name(row.mediator, "mediator", named(row)), look.letters, 1))
        for place, (side, facing) in enumerate(_VIEWS):
            ax = panel.inset_axes((place / len(_VIEWS), 0, 1 / len(_VIEWS), 1), projection="3d")
            colours = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "threshold": _FAINT * top, "colorbar": False}
            plotting.plot_surf(meshes["inflated"], projected, sulci, side, facing, axes=ax, **colours)
            ax.set_box_aspect(None, zoom=1.6)
            ax.set_rasterized(True)
    caption = (
        "The mediators' thresholded maps on the inflated cortex, from the left side's outer face to the right side's. "
        f"Red is positive and blue negative. What lies under the cortex is not shown. {status(view)}"
    )
    return look.drawn(panels[0], caption, f"The cortical surface with the maps of {names_of(view.leading)}.")


SURFACE = Chart(
    "surface",
    _draw,
    lambda view: (
        view.scene.is_mni and view.scene.has_maps and layout.THRESHOLDED in view.images and len(view.leading) > 0
    ),
    "it has no maps in MNI space",
)

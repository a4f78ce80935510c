"""The data behind the page's slice viewer."""

import base64
from typing import Any

import numpy as np
from isal import isal_zlib

from fmri_mediation.arrays import Array
from fmri_mediation.report.wording import named
from fmri_mediation.results.scene import views_of
from fmri_mediation.results.view import View, peak_of

#: The page's script expects maps and background on these scales.
_MAP_LEVELS, _GROUND_LEVELS = 127, 63


def _packed(volume: Array) -> str:
    """Signed bytes in C order, deflated."""
    return base64.b64encode(isal_zlib.compress(np.round(volume).astype(np.int8).tobytes(), 2)).decode()


def viewer_data(view: View) -> dict[str, Any]:
    scene = view.scene
    grid = scene.ground.grid
    maps = []
    for row, layer in zip(view.leading.itertuples(), view.leading_maps(), strict=True):
        top = float(np.abs(layer.values).max()) or 1.0
        peak = grid.voxel(peak_of(row)).tolist()
        maps.append(
            {"name": named(row), "top": top, "peak": peak, "data": _packed(layer.on(grid) * (_MAP_LEVELS / top))}
        )
    return {
        "shape": [int(size) for size in grid.shape],
        "origin": grid.origin.tolist(),
        "steps": grid.steps.tolist(),
        "views": views_of(grid),
        "background": _packed(_GROUND_LEVELS * scene.ground.values),
        "maps": maps,
    }

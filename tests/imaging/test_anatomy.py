"""The template, which is read from nilearn's file."""

import numpy as np
from nilearn.datasets import load_mni152_template

from fmri_mediation.imaging.anatomy import template


def test_the_template_is_every_other_voxel_of_nilearns():
    theirs = load_mni152_template(resolution=1).slicer[::2, ::2, ::2]
    values, affine = template()
    assert np.allclose(values, theirs.get_fdata(), atol=1e-6)
    assert np.array_equal(affine, theirs.affine)

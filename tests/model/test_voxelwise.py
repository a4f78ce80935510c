from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats

from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.imaging.space import Volume
from fmri_mediation.model.effects import a_b_and_ab
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.voxelwise.clusters import Clustering
from fmri_mediation.model.voxelwise.cohort import _Growing
from fmri_mediation.model.voxelwise.maps import ClusterTest, between_people, guarded, of_voxels
from fmri_mediation.model.voxelwise.paths import VoxelModel
from fmri_mediation.series import Series
from tests.oracle import reduced

SHAPE = (12, 11, 10)
SPACE = Volume.whole(ImageFile(Path(), SHAPE, 1, np.eye(4), 0.0, False))
BLOB = np.linalg.norm(SPACE.coordinates - 5, axis=1) < 3


def cluster_test(rng):
    return ClusterTest(SPACE.neighbours(), 0.01, 100, rng, 1)


def sample(rng, rows, a, b):
    """Smooth images. The blob's voxels follow the treatment by a, and their mean drives the outcome by b."""
    voxels = SPACE.masked(ndimage.gaussian_filter(rng.standard_normal((*SHAPE, rows)), (1, 1, 1, 0), mode="wrap"))
    treatment = rng.standard_normal(rows)
    voxels = voxels / voxels.std() + np.outer(a * treatment + 2 * rng.standard_normal(rows), BLOB)
    outcome = b * voxels[:, BLOB].mean(axis=1) + 0.5 * treatment + rng.standard_normal(rows)
    run = Series.plain("all", treatment, voxels[:, :1], outcome, None)
    return run, None, voxels, VoxelModel(reduced([run])).of_rows(voxels)


def test_clusters_are_scipys():
    members = np.flatnonzero(np.random.default_rng(0).random(SPACE.size) < 0.25)
    theirs = SPACE.masked(ndimage.label(SPACE.unmask(np.isin(np.arange(SPACE.size), members)))[0])[members]
    ours = Clustering(SPACE.neighbours()).labels(members)
    assert len(set(zip(ours, theirs, strict=True))) == len(set(ours)) == len(set(theirs))


@pytest.mark.parametrize(("a", "b"), [(3, 0), (0, 1), (2, 1)])
def test_between_people_a_strong_single_path_makes_no_cluster(a, b):
    rng = np.random.default_rng(1)
    samples = (sample(rng, 40, a, b) for _ in range(40))
    found = [between_people(*each, cluster_test(rng))["ab"] for each in samples]
    rates = np.mean([[(ab.clusters.p <= 0.05).any(), (ab.q <= 0.05).any()] for ab in found], axis=0)
    assert rates.min() > 0.9 if a * b else rates.max() <= 0.125


@pytest.mark.parametrize(("a", "b"), [(3, 0), (1, 0.3)])
def test_within_people_the_mean_product_is_tested(a, b):
    rng, found = np.random.default_rng(2), []
    *_, pathway = a_b_and_ab(of_voxels(SPACE.size))
    for _ in range(15):
        people = [sample(rng, 30, a, b)[-1] for _ in range(12)]
        mean = Term.mean(families=np.arange(12), weights=np.ones(12))
        each_a, each_b = np.transpose([(each.a.value, each.b.value) for each in people], (1, 2, 0))
        growing = _Growing(pathway, mean, cluster_test(rng))
        growing.add(pathway, guarded(each_a, each_b, each_b))
        found.append((growing.whole().clusters.p <= 0.05).any())
    np.testing.assert_allclose(growing.whole().chances, stats.ttest_1samp(each_a * each_b, 0, axis=1).pvalue, atol=1e-9)
    assert np.mean(found) > 0.9 if b else sum(found) <= 2

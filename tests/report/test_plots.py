import subprocess
from functools import partial

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from nilearn.plotting.glass_brain import plot_brain_schematics
from PIL import Image

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.report.drawing import for_page
from fmri_mediation.report.figures.pathways import BRAIN_PATHWAYS, _glass_brain, _shadows
from fmri_mediation.report.figures.sheet import Look
from fmri_mediation.report.figures.slices import tinted
from fmri_mediation.report.wording import number, whole
from fmri_mediation.results.scene import Grid, Layer
from tests import trees
from tests.report.programs import program

LONG = "Right Juxtapositional Lobule Cortex (formerly Supplementary Motor Cortex)"
PLOTS = [fm.plot_pathways, fm.plot_path_diagram, fm.plot_forest, fm.plot_maps, fm.plot_mask, fm.plot_design]


@pytest.fixture(scope="module")
def subject(hcp):
    return fm.run(data=hcp, subject="sim001", resamples=0)


def texts(figure):
    figure.draw_without_rendering()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.mark.parametrize("plot", [*PLOTS, fm.plot_replicability, fm.plot_tuning])
def test_each_figure_draws_into_the_users_axes(subject, plot):
    own = plot(subject)
    host = Figure()
    assert (
        plot(subject, axes=host.subplots()) is host and isinstance(own, Figure) and own._repr_png_()[:4] == b"\x89PNG"
    )
    several = Figure()
    assert plot(subject, axes=several.subplots(len(own.axes))) is several
    assert all(ax.has_data() or ax.texts for ax in several.axes)


@pytest.mark.parametrize("plot", PLOTS[:4])
def test_labels_are_wrapped_and_stay_on_the_sheet_in_a_serif_font(subject, plot):
    labels = {"IC001": LONG, "BA44": "Y_Reappraisal_Success", "story-math": "a" * 500}
    with mpl.rc_context({"font.family": "serif"}):
        figure = plot(subject, labels=labels, colors=["teal"])
    shown = [text for text in texts(figure) if any(part in text.get_text() for part in ("Juxta", "Reappr", "aaa"))]
    assert any(LONG.replace(" ", "") in "".join(text.get_text().split()) for text in shown)
    for text in shown:
        box = text.get_window_extent()
        assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)


@pytest.mark.as_released
def test_a_pdf_embeds_its_text_as_truetype_and_does_not_depend_on_the_date(subject, monkeypatch):
    files = []
    for seconds in ("1000000000", "1700000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)
        files.append(for_page(partial(BRAIN_PATHWAYS.draw, subject.view)).pdf)
    assert b"/FontFile2" in files[0] and b"/Type3" not in files[0]
    assert files[0] == files[1]


def test_the_maps_shadows_blend_as_they_would_if_each_were_drawn_alone():
    values = np.random.default_rng(0).random((3, 1, 5, 5)).astype(np.float32) * np.tri(5)
    look = Look(colors=["red", "teal", "gold"])
    layers = [Layer(each, Grid((1, 5, 5), np.zeros(3), np.ones(3))) for each in values]
    expected = Image.new("RGBA", (5, 5))
    for index, (plane,) in enumerate(values):
        alone = tinted(look.colour(index), 0.7 * plane / plane.max())
        expected.alpha_composite(Image.fromarray(np.round(255 * alone).astype(np.uint8)))
    np.testing.assert_allclose(255 * _shadows(layers, 0, look), np.asarray(expected), atol=3)


def test_colours_are_used(subject):
    arrows = [patch for ax in fm.plot_pathways(subject, colors=["teal"]).axes for patch in ax.patches]
    assert mpl.colors.to_rgba("teal") in [patch.get_edgecolor() for patch in arrows]


def test_a_run_whose_name_begins_with_an_underscore_is_in_the_legend(subject):
    assert "_pre" in [text.get_text() for text in texts(fm.plot_forest(subject, labels={"LR": "_pre"}))]


def test_letters_that_no_font_has_become_no_boxes(subject):
    with pytest.warns(UserWarning, match="mediator 1 is \U00013000"):
        figure = fm.plot_forest(subject, labels={"IC001": "\U00013000\U0010fffd"})
    assert "mediator 1" in [text.get_text() for text in texts(figure)]


def test_a_figure_that_a_result_cannot_have_says_why(subject):
    with pytest.raises(InputError, match="`check`"):
        fm.plot_checks(subject)


def test_a_layer_keeps_its_place_on_another_grid():
    layer = Layer(trees.labels(), Grid(trees.SHAPE, trees.AFFINE[:3, 3], np.full(3, 4.0)))
    finer = Grid((60, 60, 60), np.full(3, -59.0), np.full(3, 2.0))
    centre = finer.points()[layer.on(finer).ravel() == 5].mean(axis=0)
    assert centre.tolist() == pytest.approx([-18, -14, -6], abs=1)


def test_numbers_have_no_minus_zero_and_two_digits_at_least():
    assert [number(-0.0), whole(-0.2), number(-0.0047), number(0.0999), number(12.345)] == [
        "0.00",
        "0",
        "−0.0047",
        "0.10",
        "12.35",
    ]


def test_a_map_is_drawn_on_its_own_side_of_the_cortex(subject):
    row = subject.mediators.loc[
        subject.clusters.groupby("mediator")["peak_x"].mean().abs().idxmax() == subject.mediators["mediator"]
    ]
    figure = fm.plot_surface(subject, mediator=row["mediator"].item(), width=85)
    views = np.array_split(figure.axes[0].images[0].get_array(), 4, axis=1)
    reddest = [np.max(each[..., 0] - each[..., 2]) for each in views]
    assert max(reddest) > 0.2 and (np.argmax(reddest) >= 2) == (row["peak_x"].item() > 0)


@pytest.mark.parametrize("axis", range(3))
def test_the_glass_brain_is_nilearns(axis):
    ax = Figure().add_subplot()
    plot_brain_schematics(ax, "xyz"[axis])
    theirs = [(each.get_transform() - ax.transData).transform_path(each.get_path()) for each in ax.patches]
    for one, two in zip(_glass_brain(axis).get_paths(), theirs, strict=True):
        np.testing.assert_allclose(one.vertices, two.vertices, atol=1e-6)
        assert one.codes.tolist() == two.codes.tolist()


@pytest.mark.as_released
def test_figures_drawn_side_by_side_are_those_drawn_in_turn(tmp_path):
    table = trees.table().rename(columns={"m1": "β Жук"})  # the small font lacks these last letters
    for jobs in (1, 2):
        fm.fit(table, treatment="dose", outcome="score", resamples=0, jobs=jobs, out=tmp_path / str(jobs))
    assert trees.contents(tmp_path / "1/figures") == trees.contents(tmp_path / "2/figures")
    text = subprocess.check_output([program("pdftotext"), tmp_path / "2/figures/forest.pdf", "-"], text=True)
    assert "β Жук" in text

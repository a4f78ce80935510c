"""The pages in real Chromium."""

import re
import subprocess
from contextlib import suppress
from functools import cache
from urllib.parse import unquote

import pytest
from playwright.sync_api import expect, sync_playwright

import fmri_mediation as fm
from fmri_mediation.record.columns import UNDESCRIBED
from fmri_mediation.report import drawing
from fmri_mediation.report.figures.sheet import WIDTH
from tests import trees
from tests.report import pages
from tests.report.firefox import in_firefox
from tests.report.legibility import faults
from tests.report.programs import program
from tests.report.words import check_words, could_be

OUTSIDE_FOLDS_AND_TABLES = """() => {
    const copy = document.querySelector("main").cloneNode(true);
    copy.querySelectorAll("table, script, select, details > :not(summary)").forEach(each => each.remove());
    return copy.textContent;
}"""
NAMES = ["<img src=x onerror=alert(1)>", "=1+1", '$a^$ "é" \'', "n/a", "</script>", "{{ 7*7 }}"]


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a result's page, which must raise no error, make no request and draw every image."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url)
    )

    def go(found):
        assert (found.folder / "report.html").stat().st_size < 15e6
        page.goto((found.folder / "report.html").as_uri())
        images = page.eval_on_selector_all("img", "all => all.map(image => [image.naturalWidth, image.alt.length])")
        assert (
            len(images)
            == len(list(found.folder.glob("figures/*.png")))
            == len(list(found.folder.glob("figures/*.pdf")))
            > 0
        )
        page.evaluate("document.querySelectorAll('details.section').forEach(section => section.open = true)")
        assert all(width == round(WIDTH * drawing._DPI) and alt > 20 for width, alt in images)
        return page

    yield go
    page.close()
    assert trouble == []


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return cache(lambda kind: kind(tmp_path_factory.mktemp(kind.__name__)))


@pytest.fixture
def demo(made):
    return made(pages.two_runs)


def check_desktop(page, found):
    page.set_viewport_size({"width": 1440, "height": 800})
    assert re.search(r"We analysed [\d,]+ (frame|trial|row|subject)s", page.inner_text("#data"))
    box = page.locator("#answer").bounding_box()
    assert box["y"] + box["height"] < 800 and len(page.evaluate(OUTSIDE_FOLDS_AND_TABLES).split()) <= 1200
    assert page.eval_on_selector_all(".scroll", "all => all.every(box => box.scrollWidth <= box.clientWidth + 1)")
    text = page.inner_text("main")
    assert not re.search(r"−0(\.0+)?(?![.\d])|\bnan\b|\bNone\b(?! of)", text)
    assert not re.search(r"\([0-9a-f]{8}\)|\(\d+\)", page.inner_text("#methods"))
    cited = re.findall(r"([A-Z]\w+)(?: & \w+| et al\.), (\d{4})", page.inner_text("#methods"))
    references = page.locator("#references li").all_inner_texts()
    assert all(any(each.startswith(name) and year in each for each in references) for name, year in cited)
    assert page.locator("a[href*='.tsv']").count() == 0
    for address in page.eval_on_selector_all("a", "all => all.map(link => link.getAttribute('href'))"):
        path, _, anchor = address.partition("#")
        assert (found.folder / unquote(path)).is_file() if path else page.locator(f"#{anchor}").count() == 1


def check_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    smallest_text = 8 / 72 * page.locator("img").first.bounding_box()["width"] / 7.2
    assert smallest_text >= 10
    box = page.locator("#table-mediators, #table-group, #table-regions").locator("..")
    before = box.locator("td").first.bounding_box()["x"]
    box.evaluate("box => box.scrollLeft = 300")
    assert box.locator("td").first.bounding_box()["x"] == pytest.approx(before, abs=1)


def check_print(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 800})
    assert max(page.eval_on_selector_all("table", "all => all.map(table => table.offsetWidth)")) <= 700
    assert page.eval_on_selector_all(".scroll", "all => all.every(box => box.scrollHeight <= box.clientHeight + 1)")


@pytest.mark.parametrize("kind", pages.KINDS, ids=lambda kind: kind.__name__)
def test_every_kind_of_page_on_a_desktop_on_a_phone_and_in_print(visit, made, kind):
    found = made(kind)
    page = visit(found)
    check_desktop(page, found)
    check_phone(page)
    check_print(page)
    check_words(found)
    assert not [path for path in found.folder.glob("*.json") if UNDESCRIBED.text in path.read_text()]


@pytest.mark.parametrize("kind", [pages.cifti, pages.rows, pages.group], ids=lambda kind: kind.__name__)
def test_a_page_redrawn_from_the_disk_equals_the_fresh_one(made, kind):
    folder = made(kind).folder
    fresh = trees.contents(folder)
    fm.draw_reports(folder)
    assert [name for name, content in trees.contents(folder).items() if content != fresh[name]] == []


def test_any_pair_of_a_network_and_any_subject_can_be_looked_up(visit, made):
    cohort = made(pages.network)
    page = visit(cohort)
    pair = cohort.network.query("not confirmed and not both_ways").iloc[0]
    page.locator("#lookup-findings select").first.select_option(pair["mediator"])
    page.locator("#lookup-findings select").last.select_option(pair["outcome"])
    rows = page.locator("#lookup-findings tbody tr")
    expect(rows).to_have_count(8)  # b and ab, both ways, each with its ICC
    cells = next(
        each for each in map(str.split, rows.all_inner_texts()) if each[:3] == ["ab", pair["mediator"], pair["outcome"]]
    )
    assert could_be(cells[4], pair["ab"]) and cells[-2:] == ["not", "detected"]
    page.locator("#lookup-subjects select").first.select_option("3")
    own = page.locator("#lookup-subjects tbody td:nth-child(3)")
    expect(own).to_have_count(len(cohort.regions))
    expected = cohort.subjects.query("subject == '3'")["a"]
    assert all(map(could_be, own.all_inner_texts(), expected))
    assert cohort.network["neighbours"].isna().all() == cohort.regions.filter(like="peak").isna().all(axis=None)


def test_the_demo_shows_both_grades_and_its_methods_are_complete(visit, demo):
    page = visit(demo)
    assert {"replicated", "detected"} <= set(demo.mediators["evidence"])
    for row in demo.mediators.query("detected").itertuples():
        expect(page.locator("#answer")).to_contain_text(f"{row.mediator} ({row.region})")
    expect(page.locator("#assumptions dt")).to_have_text(["A1", "A2", "A3", "A4", "A5"])
    for words in (
        "2 runs of 316 frames (TR 0.72 s)",
        "(−49, 9, 5)",
        "two sides share",
        "global signal",
        "cross-talk",
        "ranks",
        "Their product ab",
    ):
        expect(page.locator("#methods")).to_contain_text(words)


def test_tables_sort_by_value_with_missing_ones_last(visit, demo):
    table = visit(demo).locator("#table-mediators")
    for ascending in (True, False):
        table.get_by_role("button", name="ab", exact=True).click()
        expected = demo.mediators.sort_values("ab", ascending=ascending)["mediator"].tolist()
        expect(table.locator("tbody td:first-child")).to_have_text(expected)
    box = table.locator("..")
    assert box.evaluate("box => box.scrollTop = 200") and box.evaluate("box => box.scrollTop") > 0
    table.get_by_role("button", name="a", exact=True).click()
    assert box.evaluate("box => box.scrollTop") == 0


def test_the_viewer_opens_on_each_peak_and_moves(visit, demo):
    page = visit(demo)
    viewer, seen = page.locator("#viewer"), set()
    for row in demo.mediators.query("detected").itertuples():
        viewer.locator("select").select_option(label=f"{row.mediator} ({row.region})")
        expect(viewer.locator("output")).to_contain_text(f"At {row.peak_x:.0f}, {row.peak_y:.0f}, {row.peak_z:.0f} mm")
        peak = demo.clusters.query("mediator == @row.mediator")["peak_value"].max()
        assert float(viewer.locator("output").inner_text().split(": ")[1][:-1]) == pytest.approx(peak, rel=0.05)
        seen.add(viewer.locator("canvas").last.evaluate("canvas => canvas.toDataURL()"))
    viewer.get_by_role("slider", name="Axial").fill("70")
    seen.add(viewer.locator("canvas").last.evaluate("canvas => canvas.toDataURL()"))
    viewer.locator("canvas").last.click(position={"x": 3, "y": 3})
    expect(viewer.locator("output")).to_contain_text("below threshold")
    assert len(seen) == demo.mediators["detected"].sum() + 1 and viewer.locator("output").inner_text().startswith(
        "At -7"
    )


def test_after_back_the_viewer_shows_the_chosen_map_at_its_own_peak(visit, demo):
    page = visit(demo)
    page.locator("#viewer select").select_option(index=1)
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#viewer output")).to_contain_text("mm")
    name = page.locator("#viewer select").input_value().split()[0]
    row = demo.mediators.set_index("mediator").loc[name]
    expect(page.locator("#viewer output")).to_contain_text(
        f"At {row.peak_x:.0f}, {row.peak_y:.0f}, {row.peak_z:.0f} mm"
    )


def test_one_slice_gets_no_slider(visit, made):
    viewer = visit(made(pages.one_run)).locator("#viewer")
    expect(viewer.locator("canvas")).to_have_count(1)
    expect(viewer.locator("input")).to_have_count(0)


def test_a_page_of_people_speaks_of_no_runs_and_leads_with_the_voxels_that_were_asked_for(visit, made):
    page = visit(made(pages.rows))
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    text = page.inner_text("main")
    assert re.match(r"From dose to score\s+We analysed 24 subjects.*\s+Of [\d,]+ voxels, we detected no", text.strip())
    assert not re.search(r"\b(runs?|LR|first half|overlaps outcome|frames?)\b", text)


def test_the_group_and_its_subjects_link_to_each_other(visit, made):
    page = visit(made(pages.group))
    expect(page.locator("#failed")).to_contain_text("07")
    page.locator("#table-subjects").get_by_role("link", name="<u>").click()
    expect(page.locator("h1")).to_contain_text("Subject <u>, task stop: from go-stop to the sphere at")
    page.get_by_role("link", name="The group").click()
    expect(page.locator("#answer")).to_contain_text("1 pathway from go-stop")
    expect(page.locator("td:target")).to_have_text("<u>")
    expect(page.locator("td:target")).to_be_in_viewport()
    expect(page.locator("#data")).to_contain_text("1 more subject could not be analysed")
    expect(page.locator("#viewer output")).to_contain_text("mm")
    assert page.locator("#figure-components").count() == 1


def test_a_comparison_and_the_page_of_its_questions(visit, made):
    page = visit(made(pages.comparison))
    expect(page.locator("#answer")).to_contain_text("first against second, we detected a difference")
    expect(page.locator("#selections")).to_be_visible()
    page.get_by_role("link", name="All questions").click()
    expect(page.locator("#verdicts li").first).to_contain_text("We detected 1 pathway from go-stop to target")
    assert (made(pages.comparison).folder.parent / page.locator("figcaption a").first.get_attribute("href")).is_file()


def test_the_contents_open_a_folded_section(visit, demo):
    page = visit(demo)
    page.reload()
    expect(page.locator("#table-mediators")).to_be_hidden()
    page.locator("#contents").get_by_role("link", name="All mediators").click()
    expect(page.locator("#table-mediators")).to_be_visible()


def test_the_viewer_and_the_sorting_work_in_firefox(demo, tmp_path):
    script = """
        const answer = arguments[0];
        document.querySelector("#table-mediators th:nth-child(3) button").click();
        const first = document.querySelector("#table-mediators td").textContent;
        const wait = setInterval(() => {
            const said = document.querySelector("#viewer output").textContent;
            if (said) answer([first, said]);
        }, 50);
    """
    first, said = in_firefox(demo.folder / "report.html", script, tmp_path)
    assert first == demo.mediators.sort_values("ab")["mediator"].iloc[0] and said.startswith("At ")


@pytest.mark.parametrize(
    "kind", [pages.two_runs, pages.region_series, pages.trials, pages.network], ids=lambda kind: kind.__name__
)
def test_at_85_mm_no_text_is_small_or_overprinted_or_off_the_sheet(made, kind):
    drawn = 0
    for name in (
        name for name in fm.__all__ if name.startswith("plot_") and name not in ("plot_surface", "plot_questions")
    ):
        with suppress(fm.InputError):
            assert (name, faults(getattr(fm, name)(made(kind), width=85))) == (name, [])
            drawn += 1
    assert drawn >= 4


def test_printed_tables_repeat_their_headings_and_break_no_word(visit, tmp_path):
    program("pdftotext")
    table = trees.table(400, 200).rename(
        columns=lambda name: name.replace("m", "Juxtapositional") if name[0] == "m" else name
    )
    page = visit(fm.fit(table, treatment="dose", outcome="score", resamples=0, out=tmp_path / "out"))
    page.pdf(path=tmp_path / "page.pdf")
    sheets = subprocess.check_output(["pdftotext", "-layout", tmp_path / "page.pdf", "-"], text=True).split("\f")
    full = [sheet for sheet in sheets if sheet.count("Juxtapositional") > 30]
    assert len(full) > 1 and all(re.search(r"^\s*mediator\s", sheet, re.MULTILINE) for sheet in full)
    assert len(set(re.findall(r"Juxtapositional\d+", "".join(sheets)))) == 200


def test_names_stay_text_in_the_page_and_in_tables(visit, tmp_path):
    table = trees.table().set_axis([*NAMES, "-dose", "<b>score"], axis=1)
    table.to_csv(tmp_path / "<i>.csv", index=False)
    found = trees.results(
        "fit", tmp_path / "<i>.csv", "--treatment", "-dose", "--outcome", "<b>score", out=tmp_path / "out", report=True
    )
    page = visit(found)
    assert sorted(page.locator("#table-mediators td:first-child").all_inner_texts()) == sorted(NAMES)
    expect(page.locator("#answer")).to_contain_text("1 pathway from -dose to <b>score among 6 mediators")
    expect(page.locator("#answer ul")).to_contain_text(NAMES[0])
    assert NAMES[0] not in found._repr_html_()
    assert found.mediators["mediator"].tolist() == list(found.timeseries)[3:] == NAMES
    assert not any(cell.startswith("=") for path in found.folder.glob("*.tsv") for cell in path.read_text().split())


def test_a_page_with_nothing_selected_is_complete(visit, bids, tmp_path, monkeypatch):
    monkeypatch.setattr("fmri_mediation.solver.problem.SELECTION_CUTOFF", 100)
    page = visit(
        trees.results("run", *trees.STUDY, "--data", bids, "--recipe", "paper", out=tmp_path / "out", report=True)
    )
    for words in ("no pathway from go-stop", "selected no pathway"):
        expect(page.locator("#answer")).to_contain_text(words)
    assert page.locator("figure").count() == 7 and "Harvard" not in page.inner_text("main")

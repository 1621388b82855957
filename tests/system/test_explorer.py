"""The report in a browser."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import distevo
from distevo import Choice, Optimizer
from distevo.report import explorer
from distevo.report.page import run_page
from distevo.results.result import summary_of
from tests.helpers import here
from tests.report.test_report import FORMULA, MARKUP, runs  # noqa: F401 (a fixture)

QUIET = "gpu quic background-networking component-update sync"
SPACE = {"width": (0, 10), "wood": Choice(["oak", 'a "b", c'])}
GOAL = {"objectives": {"mass": "min"}, "constraints": ["sag <= 5"]}


def plank(x):
    return {"mass": x["width"] + (x["wood"] == "oak"), "sag": 10 - x["width"]}


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    flags = [*(f"--disable-{what}" for what in QUIET.split()), "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a run's report. No error may follow, and no request for anything else."""
    trouble, pages = [], []

    def write(result, reload=None, run_dir=None):
        (tmp_path / "next.html").write_text(run_page(summary_of(result), "run", reload, run_dir), encoding="utf-8")
        (tmp_path / "next.html").replace(tmp_path / "page.html")

    def opened(result, reload=None, run_dir=None, **options):
        write(result, reload, run_dir)
        pages.append(page := browser.new_page(**{"viewport": {"width": 1100, "height": 2000}} | options))
        page.on("pageerror", trouble.append)
        page.on("console", trouble.append)
        page.on("request", lambda sent: "/page.html" in sent.url or trouble.append(sent.url))
        page.goto((tmp_path / "page.html").as_uri())
        return page

    opened.again = write
    yield opened
    for page in pages:
        page.close()
    assert list(map(str, trouble)) == []


@pytest.fixture(scope="module")
def sweep():
    return here(plank, SPACE, "grid", max_evals=22, **GOAL)


def drag(page, canvas, start, end):
    """In the canvas's own units."""
    page.locator(canvas).scroll_into_view_if_needed()
    box = page.locator(canvas).bounding_box()
    (x0, y0), (x1, y1) = np.array([start, end]) + np.array([box["x"], box["y"]])
    page.mouse.move(x0, y0)
    page.mouse.down()
    page.mouse.move(x1, y1, steps=3)
    page.mouse.up()


def column(page, index):
    return page.locator(f"#explorer td:nth-child({index})").all_inner_texts()


def saved(page):
    with page.expect_download() as download:
        page.click("#save")
    return download.value.path()


def picture(page, canvas):
    return page.eval_on_selector(canvas, "canvas => canvas.toDataURL()")


def test_a_range_dragged_in_one_view_selects_in_all_and_saves(show, sweep):
    page = show(sweep)
    before = picture(page, "#scatter")
    drag(page, "#parallel", (70, 330), (70, 325 - 0.35 * 279))  # width up to 3.5
    expect(page.locator("#count")).to_have_text("8 of 22 selected")
    assert sorted(column(page, 3)) == list("00112233") and picture(page, "#scatter") != before

    before = picture(page, "#parallel")
    page.select_option("#across", "sag")
    drag(page, "#scatter", (95 + 0.85 * 880, 2), (990, 330))  # sag from 8.5
    expect(page.locator("#count")).to_have_text("4 of 22 selected")
    assert picture(page, "#parallel") != before
    trials = Optimizer(SPACE, known=saved(page), **GOAL).result().trials
    assert sorted(repr((t.x, t.outputs)) for t in trials) == sorted(repr((t.x, t.outputs)) for t in sweep.trials[:4])

    page.locator("button.range", has_text="sag").click()
    drag(page, "#parallel", (70, 100), (70, 100))
    expect(page.locator("#count")).to_have_text("22 of 22 selected")


def test_a_button_selects_the_front(show):
    result = here(plank, SPACE, "grid", max_evals=22, objectives={"mass": "min", "sag": "min"})
    page = show(result)
    assert [page.input_value(name) for name in ("#across", "#up")] == ["mass", "sag"]
    page.click("#front")
    assert sorted(map(int, column(page, 1))) == sorted(trial.number for trial in result.front)
    assert column(page, 1)[0] == str(result.best.number)


def test_the_table_starts_with_the_best_and_sorts(show, sweep):
    page = show(sweep)
    assert column(page, 1)[0] == str(sweep.best.number)
    for expected in ("0", "10"):
        page.locator("#explorer th button", has_text="sag").click()
        assert column(page, 6)[0] == expected


def test_it_reads_with_scripts_off(show, sweep):
    page = show(sweep, java_script_enabled=False)
    assert page.locator("#explorer tr").count() == 21 and not page.locator("canvas, button").count()
    assert page.locator("#explorer tr").nth(1).inner_text().split()[0] == str(sweep.best.number)


def test_users_text_stays_text(show, runs):  # noqa: F811
    result = distevo.load(runs / "hostile")
    page = show(result)
    page.select_option("#up", "x.value")
    assert page.title() == "distevo run: run" and not page.locator("img:not([alt])").count()
    assert MARKUP[:40] in page.locator("#explorer table").inner_text() and FORMULA in column(page, 7)
    with open(saved(page), encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert f"'{FORMULA}" in {row["x.value"] for row in rows} and len(rows) == result.nfev
    assert all(float(row["rate"]) == result.trials[int(row["number"])].x["rate"] for row in rows)


@pytest.mark.parametrize("name", ["failed", "wide", "huge"])
def test_odd_runs_can_be_explored(show, runs, name):  # noqa: F811
    page = show(result := distevo.load(runs / name))
    expect(page.locator("#count")).to_have_text(f"{result.nfev} of {result.nfev} selected")


def test_a_large_run_is_sampled_and_says_so(show, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_BYTES", 10_000)
    page = show(result := here(max_evals=3000))
    assert "of the 3,000 designs" in page.content() and column(page, 1)[0] == str(result.best.number)


METALS = {"metal": Choice(["steel", "titanium", "aluminium"]), "wall": (1, 5)}


def told(*rows):
    optimizer = Optimizer(METALS)
    for metal, wall, result in rows:
        optimizer.add({"metal": metal, "wall": wall}, result)
    return optimizer.result()


def focus(page):
    return page.evaluate("document.activeElement.id || document.activeElement.textContent")


def test_a_watched_page_is_updated_under_its_reader_and_keeps_what_they_chose(show):
    rows = [("titanium", 2, 1.0), ("titanium", 3, 2.0), ("aluminium", 2, 3.0), ("steel", 1, RuntimeError("step 3"))]
    page = show(told(*rows), reload=0.2, viewport={"width": 1100, "height": 500})
    drag(page, "#parallel", (70, 170), (70, 200))
    expect(page.locator("button.range")).to_have_text("metal: titanium \u00d7")
    page.click("#failures summary")
    page.focus("[id='sort wall']")
    page.evaluate("window.isTheSamePage = true; document.querySelector('#failures').scrollIntoView({block: 'center'})")
    written = page.get_attribute("main", "data-written")

    # Another option now leads, and another failure is the commonest.
    rows += [("aluminium", 1, 0.5), ("titanium", 4, 4.0), *(("steel", wall, OSError("disk")) for wall in (2, 3, 4))]
    show.again(told(*rows), reload=0.2)
    expect(page.locator("#count")).to_have_text("3 of 9 selected")
    expect(page.locator("button.range")).to_have_text("metal: titanium \u00d7")
    assert page.locator("#failures details[open]").all_inner_texts()[0].startswith("1 x RuntimeError")
    assert page.locator("#failures details").count() == 2 and page.get_attribute("main", "data-written") != written
    assert page.evaluate("window.isTheSamePage") and focus(page) == "sort wall"
    with open(saved(page), encoding="utf-8") as file:
        assert [row["metal"] for row in csv.DictReader(file)] == ["titanium"] * 3

    page.evaluate("document.querySelector('#failures').scrollIntoView()")
    place = page.locator("#failures").bounding_box()["y"]
    show.again(told(*rows, *(("titanium", 1 + n / 10, 5.0) for n in range(9))))  # the last page, which is not watched
    expect(page.locator("#count")).to_have_text("12 of 18 selected")
    assert page.locator("#failures").bounding_box()["y"] == pytest.approx(place, abs=1)
    assert "up to date" not in page.inner_text("main") and "Written at 20" in page.inner_text("main")


@pytest.mark.parametrize("is_served", [False, True])
def test_a_watched_page_that_began_empty_gets_its_designs(show, is_served, tmp_path):
    page = show(told(), reload=0.2)
    if is_served:
        page.route("http://run.test/**", lambda request: request.fulfill(path=tmp_path / "page.html"))
        page.goto("http://run.test/page.html")
    show.again(told(("steel", 1, 1.0), ("steel", 2, 2.0)))
    expect(page.locator("#count")).to_have_text("2 of 2 selected")


@pytest.fixture(scope="module")
def truss():
    """Of its 30 variables and 30 outputs, the last matter."""

    def outputs(x):
        return {f"out{i}": x[f"bar{i}"] + 1 for i in range(30)} | {"mass": 9 * x["bar29"] + 5 * x["bar28"]}

    limits = [f"out{i} <= 3" for i in range(10, 27)] + ["out27 >= 1.5", "out26 >= 3"]
    space, x0 = {f"bar{i}": (0, 1) for i in range(30)}, {f"bar{i}": 0.5 for i in range(30)} | {"bar26": 1}
    return here(outputs, space, "lhs", objectives={"mass": "min"}, constraints=limits, x0=x0, max_evals=70)


def test_a_printed_page_leads_with_the_whole_answer_and_its_limits(show, truss, tmp_path):
    show(truss).pdf(path=tmp_path / "page.pdf")
    printed = subprocess.run(
        ["pdftotext", "-layout", tmp_path / "page.pdf", "-"], capture_output=True, text=True
    ).stdout
    answer = " ".join(printed[: printed.index("The run")].split())
    assert all(f"bar{i} {truss.x[f'bar{i}']}" in answer and f"out{i} " in answer for i in range(30))
    assert all(limit in answer for limit in ("broken out26 2 < 3", "active out27 1.5 >= 1.5", "met out10 1.5 <= 3"))
    assert answer.index("broken") < answer.index("bar0") and "Save as CSV" not in printed


def test_the_columns_begin_with_those_that_matter_and_can_be_chosen(show, truss):
    page = show(truss)
    headings = set(page.locator("#explorer th").all_inner_texts())
    assert {"bar28", "bar29", "mass", "out26", "out27"} <= headings and "out3" not in headings
    before = picture(page, "#parallel")
    page.click("#columns summary")
    page.check("[id='show out3']"), page.uncheck("[id='show bar29']")
    assert set(page.locator("#explorer th").all_inner_texts()) == headings - {"bar29"} | {"out3"}
    assert picture(page, "#parallel") != before


RECORD_TEXT = """
    const write = CanvasRenderingContext2D.prototype.fillText;
    window.written = [];
    CanvasRenderingContext2D.prototype.fillText = function (...given) {
        const shrinking = this.canvas.clientWidth / this.canvas.width * this.getTransform().a;
        written.push({ canvas: this.canvas.id, text: given[0], y: given[2], size: parseFloat(this.font) * shrinking });
        write.apply(this, given);
    };
    dispatchEvent(new Event("resize"));
"""


def texts_on(page, canvas):
    page.evaluate(f"() => {{ {RECORD_TEXT} }}")
    return [each for each in page.evaluate("written") if each["canvas"] == canvas]


def test_an_outstanding_design_is_drawn_apart_at_its_own_value_and_a_click_shows_it(show, tmp_path):
    def objective(x):
        if distevo.trial_number() == 5:
            return 20.4
        return -0.47 - x["a"] if x["a"] < 0.9 else 1 / 0

    result = here(objective, {"a": (0, 1)}, "grid", max_evals=41, maximize=True, run_dir=tmp_path / "my run")
    (tmp_path / "my run" / "logs").mkdir()
    (tmp_path / "my run" / "logs" / "000005.log").write_text("not converged <b>")
    page = show(result, run_dir=tmp_path / "my run")
    assert "Check trial 5: its value is 20.4" in page.inner_text("#answer")
    heights = {each["text"]: each["y"] for each in texts_on(page, "scatter")}
    assert heights["20.4"] == 12 and heights["-0.6"] > 70

    page.click("#scatter", position={"x": 95 + 880 * result.x["a"], "y": 12})
    shown = page.inner_text("#design")
    assert "Trial 5" in shown and "not converged <b>" in shown and f"distevo reject '{tmp_path}/my run' 5" in shown
    page.locator("#explorer tbody tr", has_text="failed").first.click()
    assert "ZeroDivisionError" in page.inner_text("#design")


def test_on_a_phone_text_is_legible_and_the_plots_let_a_finger_scroll(show, truss):
    page = show(truss, viewport={"width": 375, "height": 700}, has_touch=True, is_mobile=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert min(each["size"] for canvas in ("scatter", "parallel") for each in texts_on(page, canvas)) >= 12
    assert page.locator("img").first.bounding_box()["width"] / 1000 * 10 / 72 * 100 >= 11  # of its 10-point text

    # A browser with no screen scrolls whatever a page allows, so the permission itself is tested.
    assert page.eval_on_selector_all("canvas", "all => all.map(c => getComputedStyle(c).touchAction)") == ["auto"] * 2
    page.locator("#explorer tbody button").first.tap()
    assert f"Trial {truss.best.number}" in page.inner_text("#design")


def test_the_keyboard_alone_selects_sorts_and_shows_a_design(show, sweep):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    def tab_to(name, key="Tab"):
        for _ in range(30):
            if focus(page) == name:
                return
            press(key)
        pytest.fail(f"{name} cannot be reached")

    page = show(sweep)
    tab_to("ranged")
    press("w", "Tab", "2", "Tab", "4", "Enter")
    expect(page.locator("button.range")).to_have_text("2 \u2264 width \u2264 4 \u00d7")
    tab_to("ranged", "Shift+Tab")
    press("ArrowDown", "Tab", "Space")
    expect(page.locator("#count")).to_have_text("3 of 22 selected")
    tab_to("sort sag")
    press("Enter", "Enter")
    assert column(page, 6) == ["8", "7", "6"] and focus(page) == "sort sag"
    press("Tab", "Enter")
    assert f"Trial {column(page, 1)[0]}: infeasible" in page.inner_text("#design") and focus(page) == "design"
    press("Tab", "Enter")
    assert focus(page) == f"trial {column(page, 1)[0]}" and not page.is_visible("#design")

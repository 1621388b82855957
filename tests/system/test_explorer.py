"""The report in a browser."""

import csv
import shutil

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

    def opened(result, reload=None, **options):
        (tmp_path / "page.html").write_text(run_page(summary_of(result), "run", reload), encoding="utf-8")
        pages.append(page := browser.new_page(viewport={"width": 1100, "height": 2000}, **options))
        page.on("pageerror", trouble.append)
        page.on("console", trouble.append)
        page.on("request", lambda sent: sent.url.endswith("page.html") or trouble.append(sent.url))
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield opened
    for page in pages:
        page.close()
    assert list(map(str, trouble)) == []


@pytest.fixture(scope="module")
def sweep():
    return here(plank, SPACE, "grid", max_evals=22, **GOAL)


def drag(page, canvas, start, end):
    """In the canvas's own units."""
    box = page.locator(canvas).bounding_box()
    (x0, y0), (x1, y1) = np.array([start, end]) * box["width"] / 1000 + [box["x"], box["y"]]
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


def test_a_watched_page_reloads_and_keeps_its_selection(show, sweep, tmp_path):
    page = show(sweep, reload=1)
    for _ in range(10):  # on a busy machine the page may reload before a drag has begun to count
        drag(page, "#parallel", (70, 330), (70, 325 - 0.35 * 279))
        if page.locator("#count").inner_text() == "8 of 22 selected":
            break
    expect(page.locator("#count")).to_have_text("8 of 22 selected")
    finer = run_page(summary_of(here(plank, SPACE, "grid", max_evals=10, **GOAL)), "run")
    (tmp_path / "next.html").write_text(finer, encoding="utf-8")
    (tmp_path / "next.html").replace(tmp_path / "page.html")
    expect(page.locator("#count")).to_have_text("4 of 10 selected", timeout=30_000)

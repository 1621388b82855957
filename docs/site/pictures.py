"""Draws the guides' pictures into docs/images: `python docs/site/pictures.py`. The screenshot needs Chromium."""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import distevo

DOCS = Path(__file__).resolve().parents[1]
BLUE, RED = "#2166ac", "#c0392b"


def run_examples(page: str, count: int) -> dict:
    """Run a page's first Python examples, so that a picture shows what the page does, and return their names."""
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[:count]:
        exec(example, names)
    return names


def save(name: str, png: bytes) -> None:
    """Store a picture with a palette, which makes its file much smaller."""
    picture = Image.open(BytesIO(png)).convert("RGB").quantize(256, method=Image.Quantize.FASTOCTREE)
    picture.save(DOCS / "images" / name, optimize=True)


def save_figure(name: str, figure: Figure) -> None:
    figure.savefig(png := BytesIO(), format="png", dpi=90)
    save(name, png.getvalue())


def sweeps() -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, plan in zip(figure.subplots(1, 3, sharex=True, sharey=True), ("grid", "lhs", "sobol"), strict=True):
        sweep = distevo.minimize(sum, [(1, 5), (1, 3)], plan, max_evals=25, workers=0, seed=1)
        axes.scatter(*np.transpose([trial.x for trial in sweep.trials]), color=BLUE)
        axes.set(title=f'"{plan}"', xlabel="width", ylabel="depth")
        axes.label_outer()
    return figure


def noise() -> Figure:
    names = run_examples("guides/noise.md", 1)
    result, true_loss = names["result"], names["true_loss"]
    luckiest = min(result.trials, key=lambda trial: trial.value)
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    measurements = [(true_loss(trial.x), trial.value) for trial in result.trials]
    axes.scatter(*np.transpose(measurements), s=14, color=BLUE, alpha=0.5, label="measurements")
    axes.axline((10, 10), slope=1, color="grey", linewidth=1, label="measurement without noise")
    axes.scatter(true_loss(luckiest.x), luckiest.value, s=60, color=RED, label="lowest measurement")
    axes.scatter(true_loss(result.x), result.fun, s=160, color="black", marker="*", label="result.x and result.fun")
    axes.set(xlabel="true loss of the design", ylabel="measured loss", xlim=(9.8, 14), ylim=(7, 16))
    axes.legend(loc="lower right")
    return figure


def explorer() -> bytes:
    """Take a screenshot of the report on the tutorial's tube, with its mass traded against its sag."""
    names = run_examples("tutorial.md", 1)
    goal = {"objectives": {"mass": "min", "sag": "min"}, "constraints": ["stress <= 200"]}
    options = {"workers": 0, "seed": 1, "run_dir": "tube"}
    distevo.minimize(names["beam"], names["space"], "lhs", max_evals=50, **options)
    distevo.minimize(names["beam"], names["space"], **goal, max_evals=80, **options)
    subprocess.run([sys.executable, "-m", "distevo", "report", "tube"], check=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1040, "height": 4000})
        page.goto(Path("report.html").resolve().as_uri())
        page.locator("#explorer th button", has_text="number").click()  # the first trials differ most
        page.mouse.move(0, 0)
        top = page.locator("#count").bounding_box()["y"] - 50
        cut_row = page.locator("#explorer tbody tr").nth(5).bounding_box()
        return page.screenshot(clip={"x": 0, "y": top, "width": 1040, "height": cut_row["y"] - top})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        save_figure("front.png", run_examples("guides/multi-objective.md", 2)["result"].plot("front"))
        save_figure("fit.png", run_examples("guides/curve-fitting.md", 1)["result"].plot("fit"))
        save_figure("sweeps.png", sweeps())
        save_figure("noise.png", noise())
        save("explorer.png", explorer())

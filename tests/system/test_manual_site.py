"""The built manual in a browser, opened from the disk with no network."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.helpers import ROOT
from tests.system.test_explorer import browser  # noqa: F401 (a fixture)

RESULTS = "#mkdocs-search-results"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs", reason="MkDocs is not installed: `make docs` installs it")
    folder = tmp_path_factory.mktemp("manual")
    options = ["--config-file", ROOT / "docs" / "site" / "mkdocs.yml", "--site-dir", folder]
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", *options], check=True)
    return folder


@pytest.fixture
def search(browser, site):  # noqa: F811
    """Searches from a guide's search box. No error may follow, and no request for anything outside the site."""
    trouble, page = [], browser.new_page(offline=True)
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda sent: sent.url.startswith(site.as_uri()) or trouble.append(sent.url))

    def searched(words):
        page.goto((site / "guides" / "resume.html").as_uri())
        page.fill("input[name=q]", words)
        page.press("input[name=q]", "Enter")
        page.wait_for_selector(f"{RESULTS} p")
        return page

    yield searched
    page.close()
    assert list(map(str, trouble)) == []


@pytest.mark.parametrize(
    ("words", "guide"),
    [
        ("Pareto front", "multi-objective"),
        ("multi-objective optimization", "multi-objective"),
        ("categorical", "variables"),
        ("warm start", "warm-start"),
        ("design of experiments", "design-of-experiments"),
        ("least squares", "curve-fitting"),
    ],
)
def test_the_fields_words_lead_to_their_guide(search, site, words, guide):
    page = search(words)
    page.locator(f"{RESULTS} a").first.click()
    page.wait_for_url(f"{(site / 'guides' / guide).as_uri()}.html#*")
    expect(page.locator("h1")).to_be_visible()


def test_results_follow_the_typing_and_punctuation_is_harmless(search):
    page = search("xyzzy: <b>^~")
    page.fill("#mkdocs-search-query", "xyzzy:")
    expect(page.locator(RESULTS)).to_have_text("No results found")
    for words in ("retry_failed=True", "hypervol"):
        page.fill("#mkdocs-search-query", words)
        expect(page.locator(RESULTS)).to_contain_text(words.partition("=")[0])

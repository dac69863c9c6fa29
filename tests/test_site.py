"""The built book, in headless Chromium, served on the loopback address."""

import io
import os
import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import pytest
import yaml
from bs4 import BeautifulSoup
from PIL import Image

from crabtools import datasets
from crabtools.ledger.documents import errata_index

ROOT = Path(__file__).parents[1]
HTML = ROOT / "_build/html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
PHONE = {"width": 375, "height": 700}
SLIDERS = ["chapters/red-crab", "chapters/reference-points", "chapters/robust"]


# Words that lie on two lines of a table's cell, once everything is unfolded.
BROKEN_WORDS = r"""() => {
  document.querySelectorAll("article details").forEach((fold) => (fold.open = true));
  return [...document.querySelectorAll("article :is(td, th)")].flatMap((cell) => {
    const texts = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT), broken = [];
    for (let text; (text = texts.nextNode()); )
      for (const word of text.data.matchAll(/^Figure A3-\d$|[\w.]+/g)) {
        const range = new Range();
        range.setStart(text, word.index);
        range.setEnd(text, word.index + word[0].length);
        const lines = new Set([...range.getClientRects()].map((box) => box.top));
        if (lines.size > 1) broken.push(word[0]);
      }
    return broken;
  });
}"""
# How far each displayed equation starts to the left of its frame.
HIDDEN_STARTS = """all => all.map((frame) => frame.getBoundingClientRect().left
  - frame.querySelector("mjx-math").getBoundingClientRect().left)"""


def soup_of(name):
    return BeautifulSoup((HTML / f"{name}.html").read_text("utf-8"), "html.parser")


def lacking(reason):
    """Skip, except in CI, which must run everything."""
    (pytest.fail if os.environ.get("CRABTOOLS_TEST_SITE") else pytest.skip)(reason)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def built():
    if not (HTML / "ledger.csv").exists():
        lacking("the book is not built: run python3 book.py first")


@pytest.fixture(scope="module")
def site(built):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=HTML)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser(built):
    found = [*filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))]
    if not found:
        lacking("no Chromium on the PATH, so the pages were not tried in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found[0])


@pytest.fixture
def page(browser, site):
    """A tab that fails its test on a request off the site, a missing file or a script error."""
    context, faults = browser.new_context(base_url=site), []
    tab = context.new_page()

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    context.route(lambda url: not url.startswith(site), refuse)
    tab.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
    tab.on("pageerror", lambda error: faults.append(str(error)))
    yield tab
    context.close()
    assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_maths_figures_and_words_show_whole_at_phone_width_with_no_sideways_scroll(page, name):
    page.set_viewport_size(PHONE)
    page.goto(f"{name}.html")
    page.wait_for_function("!document.querySelector('article .math:not(:has(mjx-container))')")
    assert page.locator("mjx-merror, [data-mjx-error]").count() == 0
    images = page.eval_on_selector_all(
        "article img", "all => all.map(i => [i.naturalWidth, i.alt])"
    )
    assert all(width > 0 and len(alt) > 20 and "_images" not in alt for width, alt in images)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert all(hidden < 1 for hidden in page.eval_on_selector_all("div.math", HIDDEN_STARTS))
    assert page.evaluate(BROKEN_WORDS) == []


@pytest.mark.parametrize("name", SLIDERS)
def test_a_slider_moves_its_figure_by_mouse_and_by_key_with_no_request(page, name):
    page.set_viewport_size(PHONE)
    page.goto(f"{name}.html", wait_until="networkidle")
    slider, results = page.get_by_role("slider"), page.locator(".crab-live output")
    plot = page.locator(".crab-live [role=img]")
    plot.locator(".scatterlayer .trace").first.wait_for(state="attached")
    assert len(plot.get_attribute("aria-label")) > 20
    requests = []
    page.on("request", lambda request: requests.append(request.url))

    def shown():
        return results.inner_text(), plot.screenshot()

    first = shown()
    slider.hover()
    page.mouse.down()
    page.mouse.move(0, slider.bounding_box()["y"] + 10, steps=4)
    page.mouse.up()
    dragged = shown()
    assert slider.input_value() == "0"
    page.keyboard.press("ArrowRight")
    assert slider.input_value() == "1" and page.url.endswith(f"{name}.html")
    assert all(len(set(views)) == 3 for views in zip(first, dragged, shown(), strict=True))
    assert requests == []


def test_a_slider_gives_way_to_its_picture_in_print_and_without_javascript(page, browser, site):
    picture = "figure:has(script.crab-slider) > img"
    page.goto(f"{SLIDERS[0]}.html")
    assert page.get_by_role("slider").is_visible() and not page.locator(picture).is_visible()
    page.emulate_media(media="print")
    assert page.locator(picture).is_visible() and not page.locator(".crab-live").is_visible()
    with browser.new_context(java_script_enabled=False) as context:
        (plain := context.new_page()).goto(f"{site}{SLIDERS[0]}.html")
        assert plain.locator(picture).is_visible() and plain.get_by_role("slider").count() == 0


def test_plotly_is_loaded_once_on_the_pages_with_a_slider_and_on_no_other(built):
    for name in PAGES:
        text = (HTML / f"{name}.html").read_text("utf-8")
        has_slider = "plots.slider(" in (ROOT / f"{name}.md").read_text("utf-8")
        assert len(re.findall(r'<script[^>]* src="[^"]*plotly', text)) == has_slider, name


def test_search_finds_ricker(page):
    page.goto("search.html?q=Ricker")
    page.wait_for_selector("#search-results a[href*='sex-specific-model']")
    assert page.locator("#search-results li").count() >= 2


@pytest.mark.parametrize("served", [True, False])
def test_search_puts_chapters_before_the_api_and_quotes_their_prose(page, browser, served):
    with browser.new_context() as from_disk:
        tab = page if served else from_disk.new_page()
        tab.goto(f"{'search.html' if served else (HTML / 'search.html').as_uri()}?q=catch")
        tab.get_by_text("Search finished").wait_for()
        results = BeautifulSoup(tab.inner_html("#search-results"), "html.parser").select("li")
    links = [result.a["href"] for result in results]
    kinds = [2 if "/api." in link else 1 for link in links]
    assert kinds == sorted(kinds) and kinds[-1] == 2 and "catch-survey" in "".join(links[:3])
    for result in results[:10]:
        (quote,) = result.select(".context")
        assert quote.select_one(".highlighted").text.lower().startswith("catch")
        assert len(quote.text) > 40 and not re.search(r"\.ipynb|\.pdf|\\|Contents", quote.text)


def test_a_citation_leads_to_its_own_entry(page):
    page.goto("chapters/production.html")
    page.locator("article").get_by_role("link", name="Miller (2011)").first.click()
    assert "simple production models" in page.locator("li:target").inner_text()
    for name in PAGES:
        bare = re.findall(r'references.html">(.*?)</a>', (HTML / f"{name}.html").read_text("utf-8"))
        assert not re.search(r"\d{4}", "".join(bare)), name


def test_the_api_leads_to_its_source_and_back(page):
    signatures = soup_of("chapters/api").select("dl.function > dt, dl.class > dt")
    assert [entry["id"] for entry in signatures if not entry.select(".viewcode-link")] == []
    anchors = {tag["id"] for tag in soup_of("chapters/api").select("[id]")}
    for file in HTML.glob("_modules/**/*.html"):
        assert set(re.findall(r'api.html#([^"]+)', file.read_text("utf-8"))) <= anchors
    page.goto("chapters/api.html")
    page.locator("[id='crabtools.models.boundary.fit'] .viewcode-link").click()
    assert "def fit(" in page.locator(":target").inner_text()
    page.locator(":target .viewcode-back").click()
    assert "natural_mortality" in page.locator("dt:target").inner_text()


def test_the_catalogue_offers_each_table(page):
    page.goto("chapters/catalogue.html")
    links = page.get_by_role("link", name="Download the CSV")
    offered = links.evaluate_all("all => all.map(link => link.getAttribute('href'))")
    assert offered == [f"data/{name}.csv" for name in datasets.catalogue().index]
    with page.expect_download() as download:
        links.first.click()
    assert download.value.path().read_bytes() == (ROOT / offered[0]).read_bytes()


def test_the_page_about_the_book_says_who_made_it_and_how_to_cite_it(built):
    text = " ".join(soup_of("chapters/about").article.text.split())
    for words in ("by AI models", "no independent peer review", "not consulted", "MIT licence"):
        assert words in text
    assert re.search(r"Version: crabtools \d.*Commit: .*Built: \d{4}-.*numpy \d.*How to cite", text)
    assert (HTML / "chapters/CITATION.cff").read_bytes() == (ROOT / "CITATION.cff").read_bytes()


def test_the_menu_works_at_phone_width(page):
    page.set_viewport_size(PHONE)
    page.goto("index.html")
    page.wait_for_url("**/chapters/index.html")
    page.locator("button.primary-toggle:visible").click()
    page.locator("nav.bd-links a[href='red-crab.html']").click()
    page.wait_for_url("**/red-crab.html")
    assert "Red crab" in page.locator("article h1").inner_text()


def test_figures_and_tables_are_legible_in_dark_mode(page):
    page.emulate_media(color_scheme="dark")
    parts = {
        "article img": "red-crab",
        "article .crab-live [role=img]": "red-crab",
        "article .crab-live output": "red-crab",
        "article .crab-table td": "red-crab",
        "article .crab-ledger p": "reproduction/red-crab",
        "article .crab-rows td": "ledger",
    }
    for selector, name in parts.items():
        page.goto(f"chapters/{name}.html")
        assert page.evaluate("document.documentElement.dataset.theme") == "dark"
        shot = page.locator(selector).first.screenshot()
        darkest, lightest = np.percentile(Image.open(io.BytesIO(shot)).convert("L"), [0.5, 99.5])
        assert lightest - darkest > 110, selector


def test_every_link_within_the_site_has_its_target(built):
    pages = {
        p: BeautifulSoup(p.read_text("utf-8"), "html.parser")
        for p in HTML.glob("chapters/**/*.html")
    }
    anchors = {path: {tag["id"] for tag in soup.select("[id]")} for path, soup in pages.items()}
    assert len(pages) == len(PAGES)
    for path in HTML.glob("_modules/**/*.html"):
        anchors[path] = set(re.findall(r'id="([\w.]+)"', path.read_text("utf-8")))
    for path, soup in pages.items():
        for link in (urlsplit(tag["href"]) for tag in soup.select("a[href]")):
            if not link.scheme:
                target = (path.parent / unquote(link.path)).resolve() if link.path else path
                assert target.exists(), (path.name, link.path)
                assert link.fragment in {"", *anchors.get(target, ())}, (path.name, link.geturl())


def test_every_page_with_code_offers_its_notebook(built):
    for name in PAGES:
        has_code = "{code-cell}" in (ROOT / f"{name}.md").read_text("utf-8")
        notebook = f"notebooks/{name.removeprefix('chapters/')}.ipynb"
        assert (notebook in (HTML / f"{name}.html").read_text("utf-8")) == has_code


def test_the_ledger_is_large_and_every_exception_has_a_note(built):
    rows = pd.read_csv(HTML / "ledger.csv")
    assert len(rows) >= 1500 and rows["document"].nunique() == 5
    assert rows.loc[rows["status"] != "matched", "note"].notna().all()
    matched = rows[rows["status"] == "matched"]
    miss = (matched["reproduced"] - matched["published"]).abs()
    assert (miss <= matched["tolerance"] * (1 + 1e-5)).all()
    explained = rows[rows["status"] == "explained"]
    miss = (explained["explanation"] - explained["published"]).abs()
    assert len(explained) and (miss <= explained["tolerance"] * (1 + 1e-5)).all()


def test_every_row_of_the_ledger_links_to_its_cell_in_a_companion(built):
    for link in pd.read_csv(HTML / "ledger.csv")["link"].unique():
        name, _, anchor = link.partition("#")
        assert name.startswith("chapters/reproduction/")
        assert f'id="{anchor}"' in (HTML / name).read_text("utf-8"), link


def test_the_ledger_can_be_filtered_searched_and_sorted(page):
    from playwright.sync_api import expect

    page.goto("chapters/ledger.html")
    rows = page.locator("table.crab-rows tbody tr")

    def column(number):
        return rows.locator(f"td:nth-child({number})").all_inner_texts()

    expect(rows).to_have_count(25)
    assert set(column(8)) == {"differs"}  # it opens on the differences
    for name in ("Colton (2011)", "no data"):
        page.locator(".dtsp-searchPane .dtsp-name").get_by_text(name, exact=True).click()
    expect(rows.filter(has_not_text="no data")).to_have_count(0)
    assert set(column(1)) == {"Colton (2011)"} and all(column(9))
    page.locator(".dt-search input:visible").last.fill("Gulf Stream")
    expect(rows.filter(has_not_text="Gulf Stream")).to_have_count(0)
    heading = page.locator("table.crab-rows th").nth(1)
    heading.click()
    expect(heading).to_have_class(re.compile("dt-ordering-asc"))
    heading.click()
    expect(rows.first.locator("td").nth(1)).to_have_text("Table 3.10")  # last by number, not letter
    rows.first.locator("a").click()
    page.wait_for_url("**/reproduction/trends.html#ledger-*")


def test_the_errata_have_every_entry_of_the_index_and_no_other(built):
    soup = BeautifulSoup((HTML / "chapters/errata.html").read_text("utf-8"), "html.parser")
    numbers = [entry["id"] for entry in soup.select(".crab-erratum")]
    assert numbers == [f"erratum-{number}" for number in errata_index()["number"]]
    weighty = [soup.select_one(a["href"]) for a in soup.select("#what-bears-on-a-conclusion li a")]
    assert weighty and all("Its words" in entry.text for entry in weighty)
    assert not any(entry.find_parent("details") for entry in weighty)


def test_a_link_to_a_folded_erratum_unfolds_it(page):
    page.goto("chapters/errata.html#erratum-70")
    page.locator("details #erratum-70").wait_for(state="visible")
    assert not page.locator("details #erratum-84").is_visible()


def test_the_readme_gives_the_ledgers_figures_for_the_robust_paper(built):
    rows = pd.read_csv(HTML / "ledger.csv").query("document == 'robust' and table == 'Results'")
    ours = rows.set_index("item")["reproduced"]
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert f"costs {ours['fall in MSY at 90%, %']:.0f}% of MSY" in readme
    assert f"amounts to {ours['precaution of the target F, %']:.0f}% precaution" in readme

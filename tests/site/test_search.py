"""The built book's search, which is Sphinx's own."""

from pathlib import Path

import pytest

HTML = Path(__file__).parents[2] / "_build/html"
TERMS = {
    "catchability": "Catchability",
    "CPUE": "CPUE, catch per unit effort",
    "maximum sustainable yield": "MSY, maximum sustainable yield",
    "Mohn's rho": "Mohn\u2019s rho",
    "control rule": "Control rule",
    "limit": "Limit (reference point)",
    "prior": "Prior",
    "P*": "P*",
}


def results(tab, address, words):
    tab.goto(f"{address}?q={words}")
    tab.get_by_text("Search finished").wait_for()
    return tab.locator("#search-results li")


@pytest.mark.parametrize("served", [True, False], ids=["from a server", "from the disk"])
def test_a_glossary_term_leads_its_search_and_lands_on_its_entry(page, browser, served):
    with browser.new_context() as from_disk:
        tab = page if served else from_disk.new_page()
        address = "search.html" if served else (HTML / "search.html").as_uri()
        for words, heading in TERMS.items():
            results(tab, address, words).first.locator("a").click()
            assert tab.locator(":target > dt").inner_text() == heading


@pytest.mark.parametrize(
    ("words", "section"),
    [("catchability", "fitting.html#the-survey"), ("P*", "posterior.html#advice-by-counting-p")],
)
def test_the_section_that_defines_a_term_comes_next(page, words, section):
    links = (
        results(page, "search.html", words).locator("a").evaluate_all("all => all.map(a => a.href)")
    )
    assert links[1].endswith(section) and len(links) < 40


def test_a_served_search_quotes_the_definition_and_no_menu(page):
    quotes = results(page, "search.html", "catchability").locator(".context")
    page.wait_for_load_state("networkidle")
    first, *others = quotes.all_inner_texts()
    assert "Catchability: The factor" in first
    assert others and ".ipynb" not in "".join(others)


@pytest.mark.parametrize(
    ("words", "lecture"),
    [
        ("Ricker", "reference-points"),
        ("Kobe", "reference-points"),
        ("catchability", "catch-survey"),
        ("profile likelihood", "uncertainty"),
    ],
)
def test_a_search_finds_the_lecture_that_teaches_a_term(page, words, lecture):
    links = results(page, "search.html", words).locator("a")
    assert f"/chapters/{lecture}.html" in links.evaluate_all("all => all.map(a => a.pathname)")

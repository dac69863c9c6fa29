"""The built book's ledger and errata."""

import re
from pathlib import Path

import pandas as pd
from bs4 import BeautifulSoup

from crabtools.ledger.documents import errata_index, written

ROOT = Path(__file__).parents[2]
HTML = ROOT / "_build/html"


def test_the_ledger_is_large_and_every_exception_has_a_note(built):
    rows = pd.read_csv(HTML / "ledger.csv")
    assert len(rows) >= 1500 and rows["document"].nunique() == 5
    assert rows.loc[rows["status"] != "matched", "note"].notna().all()
    matched = rows[rows["status"] == "matched"]
    bounds, matched = matched[matched["tolerance"].isna()], matched.dropna(subset="tolerance")
    assert len(bounds) and (bounds["reproduced"] > bounds["published"]).all()
    miss = (matched["reproduced"] - matched["published"]).abs()
    assert (miss <= matched["tolerance"] * (1 + 1e-5)).all()
    explained = rows[rows["status"].isin(["explained", "conjectured"])]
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
    assert set(column(4)) == {"differs"}  # it opens on the differences
    assert all(note.startswith("Erratum ") for note in column(9))
    search = page.locator(".dt-search input:visible").last
    search.fill("27610")
    expect(rows.first.locator("td").nth(1)).to_have_text("27,610")
    menus = page.locator(".crab-menus select")
    menus.first.focus()
    page.keyboard.press("Tab")
    expect(menus.last).to_be_focused()
    menus.first.select_option("Colton (2011)")
    menus.last.select_option("no data")
    search.fill("Gulf Stream")
    expect(rows.filter(has_text="Gulf Stream")).to_have_count(25)
    assert set(column(5)) == {"Colton (2011)"} and set(column(4)) == {"no data"}
    heading = page.locator("table.crab-rows th").nth(5)
    heading.click()
    expect(heading).to_have_class(re.compile("dt-ordering-asc"))
    heading.click()
    expect(rows.first.locator("td").nth(5)).to_have_text("Table 3.10")  # last by number, not letter
    rows.first.locator("a").click()
    page.wait_for_url("**/reproduction/trends.html#ledger-*")
    page.go_back()
    expect(menus.first).to_have_value("Colton (2011)")
    assert set(column(5)) == {"Colton (2011)"}


def test_the_errata_have_every_entry_of_the_index_and_no_other(built):
    soup = BeautifulSoup((HTML / "chapters/errata.html").read_text("utf-8"), "html.parser")
    numbers = [entry["id"] for entry in soup.select("[id^=erratum-]")]
    assert numbers == [f"erratum-{number}" for number in errata_index()["number"]]
    weighty = [soup.select_one(a["href"]) for a in soup.select("#what-bears-on-a-conclusion li a")]
    assert weighty and all("Its words" in entry.text for entry in weighty)
    assert not any(entry.find_parent("details") for entry in weighty)


def test_each_row_that_misses_print_links_to_an_entry_that_shows_it(built):
    soup = BeautifulSoup((HTML / "chapters/errata.html").read_text("utf-8"), "html.parser")
    entries = {entry["id"]: entry.text for entry in soup.select(".crab-erratum")}
    rows = pd.read_csv(HTML / "ledger.csv", dtype=str)
    assert rows["erratum"].isna().equals(rows["status"].isin(["matched", "no data"]))
    for row in rows.dropna(subset="erratum").itertuples():
        text = entries[row.erratum.removeprefix("chapters/errata.html#")]
        assert row.item.replace("_", " ") in text and written(row.published) in text


def test_a_link_to_a_folded_erratum_unfolds_it(page):
    page.goto("chapters/errata.html#erratum-70")
    page.locator("details #erratum-70").wait_for(state="visible")
    assert not page.locator("details #erratum-84").is_visible()


def test_the_readme_gives_the_ledgers_figure_for_the_robust_paper(built):
    rows = pd.read_csv(HTML / "ledger.csv").query("document == 'robust' and table == 'Results'")
    ours = rows.set_index("item")["reproduced"]
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert f"MSY is {ours['fall in MSY at 90%, %']:.0f}% below the best fit's" in readme

"""Links to the glossary."""

from bs4 import BeautifulSoup

from crabbook import build


def test_a_glossary_term_is_linked_at_its_first_use_in_prose(book):
    entries = "Tow, haul\n: One drag of a net.\n\nLimit (of a stock)\n: A line not to cross.\n"
    entries += "\nTow rope\n: A rope.\n"
    (book / "chapters/glossary.md").write_text(f"# Glossary\n\n{entries}")
    with (book / "_toc.yml").open("a") as toc:
        toc.write("- file: chapters/glossary\n")
    (book / "chapters/two.md").write_text(
        "# Tow\n\nA town's `tow`: a tow rope, a tow rope, *Hauls*, a limit, a tow.\n"
    )
    page = build.build(book).with_name("chapters") / "two.html"
    rope, link = BeautifulSoup(page.read_text("utf-8"), "html.parser").select("a.crab-term")
    assert rope.text == "tow rope"
    assert (link.text, link["title"]) == ("Hauls", "One drag of a net.")
    name, _, anchor = link["href"].partition("#")
    assert f'id="{anchor}"' in page.with_name(name).read_text("utf-8")

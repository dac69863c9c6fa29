"""The book printed as a PDF."""

import re
import shutil

from matplotlib.image import imsave

from crabbook import cli
from crabtools.data import datasets

SOURCES = datasets.sources()


def test_the_pdf_has_true_page_numbers_bookmarks_maths_and_figures(tmp_path, chromium):
    from pypdf import PdfReader

    (tmp_path / "chapters").mkdir()
    for name in ("_config.yml", "chapters/references.bib"):
        shutil.copy(SOURCES / name, tmp_path / name)
    parts = "parts:\n- caption: Part\n  chapters:\n  - file: chapters/two\n"
    (tmp_path / "_toc.yml").write_text(f"format: jb-book\nroot: chapters/one\n{parts}")
    imsave(tmp_path / "chapters/dot.png", [[0, 1]])
    (tmp_path / "chapters/one.md").write_text("# One\n\n" + "A paragraph.\n\n" * 60)
    (tmp_path / "chapters/two.md").write_text("# Two\n\n## Model\n\n$\\frac{a}{b}$ ![A](dot.png)")
    cli.main(["pdf", str(tmp_path)])
    pdf = PdfReader(tmp_path / "_build/book.pdf")
    one, part, [two, [section]] = pdf.outline
    assert [mark.title for mark in (one, part, two, section)] == ["One", "Part", "Two", "Model"]
    place = pdf.get_destination_page_number(two)
    assert place > 3 and re.search(rf"Two\s+{place + 1}\b", pdf.pages[1].extract_text())
    text = pdf.pages[place].extract_text()
    assert "Model" in text and "frac" not in text and len(pdf.pages[place].images) == 1

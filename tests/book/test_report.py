"""A notebook saved as a report."""

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from crabbook import cli

CHAPTER = r"""# My stock

+++ {"tags": ["report"]}

## Advice

```{glue:md} answer
```

The rate is $e^{-M}$, as [a chapter](other.md) and [a site](https://example.org/) say.

+++

Teaching that a committee does not need.

```{code-cell} ipython3
import warnings; warnings.warn("mind this")
print("workings")
```

```{code-cell} ipython3
---
tags: [report, hide-input]
mystnb:
  figure: {caption: The stock rises.}
  image: {alt: A rising line.}
---
import matplotlib.pyplot as plt
plt.plot([1, 2]);
```

```{code-cell} ipython3
:tags: [remove-cell]
from crabtools import say
say(f"Take {6 * 7} crabs.", answer=True)
```
"""


def saved(folder, *cells):
    nbformat.write(new_notebook(cells=list(cells)), file := folder / "mine.ipynb")
    return str(file)


def read(file):
    return BeautifulSoup(file.read_text("utf-8"), "html.parser")


def test_tagged_cells_alone_make_the_report_with_their_captions_and_maths(tmp_path, capsys):
    (tmp_path / "mine.md").write_text(CHAPTER)
    cli.main(["report", str(tmp_path / "mine.md")])
    page = read(tmp_path / "mine.html")
    assert page.body.text.count("Take 42 crabs.") == 1
    assert not any(words in page.body.text for words in ("Teaching", "workings", "plt.plot"))
    assert page.img["alt"] == "A rising line." and page.img["src"].startswith("data:image/png")
    assert "The stock rises." in page.img.find_next(class_="caption").text
    assert page.select_one(".math").text == r"\(e^{-M}\)" and len(page.script.string) > 1e6
    assert [link["href"] for link in page.select("[href]")] == ["https://example.org/"]
    assert page.select("[src]") == [page.img]
    assert "mind this" in capsys.readouterr().err


def test_an_untagged_notebook_is_run_afresh_without_exercises_and_replaces_no_file(tmp_path):
    stale = [new_output("stream", text="stale")]
    (tmp_path / "logo.png").write_bytes(b"logo")
    file = saved(
        tmp_path,
        new_markdown_cell("# Title\n\n![Logo](logo.png)"),
        new_markdown_cell("The stored answer.", metadata={"tags": ["answer"]}),
        new_code_cell("import warnings; warnings.warn('<doubtful>'); 6 * 7", outputs=stale),
        new_markdown_cell("## Exercises"),
        new_code_cell("an unfinished answer"),
        new_markdown_cell("## Further reading"),
    )
    (tmp_path / "mine.html").write_text("last year's")
    before = (tmp_path / "mine.ipynb").read_bytes()
    cli.main(["report", file])
    page = read(tmp_path / "mine-2.html")
    assert [h.text for h in page.select("title, h1, h2")] == ["Title", "Title", "Further reading"]
    assert page.select_one("pre.result").text == "42" and "<doubtful>" in page.text
    assert "stale" not in page.text and "stored" not in page.text
    assert page.img["src"] == "data:image/png;base64,bG9nbw==" and not page.script
    assert (tmp_path / "mine.html").read_text() == "last year's"
    assert (tmp_path / "mine.ipynb").read_bytes() == before


def test_a_failed_run_leaves_no_report_even_where_jupyter_would_go_on(tmp_path):
    file = saved(tmp_path, new_code_cell("1 / 0", metadata={"tags": ["raises-exception"]}))
    with pytest.raises(SystemExit, match="(?s)No report was saved.*ZeroDivisionError") as failure:
        cli.main(["report", file])
    assert "\x1b" not in str(failure.value)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.ipynb"]


@pytest.mark.parametrize("content", [None, "year,catch", "[]", "{}"])
def test_a_file_that_is_no_notebook_is_named(tmp_path, content):
    if content:
        (tmp_path / "mine.ipynb").write_text(content)
    with pytest.raises(SystemExit, match="No report was saved.*mine.ipynb"):
        cli.main(["report", str(tmp_path / "mine.ipynb")])


def test_a_summary_computed_at_the_end_can_open_the_report(tmp_path):
    last = new_code_cell("print('Summary', n)", metadata={"tags": ["remove-cell", "report-first"]})
    body = new_code_cell("n = 42; print('Body')", metadata={"tags": ["report"]})
    cli.main(["report", saved(tmp_path, body, last)])
    assert read(tmp_path / "mine.html").body.text.split()[:3] == ["Summary", "42", "Body"]


def test_a_report_sets_its_maths_with_no_other_file(tab, tmp_path):
    (tmp_path / "mine.md").write_text(
        "# Mine\n\nIt costs \\$5.\n\n$$\n\\boldsymbol{x} \\tag{1}\n$$\n"
    )
    cli.main(["report", str(tmp_path / "mine.md")])
    requests = []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(address := (tmp_path / "mine.html").as_uri())
    tab.wait_for_selector(".math mjx-container svg")
    assert requests == [address] and not tab.locator("[data-mjx-error]").count()
    assert "It costs $5." in tab.inner_text("body")

"""The whole ledger as one table to search, sort and filter. It needs no network."""

import re
from html import escape

import pandas as pd

from crabtools.ledger.documents import difference, short_name, written

_DIFFERENCES_FIRST = ["differs", "explained", "no data", "matched"]


def natural(label: str) -> list[str]:
    """A key that sorts Table 3.2 before Table 3.10."""
    return [part.zfill(6) if part.isdigit() else part for part in re.split(r"(\d+)", label)]


def browse(rows: pd.DataFrame) -> None:
    """Display the rows of :func:`read` in a notebook, or on a page in ``chapters/``."""
    import itables

    places = sorted(set(rows["table"]), key=natural)
    rows = rows.assign(
        first=rows["status"].map(_DIFFERENCES_FIRST.index), order=rows["table"].map(places.index)
    ).sort_values(["first", "document", "order"])
    cells = pd.DataFrame(
        [
            {
                "Document": short_name(row.document),
                "Where": escape(row.table),
                "Item": f'<a href="../{row.link}">{escape(row.item)}</a>',
                "Printed": written(row.published),
                "Ours": written(row.published, row.reproduced),
                "Difference": difference(row.published, row.reproduced),
                "With the cause": written(row.published, row.explanation),
                "Status": row.status,
                "Note": escape(row.note),
                "order": row.order,
            }
            for row in rows.itertuples()
        ]
    )
    itables.init_notebook_mode(all_interactive=False, connected=False)
    itables.show(
        cells,
        allow_html=True,
        maxBytes=0,
        showIndex=False,
        show_dtypes=False,
        text_in_header_can_be_selected=False,  # or only the small arrow would sort
        classes="display compact crab-rows tex2jax_ignore mathjax_ignore",
        style="width:100%",
        pageLength=25,
        order=[],
        layout={"top1": "searchPanes"},
        searchPanes={
            "columns": [0, 7],
            "layout": "columns-2",
            "controls": False,
            "collapse": False,
        },
        columnDefs=[
            {"targets": 1, "orderData": [9, 1]},
            {"targets": 9, "visible": False, "searchable": False},
            {"targets": [3, 4, 5, 6], "className": "dt-right"},
        ],
    )

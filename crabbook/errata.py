"""The errata page: numbered findings, those that bear on a conclusion first."""

from html import escape
from typing import Any

import pandas as pd

from crabtools.data.validation import listed
from crabtools.ledger.documents import DOCUMENTS, short_name, written
from crabtools.ledger.listing import natural

_SECTIONS = {
    "number": "Changes a number, but no conclusion",
    "none": "Changes no result",
    "scan": "Damage from scanning",
}
_ORIGINS = {
    "document": "in the document",
    "scan": "damage from scanning",
    "unknown": "origin not established",
}


def _findings(rows: pd.DataFrame) -> pd.DataFrame:
    """One finding for each note, however many rows share it, with its first row as the example."""
    found = []
    missed = rows[rows["status"].isin(["explained", "differs"]) & (rows["consequence"] != "holds")]
    for _, group in missed.groupby(["document", "note", "consequence"], sort=False):
        first = group.iloc[0]
        more = f", and {len(group) - 1} more" if len(group) > 1 else ""
        text, item = first["published"], first["item"].replace("_", " ")
        found.append(
            {
                **first,
                "table": f"{listed(group['table'].unique())} ({item}{more})",
                "item": written(text),
                "reproduced": written(text, first["reproduced"]) or "no value",
                "explanation": written(text, first["explanation"]),
            }
        )
    return pd.DataFrame(found, columns=rows.columns)


def _entry(entry: Any, named: bool) -> str:
    where = f"{short_name(entry.document)}, " * named + entry.table
    why = {"differs": "Not explained", "explained": "Cause"}.get(entry.status, "Note")
    lines = {
        "Its words": entry.quote and f"\u201c{entry.quote}\u201d",
        "Its caveat": entry.caveat,
        "Printed": entry.item,
        "Computed": entry.reproduced,
        "With the cause": entry.explanation,
    }
    terms = "".join(f"<dt>{k}</dt><dd>{escape(text)}</dd>" for k, text in lines.items() if text)
    return (
        f'<div class="crab-erratum tex2jax_ignore mathjax_ignore" id="erratum-{entry.number}">'
        f"<p><strong>{entry.number}. {escape(where)}</strong> <em>{_ORIGINS[entry.origin]}</em></p>"
        f'<dl>{terms}<dt>{why}</dt><dd>{escape(entry.note)} <a href="../{entry.link}">See the '
        "cell.</a></dd></dl></div>"
    )


def page(rows: pd.DataFrame, errata: pd.DataFrame) -> str:
    """The findings among the ledger's rows, and the recorded errata, as Markdown."""
    found = pd.concat([_findings(rows).astype(object), errata.astype(object)], ignore_index=True)
    found = found.mask(found.isna(), "")
    found = found.iloc[sorted(found.index, key=lambda row: natural(found.at[row, "table"]))]
    found["section"] = found["consequence"].mask(found["origin"] == "scan", "scan")
    blocks, done = [], 0

    def add(heading: str, entries: pd.DataFrame, named: bool = False) -> None:
        nonlocal done
        if len(entries):
            numbered = entries.assign(number=range(done + 1, done + 1 + len(entries)))
            blocks.extend([heading, *(_entry(entry, named) for entry in numbered.itertuples())])
            done += len(entries)

    overturned = found["section"] == "conclusion"
    found["section"] = found["section"].mask(found["quote"] != "", "conclusion")
    weighty = found[found["section"] == "conclusion"]
    in_order = weighty.sort_values(
        "document", key=lambda d: d.map(list(DOCUMENTS).index), kind="stable"
    )
    add("## What bears on a conclusion", in_order, named=True)
    for document, title in DOCUMENTS.items():
        blocks.append(f"## {title}")
        for section, heading in _SECTIONS.items():
            add(
                f"### {heading}",
                found[(found["document"] == document) & (found["section"] == section)],
            )
    summary = (
        f"There are {done} entries. The first {len(weighty)} touch what a document concludes, and "
        f"give its own words. We judge {overturned.sum() or 'none'} of them to change a conclusion."
    )
    return "\n\n".join([summary, *blocks]) + "\n"

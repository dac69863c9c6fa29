"""Choose the rows of a long export, and sum each year's parts without hiding one that is absent."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from crabtools.data.tables import years
from crabtools.data.tables.grid import (
    Cell,
    Notes,
    column_name,
    written,
)
from crabtools.data.tables.numbers import count_numbers, readings
from crabtools.data.tables.table import SUMMARY, Table
from crabtools.data.validation import InputError, listed

_SECRET = re.compile(r"(?<!non)(?<!non-)(?<!non )(?<!not )confidential|withheld|suppressed")
_YES = ("y", "yes", "true", "1", "c", "x", "*")
_WHOLE = re.compile(r"all|all (?!other|else|remain).*|combined|.*\b(sub|grand)?totals?\b.*", re.I)
_ROUNDING = 0.005


def _shown(labels: Iterable[object], most: int = 5) -> str:
    return listed([repr(label) for label in dict.fromkeys(labels)], most)


def _matches(cell: Cell, value: object) -> bool:
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return readings(cell).get(".") == value
    return column_name(cell) == column_name(str(value))


def _words(label: object) -> set[str]:
    return {word.removesuffix("s") for word in re.findall(r"[^\W\d_]+", str(label).lower())}


def selected(table: Table, where: Mapping[str, Sequence[object]], notes: Notes) -> Table:
    """The rows that have one of the given labels in each of the given columns."""
    kept = np.ones(len(table.years), bool)
    tests = {}
    for name, values in where.items():
        if name in ("year", table.year):
            labels = [years.labelled(str(value)) for value in values]
            kept &= np.isin(table.years, [label.year for label in labels if label])
            continue
        cells = table.column(name)
        distinct = list(dict.fromkeys(cells))
        for value in values:
            if not any(_matches(cell, value) for cell in distinct):
                likest = sorted(distinct, key=lambda cell: -len(_words(cell) & _words(value)))
                raise InputError(
                    f"No row has {value!r} as its '{name}'. Give where= one of "
                    f"{_shown(map(written, likest), 12)}."
                )
        chosen = {cell for cell in distinct if any(_matches(cell, value) for value in values)}
        tests[name] = np.array([cell in chosen for cell in cells])
    for name in tests:
        # The rows that fail this test alone are those that might have been meant.
        rest = np.logical_and.reduce([kept, *(tests[n] for n in tests if n != name)])
        cells = table.column(name)
        left = dict.fromkeys(written(cells[n]) for n in np.flatnonzero(rest & ~tests[name]))
        if left:
            notes.assumed.append(f"Left out the rows whose '{name}' is {_shown(left)}.")
        # A label as short as "MD" would be found within too many others.
        wanted = [words for words in map(_words, where[name]) if len("".join(words)) > 3]
        alike = [label for label in left if any(words <= _words(label) for words in wanted)]
        unknown = [label for label in left if not label or _SECRET.search(label.lower())]
        if near := alike + unknown:
            notes.doubts.append(
                f"The rows whose '{name}' is {_shown(near)} were left out, and may hold some of "
                f"{_shown(where[name])}. To count them, list them too in where=."
            )
    kept = np.logical_and.reduce([kept, *tests.values()])
    if not kept.any():
        raise InputError("No row meets all of where=. Leave out one of its columns.")
    return table.take(np.flatnonzero(kept).tolist())


def differences(table: Table, rows: Sequence[int]) -> list[str]:
    """The columns in which some rows differ, those of labels first."""
    found = {n: [cells[row] for row in rows] for n, cells in table.columns if n}
    differing = [name for name, cells in found.items() if len(set(cells)) > 1]
    return sorted(differing, key=lambda name: count_numbers(found[name]) > 0)


def _spelled(cells: Sequence[Cell]) -> list[str]:
    """Each label as it is first spelled, so that "md" is not another part than "MD"."""
    first: dict[str, str] = {}
    spelling = {c: first.setdefault(column_name(c), written(c)) for c in dict.fromkeys(cells)}
    return [spelling[cell] for cell in cells]


def _subtotals(keys: pd.DataFrame) -> pd.Series:
    """The rows labelled as a total of others that the same year has too."""
    totals = keys.apply(lambda labels: labels.isin([*filter(_WHOLE.fullmatch, labels.unique())]))
    found = pd.Series(False, keys.index)
    for _, pattern in totals[totals.any(axis=1)].drop_duplicates().iterrows():
        same = (totals == pattern).all(axis=1)
        finer = (totals <= pattern).all(axis=1) & ~same
        found |= same & finer.groupby([keys[n] for n in keys if not pattern[n]]).transform("any")
    return found


def _check_distinct(table: Table, keys: pd.DataFrame, needs: Sequence[str]) -> None:
    if table.dated:
        keys = keys.assign(year=[written(cell) for cell in table.written])
    if (again := keys.duplicated()).any():
        rows = np.flatnonzero((keys == keys[again].iloc[0]).all(axis=1)).tolist()
        names = [name for name in differences(table, rows) if name not in (*needs, *keys)]
        if names:
            remedy = (
                f"They differ in {_shown(names)}: choose among them with where=, or add the "
                "column to sum_over=."
            )
        else:
            remedy = "Delete any copy, or add a column that tells them apart to sum_over=."
        raise InputError(
            f"There are several rows for {_shown(keys.iloc[rows[0]])}, on "
            f"{listed([table.places[row] for row in rows], 3)}. {remedy}"
        )


def _doubt_others(table: Table, keys: pd.DataFrame, needs: Sequence[str], notes: Notes) -> None:
    """What the columns that are not summed say against the sum."""
    for name, cells in table.columns:
        distinct = set(cells)
        if name in needs or not any(distinct):
            continue
        flags = _YES if name.startswith("conf") else ()
        secret = {c for c in distinct if _SECRET.search(column_name(c)) or column_name(c) in flags}
        if marked := [y for y, cell in zip(table.years, cells, strict=True) if cell in secret]:
            notes.doubts.append(
                f"'{name}' marks a row as confidential in {_shown(marked)}. If its number leaves "
                "out what was withheld, so does the total."
            )
        elif name not in keys and re.search(r"\bunits?\b|species|name", name):
            labels = pd.Series([column_name(cell) for cell in cells])
            # A name may be that of a part, as a state's is.
            within = [keys[n] for n in keys if n != "year" and not re.search("unit|species", name)]
            if (labels.groupby(within or np.zeros(len(keys))).nunique() > 1).any():
                notes.doubts.append(
                    f"The rows that were summed differ in '{name}': {_shown(map(written, cells))}. "
                    "If only one was meant, choose it with where=."
                )


def _doubt_parts(keys: pd.DataFrame, values: pd.Series, notes: Notes) -> None:
    """Parts that some year lacks, and a part that looks like the sum of the rest."""
    year, totals = keys["year"], values.groupby(keys["year"]).sum()
    # A ticket's number never comes again, and says nothing of what is absent.
    names = [n for n in keys if n != "year" and year.groupby(keys[n]).nunique().max() > 1]
    names = names or [n for n in keys if n != "year" and keys[n].nunique() <= 100]
    for name in names:
        each = values.groupby([year, keys[name]]).sum().unstack()
        over_half = (2 * each).div(totals, axis=0)
        is_half = (over_half - 1).abs() < _ROUNDING / 5
        twice = is_half[each.count(axis=1) > 2]  # of two equal parts, neither is a total
        for part in twice.columns[twice.mean() > 0.5]:
            notes.doubts.append(
                f"In '{name}', {part!r} equals the sum of the rest. If it is their total, every "
                "year is counted twice: choose the parts, or the total, with where=."
            )
    if not names:
        return
    part = pd.Series(map(", ".join, keys[names].to_numpy()), keys.index)
    shares = values.groupby([year, part]).sum().unstack().div(totals.mask(totals == 0), axis=0)
    there = pd.crosstab(year, part) > 0
    usual = shares.median()[~there.all()].fillna(0).sort_values(ascending=False)
    absent = []
    for label, share in usual.items():
        lacking = listed(there.index[~there[label]])
        absent.append(f"{label!r} in {lacking} (elsewhere {share:.1%} of the total)")
    if absent:
        notes.doubts.append(
            f"There is no row of {' and '.join(map(repr, names))} for {listed(absent, 3)}. Each "
            "total is that of the other rows, and is too small unless nothing was caught there."
        )


def summed(frame: pd.DataFrame, table: Table, over: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Each year's total of the numbers in ``frame``, or a gap if any of its parts is unknown."""
    needs = list(frame)
    labels = {n: _spelled(table.column(n)) for n in over if n not in ("year", table.year)}
    keys = pd.DataFrame({"year": [str(y) for y in table.years]} | labels)
    _check_distinct(table, keys, needs)
    subtotal = _subtotals(keys)
    averaged = [x for name in labels for x in keys[name][~subtotal].unique() if len(x) > 3]
    if odd := [x for x in averaged if SUMMARY.search(x) and not _WHOLE.fullmatch(x)]:
        raise InputError(f"{_shown(odd)} is no part of a total. Choose the parts with where=.")
    _doubt_others(table, keys, needs, notes)
    year = pd.Series(table.years, name="year")
    stated = frame[subtotal].groupby(year).max()
    if subtotal.any():
        places = [table.places[row] for row in np.flatnonzero(subtotal)]
        notes.assumed.append(f"Left out, as totals of other rows: {listed(places, 3)}.")
    if table.dated:
        keys["month"] = [f"month {month}" for month in years.months(table.written)]
    keys, frame = keys[~subtotal].assign(year=year), frame[~subtotal]
    unknown = ~(frame >= 0)  # a negative part is a code
    totals = frame.groupby(year).sum().mask(unknown.groupby(year).any())
    across = [f"'{name}' ({_shown(keys[name])})" for name in labels] or [f"'{table.year}'"]
    notes.assumed.append(f"Summed {_shown(needs)} over {' and '.join(across)}.")
    for name in needs:
        if rows := [f"{year[n]} ({table.places[n]})" for n in frame.index[unknown[name]]]:
            notes.doubts.append(
                f"A part of '{name}' is confidential, missing or negative in {listed(rows)}, so "
                "the year's total is a gap. Fill in an estimate, or leave the part out with where=."
            )
        most = (1 + _ROUNDING) * totals[name][stated.index]
        more = stated.index[stated[name] > most]
        if len(more):
            notes.doubts.append(
                f"The file's own total of '{name}' exceeds the sum of its parts in {listed(more)}. "
                "To take its total, choose that row with where=."
            )
    _doubt_parts(keys, frame[needs[0]], notes)
    if skipped := sorted(set(range(year.min(), year.max())) - set(year)):
        notes.doubts.append(f"There is no row at all in {listed(skipped)}, and so no total.")
    return totals

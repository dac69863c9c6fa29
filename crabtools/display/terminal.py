"""Tables that print whole in a narrow terminal, where pandas would cut out their middle columns.

Each is a DataFrame in every other way, and whatever is derived from one is a plain DataFrame.
"""

from textwrap import fill

import pandas as pd

_WIDTH = 80
_INDENT = " " * 12

# By kind: the question, the answer if a test fails, and the answer if none does.
_QUESTIONS = {
    "search": ("Is this the optimum?", "It may not be.", "No start found a better one."),
    "model": (
        "Do the data contradict the model?",
        "Yes.",
        "Not detectably. Many wrong models pass too.",
    ),
    "data": ("How much can these data tell?", "Only so much: see the warnings.", "No warning."),
}
_FORECAST = [
    "catch",
    "exploitation",
    "p_overfishing",
    "abundance",
    "lower",
    "upper",
    "p_overfished",
]


class _LikeAnyFrame(type):
    """Lets ``pandas.testing.assert_frame_equal`` find a plain frame equal to one of these."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


def _figures(value: float) -> str:
    """A number to three figures, or in full if it is in the thousands or millions."""
    if 999.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".")


def _test_lines(name: str, row: pd.Series) -> list[str]:
    """A test's result and name, then a line for each of its statistics and for any meaning."""
    if pd.isna(row["p"]):
        first, values = f"{name}: {row['value']}", []
    else:
        p = "p < 0.001" if row["p"] < 0.001 else f"p = {row['p']:.3f}"
        first, values = f"{name}, {p}", row["value"].replace("); ", ")\n").splitlines()
    lines = [fill(first, _WIDTH, initial_indent=f"  {row['result']:<8}", subsequent_indent=_INDENT)]
    for text in [*values, row["meaning"]]:
        if text:
            lines.append(fill(text, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT))
    return lines


class Scorecard(pd.DataFrame, metaclass=_LikeAnyFrame):
    """A table from ``diagnostics.scorecard``. It prints under its three questions."""

    def __repr__(self) -> str:
        if list(self.columns) != ["value", "result", "meaning", "kind", "p"]:  # a reader changed it
            return super().__repr__()
        lines = []
        for kind, (question, if_failed, if_passed) in _QUESTIONS.items():
            rows = self[self["kind"] == kind]
            if (rows["result"] == "fail").any():
                lines.append(f"{question} {if_failed}")
            elif (rows["result"] == "pass").any():
                lines.append(f"{question} {if_passed}")
            else:
                lines.append(f"{question} Not tested.")
            for name, row in rows.iterrows():
                lines += _test_lines(str(name), row)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self.to_html(na_rep="", float_format="{:.3f}".format)


class AdviceTable(pd.DataFrame, metaclass=_LikeAnyFrame):
    """A table from ``advice.forecast``. It prints each option under a heading."""

    def __repr__(self) -> str:
        whole = list(self.columns) == [*_FORECAST, "fit"]
        if self.empty or not whole or self.index.names != ["rule", "value", "year"]:
            return super().__repr__()
        cells = self[_FORECAST].map(_figures, na_action="ignore")
        for name in ("exploitation", "p_overfishing", "p_overfished"):
            cells[name] = self[name].map("{:.2f}".format, na_action="ignore")
        by_year = cells.droplevel(["rule", "value"]).rename_axis(index=None)
        header, *rows = by_year.to_string(na_rep="").splitlines()
        lines, heading = [header], None
        for (rule, value, _), row in zip(self.index, rows, strict=True):
            if heading != (rule, value):
                heading = rule, value
                lines.append(f"{rule} = {value:.10g}")
            lines.append(row)
        lines.append("Abundance, its interval and p_overfished are at the start of the next year.")
        lines.append(f"Fit: {self['fit'].iloc[0]}.")
        return "\n".join(lines)

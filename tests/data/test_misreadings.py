"""Cells and codes that look like numbers are read rightly, or refused by name. All are made up."""

import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from crabtools import InputError, boundary, csa, delta_glm, dfa, intervention, pca, read_table
from crabtools.data import gap_codes

CASES = Path(__file__).parents[1] / "cases"
PANEL = pd.DataFrame(
    np.random.default_rng(0).normal(size=(20, 3)).cumsum(axis=0), range(1990, 2010), list("abc")
)


def saved(folder, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(folder / "made.xlsx")
    return folder / "made.xlsx"


def edited(folder, case, *changes):
    with zipfile.ZipFile(CASES / case) as old, zipfile.ZipFile(folder / case, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            for pattern, replacement in changes:
                xml = re.sub(pattern, replacement, xml)
            new.writestr(name, xml)
    return folder / case


@pytest.mark.parametrize("text", [[], ["catch"]])
def test_formulas_stored_as_zero_are_refused(text):
    with pytest.raises(InputError, match=r"'catch' in 2023.*formula.*recalculate.*save"):
        read_table(CASES / "uncalculated_formulas.xlsx", text=text)


def test_calculated_formulas_are_read_and_doubted_only_if_all_are_zero(tmp_path):
    case, unmarked = "uncalculated_formulas.xlsx", (' fullCalcOnLoad="1"', "")
    with pytest.warns(UserWarning, match="All 3 formulas give 0"):
        read_table(edited(tmp_path, case, unmarked))
    one = r"(20.28\*1</f><v>)0", r"\g<1>20.28"
    catch = read_table(edited(tmp_path, case, unmarked, one))["catch"]
    assert catch.loc[2023:2024].tolist() == [20.28, 0]


def test_a_last_row_of_nothing_but_formulas_is_not_taken_for_a_note(tmp_path):
    with pytest.raises(InputError, match="year on row 3 is a formula"):
        read_table(saved(tmp_path, [["year", "catch"], [1990, 5], ["=A2+1", "=B2*2"]]))


def test_a_raised_digit_is_refused_in_inline_and_shared_strings_and_in_text(tmp_path):
    with pytest.raises(InputError, match=r"in 1991.*'1234²'"):
        read_table(CASES / "superscript_footnote.xlsx")
    runs = '<r><t>12</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>3</t></r>'
    added = "</sst>", f"<si><t/></si><si>{runs}</si></sst>"
    used = r'<c r="D401"><v>5', '<c r="D401" t="s"><v>8'
    with pytest.raises(InputError, match=r"row 401.*'12³'"):
        read_table(edited(tmp_path, "merged_cells.xlsx", added, used), tows=True)
    (tmp_path / "a.csv").write_text("year,catch\n1990,5\n1991,1234²\n1992,6\n", "utf-8")
    with pytest.raises(InputError, match="'1234²'"):
        read_table(tmp_path / "a.csv")


def test_a_raised_digit_in_a_name_or_a_footnote_does_no_harm(tmp_path):
    name = CellRichText("per m", TextBlock(InlineFont(vertAlign="superscript"), "2"))
    table = read_table(saved(tmp_path, [["year", name], [1990, 5], ["¹ Provisional"]]))
    assert table.to_dict() == {"per m2": {1990: 5}}


def test_a_merged_label_or_year_holds_for_each_of_its_rows(tmp_path):
    regions = read_table(CASES / "merged_cells.xlsx", tows=True)["region"]
    assert regions.value_counts().tolist() == [100] * 4
    rows = [["Survey"], ["year", "crabs"], [None, "number"], [1990, 1], [None, 2], [1991, 3]]
    tows = read_table(saved(tmp_path, rows, ["A1:B1", "A2:A3", "A4:A5"]), tows=True)
    assert tows.to_numpy().tolist() == [[1990, 1], [1990, 2], [1991, 3]]


@pytest.mark.parametrize(("cells", "name"), [("B2:B3", "adults"), ("B2:C2", "recruits")])
def test_a_merged_number_is_refused_unless_it_is_a_label(tmp_path, cells, name):
    path = saved(tmp_path, [["year", "adults", "recruits"], [1990, 7, 1], [1991, 8, 2]], [cells])
    with pytest.raises(InputError, match=rf"'{name}' in 1990.*merged.*text="):
        read_table(path)
    assert read_table(path, text=[name]).shape == (2, 2)


def column(folder, values, **options):
    lines = [f"{1990 + n},{value}" for n, value in enumerate(values)]
    (folder / "a.csv").write_text("\n".join(["year,x", *lines]))
    return read_table(folder / "a.csv", **options)["x"].tolist()


@pytest.mark.parametrize("code", ["-999", "-999.0", "-9999", "-99.9", "-99.99", "-99999", "-32768"])
def test_a_negative_code_in_a_file_is_a_gap(tmp_path, code):
    np.testing.assert_array_equal(column(tmp_path, [-1.5, code, 3]), [-1.5, np.nan, 3])
    assert pd.isna(column(tmp_path, ["north", code, "south"])[1])


@pytest.mark.parametrize("values", [[12, 9999, 30], [-2500, -999, 400], [-150, -99, 80]])
def test_a_code_that_may_be_a_measurement_is_left_to_the_user(tmp_path, values):
    with pytest.warns(UserWarning, match=rf"holds {values[1]}.*gaps=\[\]"):
        column(tmp_path, values)
    assert column(tmp_path, values, gaps=[]) == values
    assert np.isnan(column(tmp_path, values, gaps=[values[1]])[1])


@pytest.mark.parametrize(
    "values",
    [[850, 999, 1200], [40, 99, 72], range(-1200, 0), range(10_000), [-9.9, -4, 0, 3, 8, 15]],
)
def test_nines_among_their_like_are_measurements(values):
    assert gap_codes.suspected(np.array(values, float)) == []


def test_tows_with_a_code_give_the_index_without_them_or_name_it():
    path = CASES / "gap_code_9999.csv"
    with pytest.warns(delta_glm.TowWarning, match="incomplete tows"):
        fit = delta_glm.fit(read_table(path, tows=True), "crabs", covariates=["temp"])
    assert fit.series["index"].tolist() == pytest.approx([8.0, 7.1, 6.8, 8.3], abs=0.05)
    for role in ("covariates", "factors"):
        with pytest.raises(InputError, match=r"'temp'.* -9999"):
            delta_glm.fit(pd.read_csv(path), "crabs", **{role: ["temp"]})


MODELS = {
    "pca": lambda x: pca.fit(PANEL.assign(a=x)),
    "dfa": lambda x: dfa.fit(PANEL.assign(a=x), errors="equal", starts=2),
    "covariate": lambda x: dfa.fit(PANEL[["b", "c"]], covariates=x),
    "tows": lambda x: delta_glm.fit(
        pd.DataFrame({"year": 2000, "x": x, "n": [0, 1, 2, 5] * 5}), "n", covariates=["x"]
    ),
    "intervention": lambda x: intervention.fit(x, 2000, (0, 1, 0)),
    "boundary": lambda x: boundary.fit(x, (1e6, 1), (1e6, 1), 0.1),
    "survey": lambda x: csa.Survey(x, "adult", sd=0.2),
}


@pytest.mark.parametrize("code", [-99, -99.9, -999, -9999, 999.9, 9999])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_names_a_code_in_a_series(model, code):
    with pytest.raises(InputError, match=rf"[ (]{code}"):
        MODELS[model]((PANEL["a"] + 20).mask(PANEL.index == 1995, code))


@pytest.mark.parametrize("model", MODELS)
def test_a_measurement_that_looks_like_a_code_is_no_dead_end(model):
    series = (300 * PANEL["a"] + 5000).mask(PANEL.index == 1995, 9999)
    with pytest.raises(InputError, match="trifle") as refusal:
        MODELS[model](series)
    advised = float(str(refusal.value).split()[-1].rstrip("."))
    assert MODELS[model](series.replace(9999, advised)) is not None


@pytest.mark.parametrize(("first", "code"), [(1, -99), (1, 999), (1990, -999), (1990, 9999)])
def test_a_code_is_no_year(first, code):
    with pytest.raises(InputError, match=str(code)):
        dfa.fit(PANEL.set_axis([code, *range(first, first + 19)]))


@pytest.mark.parametrize("name", ["year", "Year", " YEAR"])
def test_a_column_of_years_is_the_index(name):
    flat = PANEL.rename_axis(name).reset_index()
    for frame in (flat, flat.set_axis(PANEL.index), flat.sample(frac=1, random_state=0)):
        pd.testing.assert_frame_equal(pca.fit(frame).scores, pca.fit(PANEL).scores)
    ours = dfa.fit(flat[[name, "a", "b"]], covariates=flat[[name, "c"]])
    assert ours.aic == dfa.fit(PANEL[["a", "b"]], covariates=PANEL["c"]).aic


def test_years_that_could_be_meant_otherwise_are_refused():
    with pytest.raises(InputError, match=r"set_index\('season'\)"):
        pca.fit(PANEL.rename_axis("season").reset_index())
    with pytest.raises(InputError, match="other years"):
        pca.fit(PANEL.rename_axis("year").assign(Year=PANEL.index + 1))
    both = PANEL[["c"]].assign(year=PANEL.index)
    with pytest.raises(InputError, match="rename it 'time'"):
        dfa.fit(PANEL[["a", "b"]], covariates=both)
    for line in (both["year"], both.rename(columns={"year": "time"})):
        assert dfa.fit(PANEL[["a", "b"]], covariates=line).converged

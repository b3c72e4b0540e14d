"""Reading sets that another generator wrote."""

import csv
from datetime import date

import numpy as np
import pandas as pd
import pytest

from jaxesg import FileStyle, InputError, SeriesFile, read_scenarios, write_scenarios
from jaxesg.io.scenario_files import sources
from jaxesg.io.scenario_files.series_files import read_starting_curve

LONG = """Scenario,Time,Deflator,Stocks TR,Note
1,0,1,1,first
1,1,0.98,1.25,first
2,0,1,1,second
2,1,0.97,0.75,second
"""
WIDE = """SIMULATION,ECONOMY,CLASS,MEASURE,TERM,2024,2025
1,EUR,VALN,DEF,,1,0.98
2,EUR,VALN,DEF,,1,0.97
2,EUR,STOCKS,RET_IDX,0,1,0.75
1,EUR,STOCKS,RET_IDX,0,1,1.25
1,EUR,STOCKS,RNY_PC,0,2,2
2,EUR,STOCKS,RNY_PC,0,2,2
"""
RETURNS = [[1, 1.25], [1, 0.75]]


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **style):
        (tmp_path / "set.csv").write_text(text, encoding)
        return read_scenarios(tmp_path / "set.csv", FileStyle(**style))

    return from_text


@pytest.fixture
def read_series(tmp_path):
    def from_text(text, *stated, name="stocks_tr"):
        (tmp_path / "one.csv").write_text(text)
        return read_scenarios(tmp_path, series={name: SeriesFile("one.csv", *stated)})

    return from_text


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_what_a_set_lacks_is_absent(read, tmp_path, text, encoding):
    for spelt in (text, "Set of June\n\n" + text.replace(",", ";").replace(".", ",")):
        found = read(spelt, encoding, indices={"stocks": "equity"})
        assert found.deflator.tolist() == [[1, 0.98], [1, 0.97]]
        assert found.total_returns["stocks"].tolist() == RETURNS
        assert found.cash is found.short_rate is None
        assert not (found.prices or found.factors or found.settings.terms)
    write_scenarios(found, {"parquet": tmp_path / "copy"})
    assert list(pd.read_parquet(tmp_path / "copy")) == ["scenario", "time", "deflator", "stocks_tr"]


def test_one_economy_is_read_and_unknown_rows_are_kept(read):
    text = WIDE + "1,USD,ZCB,SPOT_RATE,5,0.04,0.05\n"
    assert read(text, economy="eur").paths == 2
    dollars = read(text, economy="USD")
    assert dollars.deflator is None and dollars.factors["ZCB/SPOT_RATE/5"].tolist() == [[0.04, 0.05]]
    with pytest.raises(InputError, match="set economy to one of those that it has: EUR, USD"):
        read(text)


def test_a_frame_may_have_its_keys_as_an_index_and_its_rows_in_any_order():
    rows = {"scenario": [2, 1, 2, 1], "time": [1, 0, 0, 1], "a_tr": [0.75, 1, 1, 1.25]}
    frame = pd.DataFrame(rows).set_index(["scenario", "time"])
    assert read_scenarios(frame).total_returns["a"].tolist() == RETURNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("0.97", "x"), "line 5, column 'Deflator': 'x' is not a number"),
        (LONG.replace("0.97", ""), "line 5, column 'Deflator': the cell is empty"),
        (LONG.replace("0.97", "nan"), "scenario 2 has a cell without a number under 'Deflator'"),
        (LONG + "3,0,1,1,cut", "scenario 3 has 1 rows, where others have 2"),
        (LONG.replace("2,1,0.97", "2,0,0.97"), "scenario 2 has no row for time 1"),
        (LONG.replace(",0,1,1", ",2,1,1"), "must start at 0"),
        (LONG.replace(",1,0.9", ",12,0.9"), "steps of 12, which look like months"),
        (LONG.replace(",0,1,1", ",0,1,100"), "starts at 100: set index_base"),
        (LONG.replace("Stocks TR", "deflator"), "more than one series deflator"),
        (LONG.replace("2,0,1,", "2,0,0.99,"), "deflator must start at 1, but starts at 0.99"),
        (LONG.splitlines()[0], "no rows"),
        (WIDE.replace("RNY_PC", "RET_IDX"), "more than one row for STOCKS/RET_IDX/0"),
        (WIDE.replace("2025", "Dec"), "'Dec' is not a year"),
        (WIDE.replace("2025", "2024"), "must increase, but 0 follows 0"),
        (WIDE.replace("2024", "2023"), "starts in 2023, but valuation_date is 2024-12-31"),
        ("0;1\n1;2", "has neither the long table's columns"),
        ("PAR1 and no more", "cannot be read"),
    ],
)
def test_a_faulty_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"set.csv.*{message}"):
        read(text, valuation_date=date(2024, 12, 31))


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_a_streamed_file_may_have_a_title_and_a_decimal_comma(read, monkeypatch, separator):
    monkeypatch.setattr(sources, "LARGEST_READ_BY_CELL", 0)
    text = LONG.replace(",", separator).replace(".", "." if separator == "," else ",")
    assert read("Sc\u00e9narios\n\n" + text).total_returns["Stocks"].tolist() == RETURNS


def test_a_streamed_row_may_be_longer_than_a_cell_can_be(read, monkeypatch):
    monkeypatch.setattr(sources, "LARGEST_READ_BY_CELL", 0)
    header = "SIMULATION,ECONOMY,CLASS,MEASURE,TERM," + ",".join(str(n / 100) for n in range(6001))
    row = "1,EUR,VALN,DEF,0,1" + ",0.50000000000000000000000" * 6000
    assert len(row) > csv.field_size_limit()
    assert read(f"{header}\n{row}\n").deflator.tolist() == [[1] + [0.5] * 6000]


def test_a_fault_in_a_streamed_file_has_its_place(read, monkeypatch):
    monkeypatch.setattr(sources, "LARGEST_READ_BY_CELL", 0)
    with pytest.raises(InputError, match=r"set\.csv.*column 3.*Row #5.*'x'"):
        read(LONG.replace("0.97", "x"))


@pytest.mark.parametrize(
    ("text", "stated"),
    [
        ("0;1;2\n100;110;99\n100;80;100", ["levels"]),
        ("path,2024,2025,2026\n1,1,1.1,0.99\n2,1,0.8,1", ["levels"]),
        ("1;2\n10;-10\n-20;25", ["returns", "percent"]),
        (",0,1,2\n1,0,0.1,-0.1\n2,0,-0.2,0.25", ["returns", "decimal"]),
        ("2025;2026\n0,1;-0,1\n-0,2;0,25", ["returns", "decimal"]),
        ("1,2\n9.5310180,-10.5360516\n-22.3143551,22.3143551", ["log-returns", "percent"]),
    ],
)
def test_a_file_a_series(read_series, text, stated):
    found = read_series(text, *stated)
    np.testing.assert_allclose(found.total_returns["stocks"], [[1, 1.1, 0.99], [1, 0.8, 1]], rtol=1e-8)
    assert found.settings.times == (0, 1, 2)


@pytest.mark.parametrize(
    ("text", "stated", "message"),
    [
        ("1;2\n10;-10", ["returns"], "series.stocks_tr.unit is missing"),
        ("1;2\n-10;10", ["returns", "decimal"], "line 2.*is the unit right"),
        ("1;2\n10;-10", ["levels"], "are these returns"),
        ("0;1\n1;1,1", ["returns", "decimal"], "are these levels"),
        ("2024;2025\n1;1,1\n1;0,9", ["returns", "decimal"], "are these levels"),
        ("1;2\n1,1;1,2", ["levels"], "must start at 0"),
        ("2025;2026\n1,1;1,2\n0,9;1", ["levels"], "line 3.*at one level in all scenarios"),
        ("0;1\n1;1,1\n1;", ["levels"], "line 3, column '1': the cell is empty"),
    ],
)
def test_a_series_is_never_guessed(read_series, text, stated, message):
    with pytest.raises(InputError, match=message):
        read_series(text, *stated)


def test_the_files_of_a_set_must_agree(tmp_path):
    (tmp_path / "a.csv").write_text("0;1\n1;2\n1;3")
    (tmp_path / "b.csv").write_text("0;1\n1;2")
    series = {"a_tr": SeriesFile("a.csv", "levels"), "b_tr": SeriesFile("b.csv", "levels")}
    with pytest.raises(InputError, match=r"b\.csv: has 1 scenarios at 2 dates.*a\.csv has 2"):
        read_scenarios(tmp_path, series=series)
    with pytest.raises(InputError, match="is a folder"):
        read_scenarios(tmp_path)


def test_a_real_set(market):
    folder = market / "scenarios"
    files = {"deflator": "Deflateur", "equity_tr": "ActionsGlobales", "property_tr": "Immobilier"}
    series = {name: SeriesFile(f"{stem}.csv", "levels") for name, stem in files.items()}
    columns = read_scenarios(folder, series=series).columns()
    for name, each in series.items():
        expected = pd.read_csv(folder / each.file, sep=";", decimal=",")
        np.testing.assert_array_equal(columns[name], expected.to_numpy().ravel())
    maturities, rates = read_starting_curve(folder / "Courbe_Taux_0.csv", "decimal")
    curve = pd.read_csv(folder / "Courbe_Taux_0.csv", sep=";", decimal=",")
    np.testing.assert_allclose(rates[maturities == 10], curve["10"][0])


def test_scenario_numbers_order_the_rows_of_a_series(read_series):
    for text in ("path,0,1\n10,1,0.75\n9,1,1.25", "path,0,1\nSim 10,1,0.75\nSim 9,1,1.25"):
        assert read_series(text, "levels").total_returns["stocks"].tolist() == RETURNS
    with pytest.raises(InputError, match="line 4: scenario 1 comes twice"):
        read_series("path,0,1\n1,1,1.25\n2,1,0.75\n1,1,1.25", "levels")


def test_remarks_may_follow_the_dates_of_a_wide_table(read):
    header, *rows = WIDE.splitlines()
    text = "\n".join([f"{header},Remarks", f"{rows[0]},checked", *(f"{row}," for row in rows[1:])])
    assert read(text).total_returns["stocks"].tolist() == RETURNS


def test_a_series_may_have_other_columns_anywhere(read_series):
    found = read_series("Remarks,1,0,Scenario\nlow,0.75,1,2\nhigh,1.25,1,1", "levels")
    assert found.total_returns["stocks"].tolist() == RETURNS


@pytest.mark.parametrize("heading", ["", "#REF!", "2O26"])
def test_returns_under_a_spoilt_date_are_not_lost(read_series, heading):
    with pytest.raises(InputError, match=r"line 2.*0\.25 stands under no date"):
        read_series(f"{heading},2027,2028\n0.25,0.1,0.1\n-0.25,0.2,0.2", "returns", "decimal")


def test_months_may_have_been_formatted_as_numbers(read):
    assert read(WIDE.replace("2024,2025", '2.02412E+05,"202,501"')).settings.times == (0, 1 / 12)

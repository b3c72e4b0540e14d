"""Writing each layout, checked with other readers than ours, and reading it back."""

import csv
import json
from dataclasses import replace
from datetime import date

import jax
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scenario_samples import KINDS, assert_same, made_up

import jaxesg
from jaxesg import FileStyle, InputError, read_scenarios, scenario_frame, write_scenarios
from jaxesg.io.scenario_files import sources
from jaxesg.io.scenario_files.read import read_chunks
from jaxesg.io.scenario_files.write import ENDINGS, file_names

DATED = FileStyle(valuation_date=date(2024, 11, 30), indices=KINDS)
GERMAN = replace(
    DATED,
    decimal=",",
    rate_unit="percent",
    index_base=100,
    economy="EUR; Süd",
    labels={
        "SIMULATION": "Pfad",
        "scenario": "Pfad",
        "DEF": "DF",
        "deflator": "DF",
        "EQUITY_DAX": 'Aktien "DE", 1.0',
        "DAX": "KURS",
        "RET_IDX": "tri",
    },
)


def written(folder, scenarios, style=DATED, layouts=ENDINGS):
    files = file_names(folder, "set", layouts)
    write_scenarios(scenarios, files, style)
    return files


def in_chunks(scenarios, *cuts):
    ends = zip((0, *cuts), (*cuts, None), strict=True)
    return [jax.tree.map(lambda leaf, a=a, b=b: leaf[a:b], scenarios) for a, b in ends]


def cells(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=separator))


@pytest.mark.parametrize("per_year", [1, 12])
@pytest.mark.parametrize(("style", "rtol"), [(DATED, 0), (GERMAN, 3e-16)], ids=["plain", "german"])
def test_every_layout_reads_back_to_the_same_numbers(tmp_path, per_year, style, rtol):
    scenarios = made_up(per_year=per_year)
    frames = [scenario_frame(scenarios, layout, style) for layout in ("long", "wide")]
    for source in (*written(tmp_path, in_chunks(scenarios, 2, 5), style).values(), *frames):
        assert_same(read_scenarios(source, style), scenarios, rtol)


def test_other_programs_read_the_long_layouts(tmp_path):
    scenarios = made_up(per_year=12)
    files, expected = written(tmp_path, in_chunks(scenarios, 4)), scenarios.to_frame()
    for frame in (
        pd.read_parquet(files["parquet"]),
        pd.read_csv(files["csv"]),
        pd.read_excel(files["xlsx"], engine="openpyxl"),
        scenario_frame(scenarios),
    ):
        pd.testing.assert_frame_equal(frame, expected, check_exact=True, check_like=True)


def test_the_wide_table_has_a_row_for_each_series_and_a_column_a_date(tmp_path):
    scenarios = made_up(per_year=4)
    files = written(tmp_path, scenarios, replace(DATED, index_base=100, rate_unit="bp"))
    header, *rows = cells(files["wide"])
    assert header[:8] == [
        "SIMULATION",
        "ECONOMY",
        "CLASS",
        "MEASURE",
        "TERM",
        "202411",
        "202502",
        "202505",
    ]
    third = {"/".join(row[2:5]): np.array(row[5:], float) for row in rows if row[0] == "3"}
    expected = {
        "VALN/DEF/0": scenarios.deflator[2],
        "ZCB/PRICE/0.25": scenarios.bonds[2, :, 0],
        "CASH/SHORT_RATE/0": 10_000 * scenarios.short_rate[2],
        "EQUITY/RET_IDX/0": 100 * scenarios.total_returns["equity"][2],
        "EQUITY/RNY_PC/0": 2.5,
        "EQUITY_DAX/PRICE_IDX/0": scenarios.prices["DAX"][2],
        "PROPERTY/RNY_PC/0": 4.0,
        "INFLN/INFLN_IDX/0": 100 * scenarios.factors["inflation_index"][2],
        "ILZCB/PRICE/10": scenarios.factors["real_zcb_10"][2],
        "CREDIT_Baa/PRICE/10": scenarios.factors["credit_Baa_zcb_10"][2],
    }
    for row, values in expected.items():
        np.testing.assert_array_equal(third[row], values, err_msg=row)
    assert cells(files["marked"]) == [["!6", *header], *(["*", *row] for row in rows)]


@pytest.mark.parametrize(
    ("dates", "headings"),
    [(None, ["2024", "2025", "2026"]), ("month", ["202411", "202511", "202611"]), ("time", list("012"))],
)
def test_date_headings(dates, headings):
    frame = scenario_frame(made_up(), "wide", replace(DATED, dates=dates))
    assert list(frame.columns[5:]) == headings
    assert read_scenarios(frame).settings.times == (0, 1, 2)


def test_digits_round_the_series_but_not_the_dates(tmp_path):
    scenarios, style = made_up(per_year=12), replace(DATED, digits=4)
    files = written(tmp_path, scenarios, style, ["csv", "wide"])
    assert max(len(cell.partition(".")[2]) for row in cells(files["csv"]) for cell in row[2:]) == 4
    for path in files.values():
        assert_same(read_scenarios(path, style), scenarios, atol=5e-5)


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-2", "@SUM(A1)", "'=1", 'a,=1;"b"'])
def test_users_text_stays_text(tmp_path, label):
    scenarios = made_up(paths=2, yields={"-x": 0.0})
    style = replace(DATED, economy=label, labels={"cash": label, "CASH": label})
    files = written(tmp_path, scenarios, style)
    for layout, width in (("csv", 2), ("wide", 5)):
        header, *rows = cells(files[layout])
        texts = [*header, *(cell for row in rows for cell in row[:width])]
        assert {label, f"'{label}"} & set(texts) and not any(text[0] in "=+-@" for text in texts)
    headings = openpyxl.load_workbook(files["xlsx"]).active[1]
    assert {cell.data_type for cell in headings} == {"s"} and headings[3].value == label
    for layout in ("csv", "wide", "marked"):
        assert_same(read_scenarios(files[layout], style), scenarios)


@given(
    label=st.text(st.sampled_from("'=-,;|\". éx"), min_size=1, max_size=6).map(str.strip).filter(bool),
    number=st.floats(allow_nan=False, allow_infinity=False),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
)
def test_any_label_and_number_survive_csv(tmp_path_factory, label, number, separator, decimal):
    assume(separator != decimal)
    scenarios, labels = made_up(paths=2), {"short_rate": label, "SHORT_RATE": label}
    scenarios.short_rate[1, 1] = number
    style = replace(DATED, separator=separator, decimal=decimal, economy=label, labels=labels)
    for path in written(tmp_path_factory.getbasetemp(), scenarios, style, ["csv", "marked"]).values():
        assert_same(read_scenarios(path, style), scenarios)


def test_large_files_stream_in_whole_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "LARGEST_READ_BY_CELL", 0)
    monkeypatch.setattr(sources, "_BLOCK_BYTES", 3000)
    monkeypatch.setattr(sources, "_BATCH_CELLS", 300)
    scenarios = made_up(paths=14, per_year=4)
    for path in written(tmp_path, scenarios, GERMAN, ["parquet", "csv", "marked"]).values():
        chunks = list(read_chunks(path, GERMAN, settings=jaxesg.Settings(chunk=5)))
        assert [(chunk.paths, chunk.settings.paths) for chunk in chunks] == [(4, 14)] * 3 + [(2, 14)]
        np.testing.assert_array_equal(np.vstack([chunk.bonds for chunk in chunks]), scenarios.bonds)


def test_a_parquet_file_tells_how_it_was_made(tmp_path):
    scenarios = made_up()
    assert read_scenarios(written(tmp_path, scenarios)["parquet"]).settings == scenarios.settings
    assert read_scenarios(tmp_path / "set.csv").settings.paths_per_draw == 1

    def with_metadata(**about):
        table = pa.table(scenarios.columns(), metadata={"jaxesg": json.dumps(about)})
        pq.write_table(table, tmp_path / "old.parquet")
        return read_scenarios(tmp_path / "old.parquet")

    run = {"seed": 3, "scenarios": {"measure": "real-world", "adjust_deflator": False}}
    assert_same(old := with_metadata(format_version=1, run=run), scenarios)
    assert (old.settings.seed, old.settings.measure) == (3, "real-world")
    with pytest.raises(InputError, match="format version 2"):
        with_metadata(format_version=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"layouts": "xlsx"}, "output.layouts cannot include xlsx: 50,000 scenarios x"),
        ({"layouts": ["csv", "wide"]}, "output.dates need a valuation_date"),
        ({"layouts": []}, "output.layouts must name at least one"),
        ({"labels.RET_INDX": "x"}, "output.labels.RET_INDX is in no table.*RET_IDX"),
        ({"layouts": "csv", "labels.cash": "Deflator"}, "'deflator' comes twice"),
        ({"separator": ",", "decimal": ","}, "output.separator cannot be the decimal mark"),
        ({"economy": "a\nb"}, "output.economy must be one line"),
    ],
)
def test_what_cannot_be_written_is_refused_before_simulating(tmp_path, monkeypatch, changes, message):
    keys = {f"output.{key}": value for key, value in changes.items()} | {"scenarios.paths": 50_000}
    monkeypatch.setattr(jaxesg.Run, "scenario_chunks", None)
    with pytest.raises(InputError, match=message):
        jaxesg.Run.example(changes=keys).write_files(tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_writer_refuses_gaps_and_headings_that_repeat(tmp_path):
    with pytest.raises(InputError, match='cannot be "year" with 4 outputs a year'):
        written(tmp_path, made_up(per_year=4), replace(DATED, dates="year"))
    with pytest.raises(InputError, match="no scenarios"):
        written(tmp_path, [])
    with pytest.raises(InputError, match="the same series in one order"):
        written(tmp_path, [made_up(), *in_chunks(made_up())])  # a pytree's keys come back sorted
    (scenarios := made_up()).cash[3, 1] = np.nan
    with pytest.raises(InputError, match="cash is not always finite"):
        written(tmp_path, in_chunks(scenarios, 2))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_full_example_reads_back_from_every_layout(tmp_path):
    changes = {"scenarios.paths": 20, "output.layouts": list(ENDINGS), "valuation_date": "2024-12-31"}
    run = jaxesg.Run.example("full-economy", changes)
    result, scenarios = run.write_files(tmp_path), run.simulate()
    assert result["paths"] == 20 and len(result["files"]) == 5
    for name in result["files"]:
        assert_same(read_scenarios(name, run.file_style), scenarios)
    run.write_scenarios(tmp_path / "own.WIDE.csv")
    assert (tmp_path / "own.WIDE.csv").read_bytes() == (tmp_path / "scenarios.wide.csv").read_bytes()

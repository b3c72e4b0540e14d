"""Real files are read as they stand, and the curves meet what EIOPA publishes."""

from datetime import date
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from jaxesg import Run, SmithWilson
from jaxesg.curves.shocked import ShockedCurve
from jaxesg.io.curve_quotes import read_curve
from jaxesg.io.eiopa import EiopaSheet
from jaxesg.io.history import read_history
from jaxesg.io.layout import Layout
from jaxesg.io.market_data import Selection, read_swaptions
from jaxesg.io.option_chains import read_option_chain
from jaxesg.io.policy_data import read_mortality

YEARS = np.arange(1.0, 151)
eiopa = cache(EiopaSheet)


@cache
def curves(path, adjusted):
    """Each country's curve. The countries of the euro share one, which is built once."""
    sheet, built = eiopa(path, adjusted), {}
    every = [sheet.published(name) for name in sheet.countries]
    for each in every:
        if each.rates.tobytes() not in built:
            built[each.rates.tobytes()] = each.curve()
    return [built[each.rates.tobytes()] for each in every]


def workbook(market, year):
    return market / f"eiopa/EIOPA_RFR_{year}1231_Term_Structures.xlsx"


def published(path, sheet):
    """The rates by fixed position, a row for each country."""
    rows = CalamineWorkbook.from_path(path).get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    return np.array([row[2:] for row in rows[10:160]]).T


@pytest.mark.parametrize(
    ("year", "ufr", "alpha"),
    [(2018, 0.0405, 0.12703), (2022, 0.0345, 0.120275), (2025, 0.033, 0.073632)],
)
def test_smith_wilson_gives_the_published_euro_curve(market, year, ufr, alpha):
    layout = Layout(columns={"rate": "par_rate_after_cra"}, valuation_date=date(year, 12, 31))
    fit = partial(SmithWilson.from_swaps, ufr=ufr)
    curve = read_curve(market / "eiopa/eur_swap_inputs.csv", "swaps", fit, None, layout)
    euro = eiopa(workbook(market, year), False).published("Euro")
    assert (euro.day, euro.ufr, euro.alpha) == (
        date(year, 12, 31),
        pytest.approx(ufr),
        pytest.approx(alpha),
    )
    assert curve.alpha == pytest.approx(alpha, abs=1e-5)
    assert np.abs(curve.spot(YEARS) - euro.rates).max() <= 5e-6

    adjusted = eiopa(workbook(market, year), True).published("Euro")
    fit = partial(fit, va=adjusted.volatility_adjustment)
    curve = read_curve(market / "eiopa/eur_swap_inputs.csv", "swaps", fit, None, layout)
    assert curve.alpha == pytest.approx(adjusted.alpha, abs=1e-5)
    assert np.abs(curve.spot(YEARS) - adjusted.rates).max() <= 5e-6


def test_a_workbooks_adjusted_curve_knows_its_basic_one(market, tmp_path):
    path = workbook(market, 2022)
    text = f'curve = {{eiopa="{path.as_posix()}", country="EUR", volatility_adjustment=true}}'
    (tmp_path / "run.toml").write_text(text)
    curve = Run.from_file(tmp_path / "run.toml").curve
    for one, sheet in [(curve, "RFR_spot_with_VA"), (curve.without_adjustment(), "RFR_spot_no_VA")]:
        assert np.abs(one.spot(YEARS) - published(path, sheet)[0]).max() < 1e-7


@pytest.mark.parametrize(("year", "countries"), [(2018, 53), (2022, 53), (2025, 41)])
@pytest.mark.parametrize("adjusted", [False, True])
def test_every_country_meets_its_published_rates(market, year, countries, adjusted):
    path = workbook(market, year)
    spots = np.array([curve.spot(YEARS) for curve in curves(path, adjusted)])
    assert len(spots) == countries
    assert np.abs(spots - published(path, f"RFR_spot_{'with' if adjusted else 'no'}_VA")).max() < 1e-7


@pytest.mark.parametrize("year", [2018, 2022])
@pytest.mark.parametrize("adjusted", [False, True])
def test_shocks_meet_the_published_ones(market, year, adjusted):
    path = workbook(market, year)
    pairs = list(zip(curves(path, adjusted), curves(path, False), strict=True))
    for shock in ("up", "down"):
        spots = np.array([ShockedCurve(curve, shock, plain).spot(YEARS) for curve, plain in pairs])
        expected = published(path, f"Spot_{'WITH' if adjusted else 'NO'}_VA_shock_{shock.upper()}")
        # The sheets are rounded to five decimals.
        assert np.abs(spots - expected).max() < 5e-6 + 1e-7


@pytest.mark.parametrize(
    "name", ["swaptions/EUR_2016-02-05", "swaptions/EUR_2024-06-10", "options/DAX_2023-06-05"]
)
def test_swaps(market, name):
    read = read_curve(path := market / f"{name}_swaps.csv", "swaps", lambda *columns: columns)
    assert np.array_equal(read, np.loadtxt(path, delimiter=",", skiprows=1).T)


@pytest.mark.parametrize("day", ["2016-02-05", "2024-06-10"])
def test_swaption_grids(market, day):
    path = market / f"swaptions/EUR_{day}_atm_normal_vol.csv"
    swaptions, volatilities, *_ = read_swaptions(path, "normal", Selection())
    assert volatilities == pytest.approx(pd.read_csv(path, index_col=0).to_numpy().T.ravel())
    assert (swaptions.expiry[0], swaptions.tenor[0], swaptions.tenor[-1]) == pytest.approx(
        (1 / 12, 1, 30)
    )


def test_option_chain(market):
    path = market / "options/DAX_2023-06-05.csv"
    chain, plain = read_option_chain(path, Layout(valuation_date=date(2023, 6, 5))), pd.read_csv(path)
    assert len(chain["price"]) == 2168
    assert np.array_equal(chain["call"], plain["type"] == "call")
    assert np.allclose([chain["strike"], chain["price"]], plain[["strike", "price"]].T)
    expiries = np.unique(chain["maturity"])
    assert (len(expiries), expiries[0], expiries[-1]) == (16, 11 / 365, 1656 / 365)


@pytest.mark.parametrize(
    ("name", "columns", "shape", "first", "last"),
    [
        ("es.txt", ["SX5E"], (7391, 1), ("1986-12-31", 900.82), ("2015-09-02", 3198.86)),
        ("vs.txt", ["V6I1", "V2TX"], (4244, 2), ("1999-01-04", 18.2033), ("2015-09-02", 33.7021)),
        ("ecb_spot.xlsx", None, (5451, 20), ("2004-09-06", None), ("2025-12-31", None)),
        (
            "daily-treasury-rates_2023.csv",
            None,
            (194, 13),
            ("2023-01-03", 0.0388),
            ("2023-10-10", 0.0485),
        ),
        (
            "yield-curve-rates-1990-2021.csv",
            None,
            (8008, 13),
            ("1990-01-02", 0.08),
            ("2021-12-31", 0.019),
        ),
    ],
)
def test_histories(market, name, columns, shape, first, last):
    layout = Layout(missing=["0"] if "V6I1" in (columns or ()) else [])  # it has zeros for gaps
    history = read_history(market / "history" / name, columns, None if columns else "percent", layout)
    assert history.values.shape == shape
    assert [str(day) for day in history.dates[[0, -1]]] == [first[0], last[0]]
    if name.endswith("xlsx"):
        assert history.maturities.tolist() == list(range(1, 21))
        assert history.values[[0, -1], 0] == pytest.approx([0.0229883846, 0.0202368994])
    else:
        assert history.values[[0, -1], -1] == pytest.approx([first[1], last[1]])
    if name.endswith("csv"):
        assert 12 * history.maturities == pytest.approx(
            [1, 2, 3, 4, 6, 12, 24, 36, 60, 84, 120, 240, 360]
        )
        plain = pd.read_csv(market / "history" / name)[list(history.labels)][::-1]
        np.testing.assert_allclose(history.values, plain / 100)


@pytest.mark.parametrize("name", ["decimal_comma", "title_row"])
@pytest.mark.parametrize(
    ("column", "rates"), [("qx", [0.006113, 0.000423]), ("qy", [0.005088, 0.000387])]
)
def test_mortality(market, name, column, rates):
    table = read_mortality(market / f"mortality/dav2008t_{name}.csv", column)
    assert table.by_age[:2] == pytest.approx(rates)


@pytest.mark.parametrize(
    ("name", "column", "rate"),
    [
        ("Endowments_DAV2008T", "Männer / 1. Ordnung / Aggregat", 0.006113),
        ("Endowments_DAV2008T", "Frauen / 2. Ordnung / Raucher", 0.003797),
        ("Endowments_DAV2008T", 20, 0.005506),
        ("Annuities_DAV2004R", "Aggregattafel / 1. Ordnung / Männer", 0.003439),
        ("Annuities_DAV2004R", 3, 0.003053),
    ],
)
def test_mortality_under_a_header_of_several_rows(market, name, column, rate):
    table = read_mortality(market / f"mortality/Germany_{name}.csv", column)
    assert (table.by_age[0], table.by_age[121]) == (rate, 1)


def test_the_first_eiopa_workbook(market):
    path = workbook(market, 2014)
    sheet, rates = eiopa(path, True), published(path, "RFR_spot_with_VA")
    for name, expected in zip(sheet.countries, rates, strict=True):
        curve = sheet.published(name)
        assert curve.currency and curve.day == date(2014, 12, 31)
        assert curve.rates == pytest.approx(expected.astype(float), abs=1e-12)
    codes = {
        "EUR": "Euro",
        "US": "United States of America",
        "CHF": "Switzerland",
        "GB": "United Kingdom",
    }
    assert {code: sheet.published(code).country for code in codes} == codes


def test_the_parameters_of_a_published_curve(market):
    euro = eiopa(workbook(market, 2022), True).published("EUR")
    assert (euro.last_liquid_point, euro.credit_risk_adjustment) == (20, 0.001)
    assert (euro.volatility_adjustment, euro.currency) == (0.0019, "EUR")
